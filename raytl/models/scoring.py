"""A saved model's scores on the people of a store, as their streams would give them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.naming import listed
from raytl.common.validation import validated
from raytl.common.windows import Windows, submatrices
from raytl.errors import InputError
from raytl.evaluation.channels import positions
from raytl.evaluation.checks import lacking
from raytl.evaluation.fold import answers_of
from raytl.evaluation.metrics import chance_level, score, trial_scores
from raytl.evaluation.protocols import Domain
from raytl.evaluation.settings import Design
from raytl.evaluation.view import recipe_differences
from raytl.evaluation.workspace import Workspace, class_indices
from raytl.features.quality.screening import screen
from raytl.features.recipe import Recipe
from raytl.features.smoothing import by_trial
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.personal import Personal
from raytl.methods.contract.tags import Tags
from raytl.models.calibration import Calibration
from raytl.models.saved import Personalised, Trained
from raytl.storage.cache import cache_in
from raytl.storage.store import Store

log = logging.getLogger(__name__)


def scores_on(
    store: Store,
    about: Mapping[str, Any],
    model: Trained | Personalised,
    targets: Sequence[str],
    **design: Any,
) -> list[dict[str, Any]]:
    """One row for each person, with all their sessions. `design` has the label rule and any calibration."""
    inputs = ["covariances"] * bool(about.get("covariances")) + ["signal"] * bool(
        about["recipe"].get("samples")
    )
    workspace, rows = _workspace(store, about, inputs, design), []
    if isinstance(model, Personalised) and workspace.design.calibrates:
        raise InputError(
            "This model is calibrated already. Leave out --calibration, or score the trained model."
        )
    tags = model.method.tags if isinstance(model, Trained) else Tags()
    if (tags.labels == "required" or tags.unlabelled) and not workspace.design.calibrates:
        raise InputError(
            f"This {about['method']} model has to be calibrated first. Give --calibration "
            "N, or score the "
            "personal model that `raytl calibrate` writes."
        )
    own = [about["subject"]] if about.get("subject") in store.entries else list(store.entries)
    for subject in map(workspace.store.find, targets or own):
        domain, marks = Domain(subject, None), ["named like a source"] * (subject in about["sources"])
        windows = _with_covariances_of(Layout(**about["layout"]), workspace.target(domain, inputs), workspace)
        try:
            if strange := sorted(set(windows.y.tolist()) - set(about["classes"])):
                raise InputError(
                    f"Its class {listed(strange)} is none of {listed(about['classes'])}. Give --label."
                )
            if isinstance(model, Personalised):
                personal, test = model.personal, _beyond(model.calibration, windows, marks)
            else:
                personal, test = _calibrated(model, workspace, domain, windows, marks)
            if not (test.arrays["row"] >= 0).any():
                raise InputError("No window is left to test beyond the calibration. Add later recordings.")
        except InputError as error:
            raise InputError(f"Cannot score subject {subject} of {store.files.location}: {error}") from None
        marks += ["trial-smoothed"] * by_trial(about["smooth"]) + ["pre-smoothed"] * store.layout.smoothed
        rows.append({"target": subject, **_scores(personal, test, about), "marks": ", ".join(marks)})
    return rows


def _workspace(
    store: Store, about: Mapping[str, Any], inputs: list[str], design: dict[str, Any]
) -> Workspace:
    """The store with the model's labels, channels and bands. Its recipe must be the model's."""
    layout, location = about["layout"], store.files.location
    if store.layout.from_signal and layout["from_signal"]:
        recipes = Recipe(**store.header["recipe"]), Recipe(**about["recipe"])
        differences = recipe_differences(*recipes, layout["bands"], "the model")
        if "signal" in inputs and len({(each.sample_rate, each.sample_band) for each in recipes}) > 1:
            differences["signal"] = "signal has another rate or band than the model's"
        for text in differences.values():
            raise InputError(
                f"{location} does not fit the model: its {text}. Extract it as the model's store was."
            )
    if design.get("label") is None and not (store.classes and set(store.classes) <= set(about["classes"])):
        design = design | {"label": about.get("label")}
    if store.layout.feature_names != layout["feature_names"] and store.layout.from_signal:
        design = design | {"channels": layout["channels"], "bands": layout["bands"]}
    given = {key: value for key, value in design.items() if value is not None}
    settings = validated(Design, {"protocol": "cross-subject-pooled", **given})
    workspace = Workspace.of(store, settings, cache_in(location))  # nothing is fitted, so nothing is cached
    if (workspace.store.layout.feature_names, store.layout.from_signal) != (
        layout["feature_names"],
        layout["from_signal"],
    ):
        raise InputError(
            f"{location} has the features {listed(store.layout.feature_names, 4)}, but the model "
            f"{listed(layout['feature_names'], 4)}. Extract it as the model's store was."
        )
    for name in set(inputs) - set(workspace.store.arrays):
        raise InputError(lacking(store, name, ", which the model reads"))
    return workspace


def _with_covariances_of(layout: Layout, windows: Windows, workspace: Workspace) -> Windows:
    """With the covariances of those channels that a model of this layout reads."""
    stored = workspace.store.layout
    if "covariances" not in windows.arrays or stored.covariance_channels == layout.covariance_channels:
        return windows
    found = positions(layout.in_covariances, stored.in_covariances)
    if absent := [name for name, i in zip(layout.in_covariances, found, strict=True) if i is None]:
        raise InputError(
            f"{workspace.store.files.location} keeps no covariances of {listed(absent, 8)}, which the model "
            "reads. Extract it again with --covariances."
        )
    windows = windows.with_arrays(covariances=submatrices(windows.arrays["covariances"], np.array(found)))
    return replace(windows, info=replace(windows.info, covariance_mask=layout.covariance_mask))


def _beyond(calibration: Calibration | None, windows: Windows, marks: list[str]) -> Windows:
    """The trials that hold no window of the calibration."""
    if calibration is None or ("quality" in calibration.windows.arrays) != ("quality" in windows.arrays):
        marks.append("may include the calibration")
        return windows
    known = set(calibration.keys(calibration.used))
    seen = [key in known for key in replace(calibration, windows=windows).keys(calibration.used)]
    if len(trials := np.unique(windows.trial[seen])):
        log.info("Left out %d trial(s) on which the model was calibrated.", len(trials))
    return windows[~np.isin(windows.trial, trials)]


def _calibrated(
    model: Trained, workspace: Workspace, domain: Domain, windows: Windows, marks: list[str]
) -> tuple[Personal, Windows]:
    """The model as a fold would calibrate it, and the fold's test."""
    split = workspace.split(domain, windows)
    marks += ["within-trial"] * split.within_trial
    screened = screen(windows[split.calibration], model.summary, workspace.recipe)
    return calibrate(model.method, screened, None, model.about["smooth"]), windows[split.test]


def _scores(personal: Personal, test: Windows, about: Mapping[str, Any]) -> dict[str, Any]:
    classes, scored = about["classes"], test.arrays["row"] >= 0
    said = answers_of(personal, test, classes, live=True)[scored]
    y, proba, trials = (
        class_indices(test.y[scored], classes),
        said.arrays["proba"],
        test.trial[scored].astype(int),
    )
    return {
        **score(y, said.y, proba),
        **trial_scores(y, proba, trials),
        "chance": chance_level(y, np.arange(len(classes))),
        "flagged": float(said.arrays["faults"].any(axis=1).mean()),
        "n_test": len(y),
        "n_trials": len(np.unique(trials)),
    }
