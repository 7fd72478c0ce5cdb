import shutil

import numpy as np
import pytest

from raytl import evaluate, extract, load_model, train
from raytl.errors import InputError
from tests.commands import raytl, read_csv, refused
from tests.recordings import LABELS, PATTERN


def test_a_trained_model_scores_what_a_live_fold_does(home):
    options = {"targets": [4], "calibration": 6}
    fold = evaluate(home / "store", methods="ms-stm", smooth="mean:3", live=True, workers=0, **options).scores
    found = load_model(home / "model").score(home / "store", **options)
    for column in ("balanced_accuracy", "trial_balanced_accuracy", "auc", "brier", "n_test"):
        assert found[column].item() == pytest.approx(fold[column].item(), abs=1e-5)


def test_a_personal_model_is_scored_beyond_its_calibration_and_a_source_is_marked(home, tmp_path):
    me = load_model(home / "personal")
    stream, right = me.stream(256), []
    for i, label in enumerate(LABELS):
        stream.gap(100 * i)
        right.append(
            stream.push(np.loadtxt(home / f"raw/s4-{label}-2.csv", delimiter=",", skiprows=1).T[1:]).label
            == label
        )
    found = me.score(home / "store", targets=[4, 1])
    assert found[["n_test", "marks"]].to_numpy().tolist() == [[36, ""], [72, "named like a source"]]
    assert found["accuracy"][0] == pytest.approx(np.mean(right))
    assert (
        f"{100 * np.mean(right):.1f}" in raytl("score", home / "personal", home / "store", "--targets", 4).out
    )
    me.save(tmp_path / "bare", keep_windows=False)
    assert (
        "may include the calibration" in raytl("score", tmp_path / "bare", home / "store", "--targets", 4).out
    )


def test_a_model_takes_its_labels_channels_and_bands_from_a_store(home):
    chosen = {"label": "low=-1;high=0,1", "channels": "AF8,TP9", "bands": "alpha,beta"}
    model = train(home / "store", method="tangent", exclude=4, workers=0, **chosen)
    fold = evaluate(home / "store", methods="tangent", targets=4, live=True, workers=0, **chosen).scores
    assert model.score(home / "store", targets=4)["brier"].item() == pytest.approx(
        fold["brier"].item(), abs=1e-5
    )


def test_what_cannot_be_scored_is_refused(home):
    assert "--calibration N" in refused("score", home / "model", home / "store")
    assert "calibrated already" in refused("score", home / "personal", home / "store", "--calibration", 3)
    assert "is none of -1, 0, 1" in refused("score", home / "personal", home / "store", "--label", "a=0;b=1")
    with pytest.raises(InputError, match=r"its bandpass is None, and \(1.0, 60.0\) in the model"):
        load_model(home / "personal").score(extract(home / "raw", pattern=PATTERN, workers=0))


def test_predict_labels_each_recording_of_a_folder(home, tmp_path):
    (folder := tmp_path / "later" / "day").mkdir(parents=True)
    for name in ("s4-0-2.csv", "s4-1-2.csv"):
        shutil.copy(home / "raw" / name, folder)
    (folder / "notes.md").write_text("No recording.")
    raytl("predict", home / "personal", folder.parent, "--out", tmp_path / "all.csv")
    raytl("predict", home / "personal", folder / "s4-1-2.csv", "--out", tmp_path / "one.csv")
    rows = read_csv(tmp_path / "all.csv")
    assert [row.pop("file") for row in rows] == ["day/s4-0-2.csv"] * 12 + ["day/s4-1-2.csv"] * 12
    assert rows[12:] == read_csv(tmp_path / "one.csv")
    assert "inside" in refused(
        "predict", home / "personal", folder, "--out", folder / "s4-0-2.csv", "--overwrite"
    )
    (folder / "broken.edf").write_text("0       nothing")
    assert "broken.edf" in refused("predict", home / "personal", folder, "--out", tmp_path / "more.csv")
    assert not (tmp_path / "more.csv").exists()
