"""One method on one fold. It works as a saved model does, and only the scorer reads a test label."""

import time
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from raytl.common.dataset import TrialInfo
from raytl.common.windows import Windows
from raytl.errors import TrainingError
from raytl.evaluation.embedding import embedding, mapped_means
from raytl.evaluation.metrics import chance_level, delays, effective_trials, reliability, score, trial_scores
from raytl.evaluation.protocols import Domain, Fold
from raytl.evaluation.settings import MethodSpec
from raytl.evaluation.smoothing import smoothing_for
from raytl.evaluation.statistics import trial_interval
from raytl.evaluation.workspace import Workspace, class_indices
from raytl.features.quality.screening import Screened, screen
from raytl.features.smoothing import by_trial
from raytl.methods.contract.base import Method
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.multisource import Mapped, MultiSourceMethod
from raytl.methods.contract.personal import Personal, Session
from raytl.methods.contract.sampling import thinned
from raytl.methods.contract.sources import Sources
from raytl.methods.contract.splits import window_step
from raytl.methods.contract.tags import Tags
from raytl.methods.foreign import Foreign, as_method
from raytl.storage.files import digest

_SUMMED = {"seconds", "n_changes", "n_changes_missed"}  # over the parts of a target


def fold_key(workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold) -> str:
    """A hash of all that decides a fold's result."""
    return digest([workspace.identity, spec.identity(), seed, fold])


def prepare_source(
    workspace: Workspace, spec: MethodSpec, seed: int, domain: Domain, classes: list[str]
) -> None:
    """Fit and cache all that a method learns from this source alone."""
    if workspace.design.source_windows or workspace.cross_validates:  # no fold reads the whole source
        return
    method = spec.method(seed)
    method.prepare_source(
        method.preprocess(workspace.sources([domain], method.tags, workspace.memo(spec), classes))[0]
    )
    if workspace.design.live or "quality" in workspace.store.arrays:  # or each worker's first fold would
        workspace.summary([domain], method.tags)


def prepares_sources(method: Any) -> bool:
    """Whether a method fits something on single sources, which the actors can do ahead of the folds."""
    return type(as_method(method)).prepare_source is not Method.prepare_source


class Shared(NamedTuple):
    """What other workers have done for a fold, and the time that it took them."""

    mapped: Mapped = {}
    seconds: float = 0.0


class Ready(NamedTuple):
    """A fold, up to the moment of calibrating."""

    method: Method  # fitted on the sources
    sources: Sources
    recorded: Windows  # the calibration before it was screened
    calibration: Screened
    unlabelled: Windows | None  # the test windows, unless the fold is live
    test: Windows  # without labels
    truth: Windows  # for the scorer alone: the test's labels and trials, and the array "row"
    within_trial: bool
    smooth: str  # the design's setting, or what the inner folds chose for `auto`


def set_up(
    workspace: Workspace,
    spec: MethodSpec,
    seed: int,
    fold: Fold,
    share: float = 1.0,
    shared: Shared | None = None,
) -> Ready:
    """Split the target, screen its calibration, and fit a model of this fold's own to the sources."""
    design, method = workspace.design, spec.method(seed)
    others = workspace.apart_from(fold.target)
    domains = _source_domains(others, fold)
    smooth = smoothing_for(others, spec, seed, domains)
    target = workspace.target(fold.target, workspace.inputs(method.tags))
    split = workspace.split(fold.target, target)
    recorded, truth = target[_shortened(split.calibration, target.y, share)], target[split.test]
    test = replace(truth, y=np.zeros(len(truth), np.intp), trial=truth.trial * by_trial(design.smooth))
    calibration = Screened(recorded)
    if design.live or "quality" in target.arrays:  # else a monitor would have nothing to repair
        calibration = screen(recorded, others.summary(domains, method.tags), workspace.recipe)
    sources = others.sources(domains, method.tags, workspace.memo(spec))
    if design.source_windows:
        sources = thinned(sources, design.source_windows, seed)
    method.fit_sources(sources)
    if shared and isinstance(method, MultiSourceMethod):
        method.mapped = shared.mapped
    unlabelled = None if design.live else test
    return Ready(
        method,
        sources,
        recorded,
        calibration,
        unlabelled,
        test,
        truth.only("row"),
        split.within_trial,
        smooth,
    )


