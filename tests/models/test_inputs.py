"""Models that read more than one window's features: its samples, or the windows before it."""

import numpy as np
import pytest

from raytl.common.windows import Windows
from raytl.features.quality.imputer import ChannelImputer
from raytl.models import load_model
from raytl.storage.run import open_run
from raytl.storage.store import open_store
from tests.commands import raytl, refused
from tests.recordings import PATTERN

BRIEF = {"mups": ["--set", "steps=20", "--set", "episodes=1"], "r2g-stnn": ["--set", "steps=20"]}


@pytest.fixture(scope="module")
def store(home):
    raytl("extract", home / "raw", "--pattern", PATTERN, "--out", home / "signals", "--samples")
    return home / "signals"


@pytest.fixture(scope="module", params=list(BRIEF))
def personal(request, home, store):
    name = request.param
    raytl("train", store, "--out", home / name, "--method", name, "--exclude", 4, *BRIEF[name])
    raytl(
        "calibrate", home / name, home / "raw", "--pattern", "s4-{label}-1.csv", "--out", home / f"my-{name}"
    )
    return load_model(home / f"my-{name}")


@pytest.fixture
def recording(home):
    return np.loadtxt(home / "raw/s4-0-2.csv", delimiter=",", skiprows=1).T[1:]


def test_a_stream_in_small_chunks_equals_the_file_even_where_the_headset_is_off(personal, recording):
    recording[:, 1024:1536] = 0
    stream, whole = personal.stream(256), personal.predict(recording, sfreq=256, channels=personal.channels)
    parts = [stream.push(chunk).proba for chunk in np.array_split(recording, 31, axis=1)]
    assert whole.quality[4] != "ok"
    np.testing.assert_allclose(np.concatenate(parts), whole.proba, atol=1e-5)


def test_a_missing_channel_is_filled_in_as_one_that_is_left_out(personal, recording):
    lacking = personal.predict(recording[1:], sfreq=256, channels=personal.channels[1:])
    left_out = personal.predict(recording, sfreq=256, channels=personal.channels, without=["TP9"])
    np.testing.assert_allclose(lacking.proba, left_out.proba, atol=1e-5)


def test_a_lost_channels_samples_are_its_usual_mix_of_the_others():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(50, 3, 16))
    signals[:, 1] = 2 * signals[:, 0] - signals[:, 2]
    windows = Windows.of({"features": rng.normal(size=(50, 6)), "signal": signals})
    spoiled, imputer = signals.copy(), ChannelImputer.of(windows, linear=False)
    spoiled[:, 1] = np.nan
    filled = imputer.fill(windows.with_arrays(signal=spoiled), np.tile([False, True, False], (50, 1)))
    np.testing.assert_allclose(filled.arrays["signal"], signals, atol=0.02)
    assert not imputer.fill(windows, np.ones((50, 3), bool)).arrays["signal"].any()


def test_samples_change_nothing_for_the_other_methods(home, store, tmp_path):
    raytl("extract", home / "raw", "--pattern", PATTERN, "--out", tmp_path / "plain")
    found = []
    for i, source in enumerate([store, tmp_path / "plain"]):
        raytl("train", source, "--out", tmp_path / str(i), "--method", "tangent")
        found.append(load_model(tmp_path / str(i)).predict(home / "raw/s4-0-2.csv").proba)
    np.testing.assert_array_equal(*found)
    entry = open_store(store).entries["1"]
    assert open_store(store).read(entry.subject, ["signal"]).arrays["signal"].shape == (72, 4, 128)


def test_smoothing_by_trial_leaves_the_signal_alone(store, tmp_path):
    found, options = [], ["--method", "mups", "--set", "steps=1", "--set", "episodes=0"]
    for i, smooth in enumerate(["none", "trial:lds"]):
        scope = ["--targets", 1, "--calibration", 4, "--no-report", "--smooth", smooth]
        raytl("evaluate", store, "--out", tmp_path / str(i), *options, *scope)
        found.append((run := open_run(tmp_path / str(i))).fold(run.rows[0])["proba"])
    np.testing.assert_array_equal(*found)
    assert "Leave out `trial:`" in refused(
        "train", store, "--out", tmp_path / "m", *options, "--smooth", "trial:lds"
    )


def test_a_store_without_samples_is_refused_with_the_fix(home, tmp_path):
    for command in (["train"], ["evaluate", "--calibration", 4]):
        assert "with --samples" in refused(
            *command, home / "store", "--out", tmp_path / "x", "--method", "mups"
        )
    (tmp_path / "table.csv").write_text(
        "who,label,a,b\n" + "".join(f"{i % 2},{i // 4},{i}.5,{i * i}.1\n" for i in range(8))
    )
    columns = ["--subject-column", "who", "--label-column", "label"]
    assert "--samples needs signals" in refused(
        "extract", tmp_path / "table.csv", "--out", tmp_path / "s", *columns, "--samples"
    )
