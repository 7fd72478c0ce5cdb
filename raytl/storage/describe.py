"""The facts that `raytl inspect` prints."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from raytl.common.dataset import TrialInfo
from raytl.common.naming import natural_key
from raytl.storage.copies import read_copies
from raytl.storage.files import Location
from raytl.storage.folders import read_header
from raytl.storage.model import read_model, read_model_header
from raytl.storage.run import open_run
from raytl.storage.search import read_search
from raytl.storage.store import Store, open_store


def describe(
    where: str, verify: bool = False, copies: Callable[[Store], Any] = read_copies
) -> dict[str, Any]:
    """With `verify`, also read every array, so that damage raises an error. `copies` finds a store's."""
    location = Location.of(where)
    header = read_header(location)
    if header["kind"] == "store":
        store = open_store(location)
        facts = _store(store, verify) | {"copies": copies(store)}
    else:
        facts = {"run": _run, "search": _search}.get(header["kind"], _model)(location, verify)
    return {"kind": header["kind"], "format_version": header["version"], **facts}


def _store(store: Store, verify: bool) -> dict[str, Any]:
    entries, layout, windows = store.entries.values(), store.layout, Counter[str]()
    for entry in entries:
        if verify:
            store.files.verify(entry)
        for trial in entry.trials:
            windows[trial.label] += trial.n_windows
    rates = sorted({entry.sfreq for entry in entries if entry.sfreq})
    return {
        "subjects": list(store.entries),
        "sessions": sorted(
            {session.name for entry in entries for session in entry.sessions}, key=natural_key
        ),
        "classes": store.classes,
        "metadata": _columns([trial for entry in entries for trial in entry.trials]),
        "channels": layout.channels,
        "bands": layout.bands,
        "n_windows": windows.total(),
        "n_features": len(layout.feature_names),
        "sfreq": rates[0] if len(rates) == 1 else rates or None,
        "windows_per_class": {label: windows[label] for label in store.classes},
        "n_unlabelled": windows[""],
        "windows_per_subject": {entry.subject: entry.n_windows for entry in entries},
        "format": store.header["format"],
        "recipe": store.header["recipe"] if layout.from_signal else None,
        "covariances": store.has_covariances,
        **_covariance_channels(store.header, store.has_covariances),
        "quality": store.quality(),
        "smoothed": layout.smoothed,
        "feature_names": layout.feature_names,
        "notes": [f"subject {entry.subject}: {note}" for entry in entries for note in entry.notes],
    }


def _covariance_channels(header: dict[str, Any], kept: bool) -> dict[str, list[str]]:
    """Nothing where the covariances have all channels."""
    names = header["layout"].get("covariance_channels")
    return {"covariance_channels": names} if kept and names else {}


def _columns(trials: list[TrialInfo]) -> dict[str, dict[str, Any]]:
    """For each column of the trials' metadata: its range or its values, and how many trials lack it."""
    columns = {}
    for name in dict.fromkeys(name for trial in trials for name in trial.metadata):
        values = [trial.metadata[name] for trial in trials if name in trial.metadata]
        found: dict[str, Any] = {"values": sorted(set(map(str, values)), key=natural_key)}
        if not any(isinstance(value, str) for value in values):
            found = {"min": min(values), "max": max(values)}
        columns[name] = found | {"n_missing": len(trials) - len(values)}
    return columns


def _run(location: Location, verify: bool) -> dict[str, Any]:
    run = open_run(location)
    for row in run.rows if verify else ():
        run.fold(row)
    return {
        **{key: run.header[key] for key in ("command", "classes", "parameters", "versions")},
        **run.header["settings"] | {"methods": list(run.header["settings"]["methods"])},
        "store": run.header["store"]["location"],
        "n_folds": len(run.rows),
        "n_missing": run.n_planned - len(run.rows),
        "failures": run.failures,
        "skipped": list(run.skipped),
        "p_permutation": dict(run.p_permutation),
        "scores": run.rows,
    }


def _search(location: Location, _: bool) -> dict[str, Any]:
    result = read_search(location)
    best = {key: result[key] for key in ("params", "score", "gain", "seen")} if result else {}
    return {**read_header(location)["settings"], "finished": result is not None, **best}


def _model(location: Location, verify: bool) -> dict[str, Any]:
    header = read_model(location)[0] if verify else read_model_header(location)
    facts = {
        key: value for key, value in header.items() if key not in ("version", "record", "layout", "read")
    }
    return {
        **facts,
        "channels": header["layout"]["channels"],
        **_covariance_channels(header, bool(header.get("covariances"))),
        "n_features": len(header["layout"]["feature_names"]),
    }
