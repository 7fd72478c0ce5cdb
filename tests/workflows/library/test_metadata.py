"""Ratings that come with arrays and Epochs."""

import numpy as np
import pandas as pd
import pytest

import raytl
from raytl.errors import InputError
from raytl.features.quality.tally import quality_lines, telling_class
from raytl.simulate import simulate_features
from tests.signals import NAMES

X, Y, SUBJECTS, TRIALS = simulate_features(3, n_classes=2, n_windows=6)
AROUSAL = (2.1 + 5 * Y + TRIALS / 10).astype(np.float32)
TABLE = pd.DataFrame({"subject": SUBJECTS, "arousal": AROUSAL, "clip": [f"film {t}" for t in TRIALS]})


@pytest.mark.parametrize("table", [TABLE, TABLE.assign(trial=TRIALS)], ids=["runs", "trials"])
def test_a_rule_on_metadata_scores_as_its_labels_do(table):
    store, how = raytl.extract(X, None, table), {"methods": "ms-stm", "calibration": 3}
    expected = raytl.evaluate(X, np.array(["low", "high"])[Y], SUBJECTS, **how).scores["auc"]
    for data in ([store], store.load()):
        assert raytl.evaluate(*data, label="arousal>5", **how).scores["auc"].equals(expected)
    _, y, metadata = store.load()
    assert (store.classes, set(y)) == ([], {""})
    assert list(metadata) == ["subject", "session", "trial", "time", "arousal", "clip"]
    assert metadata["arousal"].tolist() == [float(str(value)) for value in AROUSAL]
    assert metadata["trial"].tolist() == TRIALS.tolist()


def test_a_column_that_changes_within_a_trial_is_left_out_and_parts_none(caplog):
    metadata = raytl.extract(X, Y, TABLE.assign(row=range(len(X)))).load()[2]
    assert metadata["trial"].tolist() == TRIALS.tolist()
    assert "row" not in metadata
    assert "Left out the metadata row" in caplog.text
    with pytest.raises(InputError, match="y is None"):
        raytl.extract(X, None, SUBJECTS)
    with pytest.raises(InputError, match="column liking of metadata must have one entry per row"):
        raytl.extract(X, Y, {"subject": SUBJECTS, "liking": [1, 2]})


def test_trials_without_a_label_are_no_class_in_the_counts_of_faults():
    person = {
        "classes": {"": [90, 100], "a": [0, 100]},
        "faults": {"hum": 90},
        "channels": {},
        "dropped": False,
    }
    assert "By class: a 0.0%." in quality_lines({"1": person})
    assert telling_class([person]) is None
    assert "By class" not in str(quality_lines({"1": person | {"classes": {"": [90, 100]}}}))


@pytest.mark.parametrize("shape", ["array", "epochs and table", "epochs", "dict"])
def test_signals_keep_their_ratings(shape):
    import mne

    signals = 10 * np.random.default_rng(0).normal(size=(4, 4, 128))
    table = pd.DataFrame({"subject": [1, 1, 2, 2], "valence": [2.5, None, 7, 3]})
    epochs = mne.EpochsArray(signals * 1e-6, mne.create_info(list(NAMES), 128, "eeg"), verbose="error")
    rated = epochs.copy()
    with mne.use_log_level("error"):
        rated.metadata = table if shape == "epochs" else table[["valence"]]
    data = {
        "array": (signals, None, table),
        "epochs and table": (epochs, None, table),
        "epochs": [rated],
        "dict": {1: rated[:2], 2: rated[2:]},
    }[shape]
    metadata = raytl.extract(data, **({"sfreq": 128} if shape == "array" else {})).load()[2]
    assert list(metadata)[4:] == ["valence"]
    np.testing.assert_array_equal(metadata["valence"], table["valence"])