def run_fold(
    workspace: Workspace,
    spec: MethodSpec,
    seed: int,
    fold: Fold,
    picture: bool = False,
    share: float = 1.0,
    shared: Shared | None = None,
) -> dict[str, Any]:
    """Fit, calibrate, label and score. Return the fold's record, as `storage/README.md` describes it.

    With a `share` below 1, each class's calibration stops that early, and the test stays as it is.
    """
    parts = enumerate(workspace.parts(fold.target))
    records = [_run_part(part, spec, seed, fold, picture and not i, share, shared) for i, part in parts]
    return records[0] if len(records) == 1 else _merged(records)


def _merged(records: list[dict[str, Any]]) -> dict[str, Any]:
    """One record for the parts of a target, scored together. The details and figures are the first one's."""
    first, rows = records[0], [record["scores"] for record in records]
    order = np.argsort(np.concatenate([record["window"] for record in records]))
    columns = {
        key: np.concatenate([record[key] for record in records])[order]
        for key in first.keys() & {"window", "trial", "time", "true", "predicted", "proba", "flagged"}
    }
    scores = first["scores"] | _scores(*(columns[key] for key in ("true", "predicted", "proba", "trial")))
    scores |= {key: sum(row[key] for row in rows) for key in scores.keys() & _SUMMED}
    scores["chance"] = float(
        np.average([row["chance"] for row in rows], weights=[row["n_test"] for row in rows])
    )
    scores["screened"] = list(dict.fromkeys(note for row in rows for note in row["screened"]))
    if waits := [row["delay"] for row in rows if row.get("delay") is not None]:
        scores["delay"] = median(waits)
    trials = {i: about for r in records for i, about in zip(np.unique(r["trial"]), r["trials"], strict=True)}
    means = {
        label: np.mean(
            [r["class_means"][label] for r in records if label in r["class_means"]], axis=0
        ).tolist()
        for label in dict.fromkeys(label for record in records for label in record["class_means"])
    }
    joined = {"scores": scores, "trials": [trials[i] for i in sorted(trials)], "class_means": means}
    return {key: value for key, value in first.items() if key != "progress"} | columns | joined


def _run_part(
    workspace: Workspace,
    spec: MethodSpec,
    seed: int,
    fold: Fold,
    picture: bool,
    share: float,
    shared: Shared | None,
) -> dict[str, Any]:
    started, design, classes = time.perf_counter(), workspace.design, workspace.store.classes
    ready = set_up(workspace, spec, seed, fold, share, shared)
    personal = calibrate(ready.method, ready.calibration, ready.unlabelled, ready.smooth)
    scored = ready.truth.arrays["row"] >= 0
    answers = answers_of(personal, ready.test, classes, design.live)[scored]
    seconds = time.perf_counter() - started + (shared.seconds if shared else 0)

    truth, tags, calibrated = ready.truth[scored], ready.method.tags, len(ready.recorded) > 0
    y, proba, features = class_indices(truth.y, classes), answers.arrays["proba"], ready.test.X[scored]
    details = {key: value for key, value in personal.details.items() if picture or key != "stm"}
    trials = workspace.trials(fold.target)
    record: dict[str, Any] = {
        "scores": {
            **_scores(y, answers.y, proba, truth.trial.astype(int)),
            "chance": chance_level(y, class_indices(personal.classes_, classes)),
            **(_following(y, answers.y, window_step(truth)) if design.live else {}),
            "n_calibration": len(ready.recorded),
            "calibration_seconds": _seconds_per_class(ready.recorded, window_step(truth)),
            "smoothing": ready.smooth,
            "screened": ready.calibration.notes,
            "seconds": round(seconds, 4),
            "uses_labels": bool(tags.labels) and calibrated,
            "uses_unlabelled": bool(tags.unlabelled) and not design.live,
            "uses_calibration": bool(tags.labels or (tags.unlabelled and design.live)) and calibrated,
            "split": "within-trial" if ready.within_trial else "across-trials",
        },
        "window": truth.arrays["row"].astype(np.int32),
        "trial": truth.trial.astype(np.int32),
        "time": truth.time,
        "trials": [_about(trials[i]) for i in np.unique(truth.trial).astype(int)],
        "true": y.astype(np.int16),
        "predicted": answers.y.astype(np.int16),
        "proba": proba.astype(np.float32),
        **({"flagged": answers.arrays["faults"].any(axis=1)} if "faults" in answers.arrays else {}),
        "class_means": {classes[k]: features[y == k].mean(axis=0).tolist() for k in np.unique(y)},
        "details": details,
    }
    for step, then in details.pop("snapshots", {}).items():  # training is over, so no score steers it
        earlier = answers_of(replace(personal, predictor=then), ready.test, classes, design.live)[scored]
        accuracy = score(y, earlier.y, earlier.arrays["proba"])["balanced_accuracy"]
        record.setdefault("progress", []).append([int(step), accuracy])
    if picture and not isinstance(ready.method, Foreign):
        test, others = replace(ready.test[scored], y=y), workspace.apart_from(fold.target)
        plain = others.sources(_source_domains(others, fold), Tags(), workspace.memo(spec))
        plain = thinned(plain, design.source_windows, seed) if design.source_windows else plain
        record["embedding"] = embedding(ready.method, personal, ready.sources, plain, test, classes)
        if "stm" in details and not ready.method.on_tangent:
            first = replace(ready.calibration.windows, y=class_indices(ready.calibration.windows.y, classes))
            record["mapped_means"] = mapped_means(ready.method.sources_, personal, first, test, classes)
    return record


