"""Models of formats 1 and 2 in today's terms. They packed a window into one row, and had no steps."""

import json
from typing import Any

import numpy as np

from raytl.common.packed import Shapes, unpack

Tree = dict[str, Any]

_LATER_TRIAL = np.iinfo(np.int32).max


def upgraded_model(header: Tree, content: Tree, shapes: Shapes, fixed_limits: Tree | None) -> Tree:
    """The content of a model's record. Format 1 knew nothing of quality, and so gets the `fixed_limits`."""
    if header["version"] > 2:
        return content
    channels = header["layout"]["channels"]
    used = np.array([name not in header.get("without", ()) for name in channels] or [True])
    survey, unwatched = content.get("survey") or {}, {"limits": fixed_limits}
    if header["kind"] == "model":
        monitor = _monitor(survey.get("watch", unwatched), used)
        return {
            "classes": header["classes"],
            "summary": _node("source-summary", monitor=monitor, spread=survey.get("spread")),
            "inner_scores": {key: survey[key] for key in survey.keys() - {"watch", "spread"}},
            "sources": [
                one
                | {
                    "windows": (own := one["windows"])
                    and _windows(unpack(own["X"], shapes), own["y"], own["trials"])
                }
                for one in content["sources"]
            ],
            "fitted": [
                {"key": _key(item["key"], header["method"]), "value": _fitted(item["value"], shapes)}
                for item in content["fitted"]
            ],
        }
    old, spec = content["personal"], header["smooth"]
    steps, predictor = _steps(old, shapes)
    smoothing = [_node("smoothing", spec=spec)] * (spec != "none")
    before, after = (smoothing, []) if spec.startswith("trial:") else ([], smoothing)
    steps = [_monitor(content.get("watch", unwatched), used), *before, *steps]
    personal = {key: value for key, value in old.items() if key not in ("shift", "scale")}
    upgraded = {
        "personal": personal | {"steps": steps, "predictor": predictor, "shapes": shapes, "after": after},
        "verdict": content.get("verdict", {}),
    }
    if kept := content.get("calibration"):
        arrays = unpack(kept["rows"], shapes) | (
            {} if kept["measures"] is None else {"quality": kept["measures"]}
        )
        windows = _windows(arrays, kept["y"], kept["trials"])
        upgraded["calibration"] = {
            "windows": windows,
            "used": kept["used"],
            "one_sitting": kept["one_sitting"],
        }
    return upgraded


def _node(kind: str, **fields: Any) -> Tree:
    return {"__kind__": kind, **fields}


def _windows(arrays: Tree, y: np.ndarray, trial: np.ndarray, time: np.ndarray | None = None) -> Tree:
    time = np.arange(len(y)) if time is None else time
    return _node("windows", arrays=arrays, y=y, trial=trial, time=time.astype(float))


def _monitor(watch: Tree, used: np.ndarray) -> Tree:
    parts = {
        new: _node(kind, **{key: value for key, value in watch[old].items() if key != "n_samples"})
        for old, new, kind in [
            ("limits", "limits", "limits"),
            ("familiar", "outliers", "outlier-detector"),
            ("filler", "imputer", "channel-imputer"),
        ]
        if watch.get(old)
    }
    return _node("quality-monitor", used=used, **parts)


def _scaling(tree: Tree, shapes: Shapes, name: str) -> Tree:
    """The shift and scale of one array. A channel of a signal had one for each sample, all the same."""
    parts = {key: unpack(tree[key][None], shapes)[name][0] for key in ("shift", "scale")}
    return {key: part[:, :1] if name == "signal" else part for key, part in parts.items()}


def _steps(personal: Tree, shapes: Shapes) -> tuple[list[Tree], Tree]:
    """The steps that a personal classifier's fields and wrappers stood for, and the predictor inside."""
    scaled = [name for name in shapes if name != "covariances"]
    steps, inner = (
        [_node("scaling", array=n, **_scaling(personal, shapes, n)) for n in scaled],
        personal["predictor"],
    )
    while inner["__kind__"] in ("in-tangent-space", "on-features"):
        steps += [_node("tangent-vectors", space=inner["space"])] if "space" in inner else []
        inner = inner["predictor"]
    if inner["__kind__"] == "adapted":
        more, inner = _steps(inner["personal"], {"features": inner["personal"]["shift"].shape})
        steps += more
    return steps, _fitted(inner, shapes)


def _fitted(value: Any, shapes: Shapes) -> Any:
    kind = value.get("__kind__") if isinstance(value, dict) else None
    if kind == "probe":
        y, position = value["index"]
        return _windows({"features": value["X"]}, y, 2 * y + (position == _LATER_TRIAL), position)
    if kind == "tangent-sample":
        arrays = {"features": value["X"], "place": value["places"]}
        return _node(
            kind, windows=_windows(arrays, value["y"], value["trials"], value["places"]), noise=value["noise"]
        )
    if kind == "neural.network" and "samples" in value.get("structure", {}):
        return (
            value
            | _scaling(value, shapes, "signal")
            | {"structure": {}, "size": value["structure"]["samples"]}
        )
    return value


def _key(key: str, method: str) -> str:
    """The key of a fitted step, without the marks of changes that are no longer made to a source."""
    gone = {"features", *(("z0", "z1") if method in ("tangent", "ra-mdrm") else ())}
    sources, step, params = json.loads(key)
    sources = ["|".join(part for part in source.split("|") if part not in gone) for source in sources]
    if step == "network.mups":
        del params["structure"]
    return json.dumps([sources, step, params], sort_keys=True)
