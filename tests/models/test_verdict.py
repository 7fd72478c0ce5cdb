"""Whether `calibrate` tells the truth about itself, and adding to a calibration."""

import shutil

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from raytl.errors import InputError
from raytl.models import holdout, load_model
from raytl.simulate import simulate_recordings
from tests.commands import raytl, refused

LABELS = [-1, 0, 1]


def signals_of(home, trial=1):
    return [np.loadtxt(home / "raw" / f"s4-{k}-{trial}.csv", delimiter=",", skiprows=1).T[1:] for k in LABELS]


def verdict_on(home, signals, labels=LABELS):
    return load_model(home / "model").calibrate(signals, labels=labels, sfreq=256).verdict


def test_the_later_score_lies_in_the_interval(home):
    model = load_model(home / "personal")  # the verdict is for single windows, so each is predicted alone
    later = [
        model.predict(window, sfreq=256).label[0] == str(label)
        for label, signal in zip(LABELS, signals_of(home, 2), strict=True)
        for window in np.split(signal, 12, axis=1)
    ]
    low, high = model.verdict["interval"]
    assert 1 / 3 < low <= np.mean(later) <= high
    assert (model.verdict["n_stand_ins"], model.verdict["warnings"]) == (3, [])


def test_one_state_under_three_labels_gets_a_warning_and_no_promise(home):
    signal = next(simulate_recordings(1, seconds=120))[3]
    verdict = verdict_on(home, np.split(signal, 3, axis=1))
    assert verdict["expected"] < 0.5
    assert "does not tell the classes apart" in verdict["warnings"][0]


def test_a_person_is_told_if_the_model_sets_their_calibration_aside(home, tmp_path, monkeypatch):
    raytl("train", home / "store", "--out", tmp_path / "model")
    monkeypatch.setattr("raytl.methods.auto.riemannian.trust_in_calibration", lambda *_: 0.1)
    assert "counts for only 10%" in verdict_on(tmp_path, signals_of(home))["warnings"][-1]


def test_the_two_classes_that_are_alike_are_named(home):
    one, other = (signal for *_, signal in simulate_recordings(1, n_trials=2, seconds=80))
    verdict = verdict_on(home, [one[:, :10240], 1.5 * other, one[:, 10240:]])
    assert {name for a, b, _ in verdict["confused"] for name in (a, b)} == {"-1", "1"}


def test_identical_and_unusable_recordings_get_a_plain_warning(home, caplog):
    a, b, c = signals_of(home)
    desk = np.random.default_rng(0).normal(scale=0.5, size=(3, *a.shape))
    for signals, said in [
        ([a, b, a], "recordings of -1 and 1 are identical"),
        ([a, b, desk[0]], "recording of 1 is unusable"),
        (list(desk), "headset off"),
        ([1e-6 * x for x in (a, b, c)], "wrong unit"),
    ]:
        assert verdict_on(home, signals)["expected"] == pytest.approx(1 / 3, abs=1e-3)
        assert said in caplog.text
    twice = verdict_on(home, [a, b, c] * 2, LABELS * 2)
    assert not twice["other_trials"]
    assert "too few windows" in verdict_on(home, [x[:, :512] for x in (a, b, c)])["warnings"][0]
    with pytest.raises(InputError, match="No window is usable"):
        verdict_on(home, [0 * a] * 3)


def test_adding_to_a_personal_model_equals_calibrating_on_everything(home, tmp_path):
    model, later = shutil.copytree(home / "model", tmp_path / "model"), home / "raw" / "s3-0-1.csv"
    first, second = ([home / "raw", "--pattern", f"s4-{{label}}-{trial}.csv"] for trial in (1, 2))
    raytl("calibrate", model, *first, "--out", tmp_path / "one")
    assert "held-out trials" in raytl("calibrate", tmp_path / "one", *second, "--out", tmp_path / "two").out
    moved = model.rename(tmp_path / "moved")
    assert "--add-to" in refused("calibrate", tmp_path / "one", *second, "--out", tmp_path / "three")
    raytl("calibrate", moved, *second, "--add-to", tmp_path / "one", "--out", tmp_path / "three")
    at_once = load_model(moved).calibrate(home / "raw", pattern="s4-{label}-{trial}.csv").predict(later)
    for name in ("two", "three"):
        np.testing.assert_allclose(load_model(tmp_path / name).predict(later).proba, at_once.proba, atol=1e-6)
    both = ["--pattern", "s4-{label}-{trial}.csv", "--calibration", 8, "--calibration-trials", 2]
    assert "held-out trials" in raytl("calibrate", moved, home / "raw", *both, "--out", tmp_path / "four").out


def test_held_out_windows_share_neither_a_trial_nor_samples_with_the_others():
    y, trials = np.repeat([0, 0, 0, 1], 10), np.repeat([0, 1, 2, 3], 10)
    parts = holdout.folds(y, trials, overlap=3)
    assert len(parts) == 2
    for known, tested in parts:
        assert not set(trials[known]) & set(trials[tested]) - {3}
        assert np.abs(known[y[known] == 1, None] - tested[y[tested] == 1]).min() > 3


def test_the_simple_classifier_becomes_lda_with_many_windows():
    rng, y = np.random.default_rng(0), np.arange(3000) % 3
    X, rows = (rng.normal(size=(3000, 4)) + np.eye(4)[y]) @ rng.normal(size=(4, 4)), np.arange(3000)
    theirs = LinearDiscriminantAnalysis().fit(X, y).predict(X)
    assert np.mean(holdout.simple_classifier(X, y)(rows, rows) == theirs) > 0.95
