"""A manifest that gives each file's sampling rate."""

import numpy as np
import pytest

from raytl.errors import InputError
from tests.commands import raytl
from tests.signals import NAMES, extract_one, features_of, noise, plan_of, write_edf, write_rows


def manifest(folder, *rows, column="sfreq"):
    return write_rows(folder / "list.csv", ["path", "subject", "label", column], *rows)


@pytest.mark.parametrize("column", ["sfreq", "Sampling rate (Hz)"])
def test_each_file_is_read_at_its_own_rate(tmp_path, column):
    signals = {rate: noise(3, rate) for rate in (128, 200, 256)}
    for rate, signal in signals.items():
        write_rows(tmp_path / f"{rate}.csv", NAMES, *signal.T.round(4).tolist())
    rows = [["128.csv", 1, "a", 128], ["200.csv", 1, "b", "200 Hz"], ["256.csv", 1, "c", ""]]
    person = extract_one(manifest(tmp_path, *rows, column=column), sfreq=256)
    expected = [features_of(signal, rate) for rate, signal in signals.items()]
    np.testing.assert_allclose(person.X, np.concatenate(expected), atol=1e-3)
    assert "200 Hz" in raytl("extract", tmp_path / "list.csv", "--sfreq", 256, "--dry-run").out
    assert not any(trial.metadata for trial in person.trials)


def test_a_wrong_rate_is_refused_and_a_new_one_extracts_again(tmp_path):
    write_edf(tmp_path / "a.edf", noise())
    np.savez(tmp_path / "b.npz", data=noise(), channels=NAMES)
    for rate, message in ((256, "says 128 Hz, not 256. Correct the manifest"), ("fast", "line 2: 'fast'")):
        with pytest.raises(InputError, match=message):
            plan_of(manifest(tmp_path, ["a.edf", 1, "a", rate]))
    with pytest.raises(InputError, match="Give a file one rate"):
        plan_of(manifest(tmp_path, ["b.npz", 1, "a", 128], ["b.npz", 1, "b", 200]))
    one, other = (plan_of(manifest(tmp_path, ["b.npz", 1, "a", rate])).subjects[0] for rate in (128, 200))
    assert one.identity != other.identity
    speech = manifest(tmp_path, ["a.edf", 1, "a", "fast"], column="rate")
    assert extract_one(speech).trials[0].metadata == {"rate": "fast"}
