"""What the report draws of a fold's feature space: a sample of windows, and class means."""

from typing import Any

import numpy as np

from raytl.common.steps import apply
from raytl.common.windows import Windows
from raytl.evaluation.workspace import class_indices
from raytl.features.smoothing import Smoothing
from raytl.methods.auto.excerpt import own_space
from raytl.methods.contract.base import Method
from raytl.methods.contract.personal import Personal
from raytl.methods.contract.preprocessing import TangentVectors
from raytl.methods.contract.sampling import runs_of, spread
from raytl.methods.contract.sources import Sources

_PICTURED = 150  # windows per side


def embedding(
    method: Method, personal: Personal, sources: Sources, features: Sources, test: Windows, classes: list[str]
) -> dict[str, Any]:
    """A sample of source and test windows: as the `features` in the store, and after adaptation."""

    def sample(n_rows: int, size: int) -> np.ndarray:
        return np.linspace(0, n_rows - 1, min(n_rows, size)).astype(np.intp)

    chosen = personal.details.get("chosen_sources", [])[:1]
    best = [i for i, source in enumerate(sources) if source.name in chosen]
    shown, predictor = best or range(min(5, len(sources))), personal.predictor
    raw, source_y, domains = features.subset(shown).pooled()
    ours, theirs, n = sample(len(test), _PICTURED), sample(len(raw), _PICTURED), predictor.run_length
    source_runs, target_runs = runs_of(len(raw), n)[theirs].ravel(), runs_of(len(test), n)[ours].ravel()
    seen = method.preprocess(sources.subset(shown))
    spaces = [step.space for step in personal.steps if isinstance(step, TangentVectors)]
    if spaces and "covariances" in seen.shapes:  # `auto` takes tangent vectors only once it is calibrated
        size = spaces[0].whiteners.shape[2]
        X = np.concatenate(
            [
                _recentred(source.load(), theirs[domains[theirs] == i] - np.searchsorted(domains, i), size)
                for i, source in enumerate(seen)
            ]
        )
    else:
        X = seen.pooled()[0][source_runs]
    # Without smoothing, the steps need no other windows than those that are shown.
    own = (
        apply(personal.steps, test)[target_runs]
        if _smooths(personal)
        else apply(personal.steps, test[target_runs])
    )
    after = (
        predictor.embed_source(X)[n - 1 :: n],
        predictor.embed_target(own.arrays[predictor.input])[n - 1 :: n],
    )
    before, moved = np.concatenate([raw[theirs], test.X[ours]]), np.concatenate(after).astype(np.float32)
    deep = predictor.deeper(moved)
    return {
        **({} if deep is None else {"deep": deep.astype(np.float32)}),
        "before": before,
        "after": moved if moved.ndim == 2 else before,
        "label": np.concatenate([class_indices(sources.classes[source_y[theirs]], classes), test.y[ours]]),
        "is_target": np.repeat([False, True], [len(theirs), len(ours)]),
    }


def _smooths(personal: Personal) -> bool:
    return any(isinstance(step, Smoothing) for step in personal.steps)


def _recentred(source: Windows, rows: np.ndarray, size: int) -> np.ndarray:
    some, covariances = spread(source.y, _PICTURED), source.arrays["covariances"]
    return own_space(covariances[some], source.y[some], size)(covariances[rows])


def mapped_means(
    sources: Sources,
    personal: Personal,
    calibration: Windows,
    test: Windows,
    classes: list[str],
) -> dict[str, Any]:
    """Each class's mean window before and after the map into the best source, and that source's own.

    `sources` are as the method saw them. The means are (n_classes, n_features), with NaN for no window.
    """

    def means(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        absent = np.full(X.shape[1], np.nan)
        return np.array(
            [X[y == k].mean(axis=0) if k in y else absent for k in range(len(classes))], np.float32
        )

    best = next(source for source in sources if source.name == personal.details["chosen_sources"][0])
    found = {"source": means(best.windows.X, class_indices(sources.classes[best.windows.y], classes))}
    for name, windows in (("calibration", calibration), ("test", test)):
        scaled, y = apply(personal.steps, windows).X, windows.y
        found[f"{name}_before"] = means(scaled, y)
        found[f"{name}_after"] = means(personal.predictor.embed_target(scaled), y)
    return {"source_name": best.name, **found}
