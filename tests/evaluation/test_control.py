from dataclasses import replace

import numpy as np
import pytest

from raytl.evaluation.summary import calibration_curves, summarise
from tests.commands import snapshot
from tests.stores import make_store, run_evaluation, simulate_subjects, with_arrays, write_store

METHODS = ["calibration-only", "pooled"]


@pytest.mark.parametrize(("drift", "expected"), [(0, 0.5), (3, 1.0)])
def test_the_control_measures_drift_and_not_the_classes(tmp_path, drift, expected):
    people = simulate_subjects(n_subjects=6, n_trials=3, n_windows=80, separation=5)
    noise = np.random.default_rng(0).normal(size=(6, 240, 20))
    level = np.repeat(np.eye(3, 20) * 9, 80, axis=0) + drift * (people[0].time >= 40)[:, None]
    people = [
        with_arrays(p, features=(level + own).astype("f4")) for p, own in zip(people, noise, strict=True)
    ]
    run = run_evaluation(write_store(tmp_path / "store", people), tmp_path / "run", METHODS, calibration=10)
    calibrated, pooled = summarise(run)
    assert calibrated.mean() > 0.8
    assert calibrated.mean("control") == pytest.approx(expected, abs=0.08)
    assert (pooled.mean("control"), pooled.marks) == (None, [])


def test_the_curve_keeps_the_test_and_can_be_added_to_a_finished_run(tmp_path):
    store = make_store(tmp_path / "store", n_trials=9, separation=0.5)
    options = {"calibration": 32, "calibration_trials": 2}
    plain = run_evaluation(store, tmp_path / "run", METHODS, **options)
    run = run_evaluation(store, tmp_path / "run", METHODS, curve=True, **options)
    assert [row["seconds"] for row in run.rows] == [row["seconds"] for row in plain.rows]  # not run again
    points, flat = calibration_curves(run).values()
    assert ([seconds for seconds, _ in points], len(flat)) == ([4, 8, 16, 32], 1)
    assert points[-1][1] == summarise(run)[0].by_subject["balanced_accuracy"]
    # A calibration of 16 windows from the first trial, tested on the third, is the point before it.
    third = [
        replace(p, arrays={"features": p.X[np.r_[:60, 120:180]]}, time=p.time[:120], trials=p.trials[:6])
        for p in simulate_subjects(n_trials=9, separation=0.5)
    ]
    short = run_evaluation(
        write_store(tmp_path / "third", third), tmp_path / "short", METHODS[:1], calibration=16
    )
    assert points[-2][1] == summarise(short)[0].by_subject["balanced_accuracy"]
    before = snapshot(tmp_path / "run" / "folds")
    run_evaluation(store, tmp_path / "run", METHODS, curve=True, **options)
    assert snapshot(tmp_path / "run" / "folds") == before