def _source_domains(others: Workspace, fold: Fold) -> list[Domain]:
    """A source that saw only the clips under test has nothing left."""
    return [
        domain for domain in others.population.sources(fold) if not others.tested or others.trials(domain)
    ]


def answers_of(personal: Personal, test: Windows, classes: list[str], live: bool) -> Windows:
    """What a session says of the test, over the store's `classes`. The sources may have had fewer."""
    answers, columns = Session(personal, causal=live).push(test), class_indices(personal.classes_, classes)
    proba = np.zeros((len(test), len(classes)))
    proba[:, columns] = answers.arrays["proba"]
    if not np.isfinite(proba).all():
        raise TrainingError("The model's probabilities are not finite. Check the method's parameters.")
    return replace(answers, y=columns[answers.y]).with_arrays(proba=proba)


def _about(trial: TrialInfo) -> dict[str, Any]:
    return {"session": trial.session, "name": trial.name, "file": trial.file, "metadata": trial.metadata}


def _shortened(rows: np.ndarray, labels: np.ndarray, share: float) -> np.ndarray:
    own = [rows[labels[rows] == label] for label in np.unique(labels[rows])]
    return np.sort(np.concatenate([rows[:0], *(part[: max(1, round(share * len(part)))] for part in own)]))


def _scores(y: np.ndarray, predicted: np.ndarray, proba: np.ndarray, trials: np.ndarray) -> dict[str, Any]:
    scores: dict[str, Any] = score(y, predicted, proba)
    low, high = trial_interval(scores["balanced_accuracy"], effective := effective_trials(y, trials))
    return scores | {
        **trial_scores(y, proba, trials),
        "n_test": len(y),
        "n_classes": len(np.unique(y)),
        "n_trials": len(np.unique(trials)),
        "effective_trials": effective,
        "interval_low": low,
        "interval_high": high,
        "reliability": reliability(y, predicted, proba).tolist(),
    }


def _following(y: np.ndarray, predicted: np.ndarray, hop: float) -> dict[str, Any]:
    waits = delays(y, predicted)
    followed = [hop * wait for wait in waits if wait is not None]
    return {
        "delay": median(followed) if followed else None,
        "n_changes": len(waits),
        "n_changes_missed": len(waits) - len(followed),
    }


def _seconds_per_class(calibration: Windows, step: float) -> float | None:
    """How long the person had to hold each state, on average. None for a table without a clock."""
    if (window := calibration.info.window) is None:
        return None
    n_trials, n_classes = len(np.unique(calibration.trial)), len(np.unique(calibration.y))
    return (n_trials * window + (len(calibration) - n_trials) * min(step, window)) / max(1, n_classes)
