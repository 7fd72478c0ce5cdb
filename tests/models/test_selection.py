"""A model keeps the rule, the channels and the bands that it was trained with."""

import numpy as np
import pytest

import raytl as rt
from raytl.errors import InputError
from raytl.simulate import simulate_features
from tests.commands import raytl, refused
from tests.recordings import LABELS, write_recording
from tests.signals import write_rows

RULE = "down=-1;up=1"


def signal_of(file):
    return np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:].T


def test_a_model_of_some_channels_and_bands_predicts_as_its_fold_did(home, tmp_path):
    chosen = {"label": RULE, "channels": "AF8,TP9", "bands": "theta,beta", "method": "tangent", "workers": 0}
    run = rt.evaluate(home / "store", targets=4, calibration=8, live=True, **chosen).predictions()
    rt.train(home / "store", exclude=4, out=tmp_path / "model", **chosen)
    words = ["--pattern", "s4-{label}-1.csv", "--calibration", 8, "--out", tmp_path / "personal"]
    assert "Left out trial" in raytl("calibrate", tmp_path / "model", home / "raw", *words).err
    personal, signal = rt.load_model(tmp_path / "personal"), signal_of(home / "raw/s4--1-2.csv")[[2, 0]]
    assert (personal.classes, personal.channels) == (["down", "up"], ["AF8", "TP9"])
    write_recording(tmp_path / "two.csv", signal, "timestamps,AF8,TP9")
    expected = run.query("true == 'down'")[["p_down", "p_up"]]
    np.testing.assert_allclose(personal.predict(tmp_path / "two.csv", causal=True).proba, expected, atol=1e-4)
    np.testing.assert_allclose(personal.stream(256).push(signal).proba, expected, atol=1e-4)


def test_a_model_is_made_for_electrodes_that_the_store_lacks(home, tmp_path):
    words = ["train", home / "store", "--method", "pooled", "--out", tmp_path / "model", "--channels"]
    assert "Cannot interpolate left" in refused(*words, "AF7,left")
    said = raytl(*words, "AF7,Fp2,Pz").err
    assert "lacks Fp2, Pz: interpolated" in said
    assert "lies near Pz (" in said
    signal = signal_of(home / "raw/s4-1-2.csv")[:3]
    assert (
        len(rt.load_model(tmp_path / "model").predict(signal, sfreq=256, channels=["AF7", "FP2", "Pz"]).time)
        == 12
    )


def test_an_average_reference_cannot_go_to_other_channels(home, tmp_path):
    options = {"pattern": "s{subject}-{label}-1.csv", "subjects": [1], "reference": "average", "workers": 0}
    store = rt.extract(home / "raw", **options)
    with pytest.raises(InputError, match="average of all its channels"):
        rt.train(store, channels="AF7,AF8")
    with pytest.raises(InputError, match="Its reference is average, and None in"):
        rt.train(home / "store", source_store=store)


def test_calibration_applies_the_rule_to_ratings_or_takes_the_classes(home, tmp_path):
    def manifest(name, subjects, column, values):
        files = [(s, k, t) for s in subjects for t in (1, 2) for k in range(3)]
        rows = [[home / f"raw/s{s}-{LABELS[k]}-{t}.csv", s, values[k]] for s, k, t in files if values[k]]
        return write_rows(tmp_path / name, ["path", "subject", column], *rows)

    said = raytl("extract", manifest("all.csv", (1, 2), "Arousal", (2, 5, 8.5)), "--out", tmp_path / "store")
    assert "--label" in said.out + said.err
    model = rt.train(tmp_path / "store", method="ms-stm", label="arousal>5 gap 1", workers=0)
    rated = model.calibrate(manifest("rated.csv", [4], "arousal", (1, 5.5, 7)))
    named = model.calibrate(manifest("named.csv", [4], "label", ("low", "", "High")))
    found = [each.predict(home / "raw/s3-1-2.csv").proba for each in (rated, named)]
    np.testing.assert_array_equal(*found)
    with pytest.raises(
        InputError, match=r"come from --label 'arousal>5 gap 1'.*label the recordings as high, low"
    ):
        model.calibrate(manifest("other.csv", [4], "valence", (1, 5.5, 7)))


def test_a_model_of_a_table_reads_the_new_persons_ratings(tmp_path):
    X, y, subjects, trials = simulate_features(3, 4, 2, n_windows=6)
    names = ["who", "take", "arousal", "Fp1_alpha", "Fp1_beta", "Cz_alpha", "Cz_beta"]
    rows = np.column_stack([subjects, trials, 2 + 5 * y, X])
    table = write_rows(tmp_path / "all.csv", names, *rows[subjects < 2].tolist())
    store = rt.extract(
        table, subject_column="who", trial_column="take", metadata_columns=["arousal"], workers=0
    )
    model = rt.train(store, method="calibration-only", label="arousal>median", channels="Cz", workers=0)
    personal = model.calibrate(new := write_rows(tmp_path / "new.csv", names, *rows[subjects == 2].tolist()))
    unrated = write_rows(tmp_path / "later.csv", names[-2:], *X[subjects == 2, 2:].tolist())
    np.testing.assert_array_equal(personal.predict(unrated).proba, personal.predict(new).proba)
    assert personal.classes == ["high", "low"]
