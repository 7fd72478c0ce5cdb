"""A run that finds the cache and the folds of other settings gives what a fresh run gives."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from raytl.evaluation.settings import Design, MethodSpec
from tests.stores import run_evaluation, simulate_subjects, with_arrays, with_samples, write_store

PEOPLE = [
    replace(person, trials=[replace(trial, metadata={"clip": trial.name}) for trial in person.trials])
    for person in with_samples(simulate_subjects(n_sessions=2, n_trials=9, n_windows=8))
]
METHODS = {
    "ms-stm": MethodSpec(name="ms-stm"),
    "tangent": MethodSpec(name="tangent"),
    "eegnet": MethodSpec(
        name="eegnet", params={"steps": 2, "fine_tune_steps": 0, "batch_size": 8, "kernel": 8}
    ),
    "tca": MethodSpec(name="tca"),
}
USUAL = {"calibration": 4, "targets": ("1",)}
SETTINGS = {
    "protocol": "cross-subject-all",
    "calibration": 6,
    "calibration_trials": 2,
    "smooth": "trial:mean:3",
    "live": True,
    "unseen": "clip",
    "source_windows": 90,
    "seeds": (1,),
    "label": "a=-1;b=0,1",
    "channels": "AF8,TP9",
    "bands": "alpha,beta",
    "sources": "2,3",
    "exclude": "3",
    "source_store": "other",
}


def other_source(name):
    """Subject 2 with one array in reverse order."""
    return lambda: [PEOPLE[0], with_arrays(PEOPLE[1], **{name: PEOPLE[1].arrays[name][::-1]}), *PEOPLE[2:]]


def relabelled():
    trials = [replace(trial, label={"0": "1", "1": "0"}.get(trial.label, "-1")) for trial in PEOPLE[1].trials]
    return [PEOPLE[0], replace(PEOPLE[1], trials=trials), *PEOPLE[2:]]


CHANGES = {
    **{name: (None, {name: value}, {}) for name, value in SETTINGS.items()},
    "smooth after": (None, {"smooth": "mean:3"}, {}),
    **{name: (other_source(name), {}, {}) for name in ("features", "covariances", "signal")},
    "labels": (relabelled, {}, {}),
    "C": (None, {}, {"ms-stm": {"C": 0.001}}),
    "standardize": (None, {}, {"ms-stm": {"standardize": "calibration"}}),
    "shrinkage": (None, {}, {"tangent": {"shrinkage": 0.5}}),
    "align": (None, {}, {"eegnet": {"align": True}}),
}


def probabilities(run):
    assert not run.failures
    return np.concatenate([run.fold(row)["proba"].ravel() for row in run.rows])


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    store = write_store(folder / "store", PEOPLE)
    return folder, store, probabilities(run_evaluation(store, folder / "run", METHODS, **USUAL))


def test_every_setting_of_a_design_is_changed_here():
    assert set(Design.model_fields) <= set(SETTINGS)


@pytest.mark.parametrize("change", CHANGES)
def test_a_rerun_equals_a_fresh_run(first, tmp_path, change):
    (folder, store, before), (people, settings, params) = first, CHANGES[change]
    store = write_store(tmp_path / "store", people()) if people else store
    methods = {label: spec.with_params(params.get(label, {})) for label, spec in METHODS.items()}
    if "bands" in settings:  # which a stored signal cannot follow
        del methods["eegnet"]
    if "source_store" in settings:
        others = with_samples(simulate_subjects(2, n_trials=9, n_windows=8, random_state=1))
        settings = {"source_store": write_store(tmp_path / "other", others).files.location.url}
    shutil.copytree(folder / "run", tmp_path / "again")
    again, fresh = (
        probabilities(run_evaluation(store, tmp_path / out, methods, overwrite=True, **USUAL | settings))
        for out in ("again", "fresh")
    )
    np.testing.assert_array_equal(again, fresh)
    assert not np.array_equal(fresh, before[: len(fresh)])
