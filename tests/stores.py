"""Small synthetic stores and runs, made without Ray."""

import json
from dataclasses import asdict, replace

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures, TrialInfo
from raytl.engine.core import Engine
from raytl.engine.options import EngineOptions
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.features.recipe import Recipe
from raytl.readers.options import ReadOptions
from raytl.simulate import simulate_features
from raytl.storage.files import Location
from raytl.storage.store import open_store
from raytl.storage.update import updating
from raytl.workflows.evaluate import evaluate
from tests.methods.people import matrices_for, signals_for, triangles_for

CHANNELS = ["TP9", "AF7", "AF8", "TP10"]


def simulate_subjects(
    n_subjects=4, n_sessions=1, labels=("-1", "0", "1"), n_trials=6, n_windows=20, names=None, **more
):
    """One `SubjectFeatures` per person, with `n_trials` trials in each session."""
    data = simulate_features(
        n_subjects, n_classes=len(labels), n_trials=n_trials * n_sessions, n_windows=n_windows, **more
    )
    trials = [
        TrialInfo(
            str(i // n_trials + 1), str(i % n_trials + 1), labels[i % len(labels)], n_windows, "synthetic"
        )
        for i in range(n_trials * n_sessions)
    ]
    time = np.tile(np.arange(float(n_windows)), len(trials))
    names = names or [str(i + 1) for i in range(n_subjects)]
    return [
        SubjectFeatures(name, {"features": data.X[data.domains == i]}, time, trials, 1.0, 256.0)
        for i, name in enumerate(names)
    ]


def with_arrays(subject, **arrays):
    return replace(subject, arrays={**subject.arrays, **arrays})


def with_covariances(subjects):
    """The same people, with matrices whose log variances are their 20 features."""
    return [with_arrays(s, covariances=triangles_for(matrices_for(s.X))) for s in subjects]


def with_samples(subjects):
    """The same people with all that any method reads: `with_covariances`, and signals of the same sizes."""
    return [with_arrays(s, signal=signals_for(s.X, 128)) for s in with_covariances(subjects)]


def _cut_to_trials(subject):
    """A test may shorten a person by their trials alone."""
    n = sum(trial.n_windows for trial in subject.trials)
    return replace(subject, arrays={k: v[:n] for k, v in subject.arrays.items()}, time=subject.time[:n])


def write_store(path, subjects, smoothed=False, channels=CHANNELS):
    """Write these subjects. With five features per channel, they stand for its bands."""
    n_features, bands = subjects[0].X.shape[1], list(Recipe().bands)
    if n_features == 5 * len(channels):
        layout = Layout(channels, bands, [f"{c}_{b}" for c in channels for b in bands], True, smoothed)
    else:
        layout = Layout([], [], [f"f{i}" for i in range(n_features)], False, smoothed)
    fields = {
        "recipe": Recipe(samples=subjects[0].samples is not None).model_dump(mode="json"),
        "read": ReadOptions().model_dump(mode="json"),
    }
    fields |= {"id": "synthetic", "format": "synthetic", "layout": asdict(layout)}
    with updating(Location.of(path), fields) as update:
        update.begin("synthetic")
        update.commit([update.files.write(_cut_to_trials(subject), "synthetic", "") for subject in subjects])
    return open_store(path)


def as_format_2(folder):
    """Take away the header's list of entries."""
    header = json.loads((folder / "zarr.json").read_text())
    for key in ("index", "unfinished", "failed", "commits"):
        del header["attributes"]["raytl"][key]
    header["attributes"]["raytl"]["version"] = 2
    (folder / "zarr.json").write_text(json.dumps(header))


def make_store(path, **options):
    return write_store(path, simulate_subjects(**options))


def run_evaluation(store, out, methods, workers=0, extras=None, overwrite=False, **settings):
    """`methods` is a list of names, or a dict of label to `MethodSpec`."""
    specs = methods if isinstance(methods, dict) else {name: MethodSpec(name=name) for name in methods}
    with Engine(EngineOptions(workers=workers)) as engine:
        return evaluate(
            engine, store, out, Evaluation(methods=specs, **settings), extras=extras, overwrite=overwrite
        )
