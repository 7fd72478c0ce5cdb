"""The parts of a saved model, and reading them back."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.baseline import Baseline
from raytl.features.quality.limits import Limits
from raytl.features.quality.monitor import QualityMonitor
from raytl.features.quality.summary import SourceSummary
from raytl.features.recipe import Recipe
from raytl.methods.contract.base import Method
from raytl.methods.contract.personal import Personal
from raytl.methods.contract.sources import DictMemo, Source, Sources
from raytl.methods.registry import METHODS, make_method, restore
from raytl.models.calibration import Calibration
from raytl.models.inner_scores import InnerScores
from raytl.storage.files import Location
from raytl.storage.model import read_model, read_model_header
from raytl.storage.model_migrations import upgraded_model


class Trained(NamedTuple):
    """What `raytl train` saves."""

    about: dict[str, Any]
    method: Method
    summary: SourceSummary
    inner_scores: InnerScores


class Personalised(NamedTuple):
    """What `raytl calibrate` saves."""

    personal: Personal
    verdict: dict[str, Any]
    calibration: Calibration | None
    baseline: Baseline | None = None  # the calibration's last

    @property
    def monitor(self) -> QualityMonitor:
        return next(step for step in self.personal.steps if isinstance(step, QualityMonitor))


def read_saved(location: Location) -> tuple[dict[str, Any], Trained | None, Personalised | None]:
    """The header of a model of any released format, and the parts of the one kind that it is."""
    header, tree = read_model(location)
    layout, recipe = Layout(**header["layout"]), Recipe(**header["recipe"])
    kept = {"features": True, "covariances": header.get("covariances"), "signal": recipe.samples}
    shapes = {name: shape for name, shape in layout.shapes(recipe.n_samples).items() if kept[name]}
    limits = vars(Limits.fixed(len(layout.channels))) if layout.from_signal else None
    content = restore(upgraded_model(header, tree, shapes, limits))
    classes = content["personal"].labels if header["kind"] == "personal" else content["classes"]
    if classes != header["classes"]:
        raise InputError(
            f"The header of {location} has the classes {header['classes']}, but the model was fitted on "
            f"{classes}. Undo the edit of its zarr.json, or copy the model again."
        )
    if header["kind"] == "personal":
        calibration = Calibration(**content["calibration"]) if "calibration" in content else None
        return (
            header,
            None,
            Personalised(content["personal"], content["verdict"], calibration, content.get("baseline")),
        )
    if header["method"] not in METHODS:  # any other name would import code
        raise InputError(
            f"{location} is of the method {header['method']!r}, which this raytl lacks. Train it again."
        )
    # A model that was trained on a GPU may be calibrated on a laptop.
    on_gpu = header["parameters"].get("device") in ("cuda", "mps")
    method = make_method(header["method"], header["parameters"] | ({"device": "auto"} if on_gpu else {}))
    memo = DictMemo({item["key"]: item["value"] for item in content["fitted"]})
    shapes = {name: shapes[name] for name in method.tags.inputs if name in shapes}
    members = tuple(
        Source(
            name,
            one["key"],
            len(classes),
            shapes,
            partial(_windows, one["windows"], list(shapes), location),
            memo,
        )
        for name, one in zip(header["sources"], content["sources"], strict=True)
    )
    method.fit_sources(Sources(members, np.array(classes), layout.montage))
    about = header | {"trained_model": {"location": location.url, "record": header["record"]}}
    return about, Trained(about, method, content["summary"], InnerScores(**content["inner_scores"])), None


def trained_behind(about: Mapping[str, Any]) -> Trained:
    """The trained model that a personal one names, if that is on this machine and unchanged."""
    origin = about["trained_model"]
    where, fix = (
        origin["location"],
        "Name the trained model: `raytl calibrate MODEL INPUT --add-to PERSONAL --out NEW`.",
    )
    # The header may come from anyone, so it must not decide which host is contacted.
    if "://" in where or "::" in where or where[:2].replace("\\", "/") == "//":
        raise InputError(f"This model was calibrated from {where}, which raytl does not open unasked. {fix}")
    try:
        same = read_model_header(Location.of(where))["record"] == origin["record"]
    except InputError:
        same = False
    if not (trained := read_saved(Location.of(where))[1] if same else None):
        raise InputError(f"This model was calibrated from {where}, which has moved or changed. {fix}")
    return trained


def _windows(windows: Windows | None, inputs: list[str], location: Location) -> Windows:
    if windows is None:
        raise InputError(f"{location} lacks something that its method needs. Train it again.")
    return windows.only(*inputs)
