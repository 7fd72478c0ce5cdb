"""What a model does with bad signal: in files, in streams and in a store."""

import json
import pickle
import tarfile

import numpy as np
import pytest

from benchmarks import quality_spoilers as spoil
from raytl import extract, train
from raytl.common.packed import pack, unpack
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.quality.imputer import ChannelImputer
from raytl.models import load_model
from raytl.storage.store import open_store
from tests.commands import raytl, refused
from tests.recordings import PATTERN, write_recording
from tests.shared import ROOT

CHANNELS = ["TP9", "AF7", "AF8", "TP10"]


def signal_of(home, label=0, trial=2):
    return np.loadtxt(home / "raw" / f"s4-{label}-{trial}.csv", delimiter=",", skiprows=1).T[1:]


def spoiled(home):
    signal, rng = signal_of(home), np.random.default_rng(0)
    for second, spoiler, size in [(3, spoil.dead, 0), (6, spoil.blinks, 300), (9, spoil.unit, 1e-6)]:
        part = np.s_[:, second * 256 : (second + 1) * 256]
        signal[part] = spoiler(signal[part], 256, size, 1, rng)
    signal[3, 11 * 256 + 9] = np.nan
    return signal


def test_spoiled_windows_keep_their_rows_and_lose_their_confidence(home, caplog):
    model, signal = load_model(home / "personal"), spoiled(home)
    clean, result = (model.predict(x, sfreq=256, causal=True) for x in (signal_of(home), signal))
    time, label, proba = result
    assert time.tolist() == list(range(12))
    assert result.quality[[3, 11]].tolist() == ["flat: AF7", "missing: TP10"]
    assert "AF7" in result.quality[6]
    flagged = result.quality != "ok"
    np.testing.assert_allclose(proba[flagged], 1 / 3, atol=1e-3)
    np.testing.assert_allclose(proba[:3], clean.proba[:3], atol=1e-5)
    assert label.tolist() == [model.classes[k] for k in proba.argmax(axis=1)]
    assert pickle.loads(pickle.dumps(result))._replace(time=None).quality.tolist() == result.quality.tolist()

    caplog.clear()
    stream = model.stream(256)
    parts = [stream.push(chunk) for chunk in [[], *np.array_split(signal, 50, axis=1), np.empty((0, 4))]]
    assert np.concatenate([part.quality for part in parts]).tolist() == result.quality.tolist()
    np.testing.assert_allclose(np.concatenate([part.proba for part in parts]), proba, atol=1e-4)
    assert caplog.text.count("At 3 s, flat: AF7") == 1
    assert "--without AF7" in caplog.text


def test_a_stream_in_volts_says_so_and_leaves_no_trace_in_the_smoothing(home, caplog):
    model, signal = load_model(home / "personal"), signal_of(home)
    stream = model.stream(256)
    assert set(stream.push(signal * 1e-6).quality) == {"wrong unit"}
    assert "Check --unit" in caplog.text
    stream.gap(20)
    np.testing.assert_allclose(stream.push(signal).proba, model.stream(256).push(signal).proba, atol=1e-6)
    with pytest.raises(InputError, match="Transpose"):
        stream.push(signal.T)


def test_a_signal_of_ordinary_size_can_still_be_unusual(home):
    signal = signal_of(home)
    signal[2] = 12 * np.sin(2 * np.pi * 10 * np.arange(signal.shape[1]) / 256)
    assert set(load_model(home / "personal").predict(signal, sfreq=256).quality) == {"unusual: AF8"}


def test_predict_writes_to_standard_output(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    predict = ["predict", home / "personal", home / "raw" / "s4-0-2.csv", "--out"]
    said = raytl(*predict, "-")
    assert not list(tmp_path.iterdir())
    raytl(*predict, "a.csv")
    assert said.out == (tmp_path / "a.csv").read_text()
    assert "12 of 12 windows are ok" in said.err


def test_a_personal_model_of_format_1_names_faults_and_keeps_its_predictions(tmp_path, caplog):
    with tarfile.open(ROOT / "tests" / "released" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, [m for m in archive if "-pooled/" in m.name], filter="data")
    model = load_model(next(tmp_path.glob("models/*/personal")))
    signal = np.random.default_rng(0).normal(scale=10, size=(4, 1024))
    signal[0, 256:512], signal[1, 512:768] = 0, signal[1, 512:768] * 30
    for result in (model.predict(signal, sfreq=256), model.stream(256).push(signal)):
        assert result.time.tolist() == [0, 2, 3]
        assert result.quality.tolist() == ["ok", "muscle: AF7", "ok"]
        assert result.proba[1].max() > 0.4
    assert "flat: TP9" in caplog.text
    assert "Calibrate again" in caplog.text


@pytest.mark.parametrize("method", ["calibration-only", "tangent"])
def test_one_electrode_may_be_absent_dead_or_left_out(home, tmp_path, method):
    raytl("train", home / "store", "--method", method, "--exclude", 4, "--out", tmp_path / "model")
    for kind in ("dead", "absent"):
        (tmp_path / kind).mkdir()
        for label in (-1, 0, 1):
            signal, file = signal_of(home, label, 1), tmp_path / kind / f"s4-{label}-1.csv"
            if kind == "dead":
                write_recording(file, spoil.dead(signal, 256, 0.5, 1, np.random.default_rng(0)))
            else:
                write_recording(file, signal[[0, 2, 3]], "timestamps,TP9,AF8,TP10")
    results, later = [], home / "raw" / "s4-0-2.csv"
    for folder, *options in [
        [tmp_path / "dead"],
        [tmp_path / "absent"],
        [home / "raw", "--channels", "tp9,AF8,TP10"],
    ]:
        options += ["--pattern", "s4-{label}-1.csv", "--out", tmp_path / "me", "--overwrite"]
        said = raytl("calibrate", tmp_path / "model", folder, *options)
        assert "without AF7" in said.err
        assert "Bad channels: AF7 (left out)" in said.out
        results.append(load_model(tmp_path / "me").predict(later))
        np.testing.assert_allclose(results[-1].proba, results[0].proba, atol=1e-3)
    assert results[0].channel_quality[0].tolist() == ["ok", "unused", "ok", "ok"]
    assert np.mean(results[0].label == "0") > 0.5

    whole = load_model(tmp_path / "model").calibrate(home / "raw", pattern="s4-{label}-1.csv")
    left_out, three = whole.predict(later, without=["AF7"]), signal_of(home)[[0, 2, 3]]
    live = whole.stream(256, ["TP9", "AF8", "TP10"]).push(three)
    np.testing.assert_allclose(live.proba, left_out.proba, atol=1e-3)
    dead = whole.predict(spoil.dead(signal_of(home), 256, 0.5, 1, np.random.default_rng(0)), sfreq=256)
    assert dead.label.tolist() == left_out.label.tolist()
    predict = ["predict", tmp_path / "me", later, "--out", "-", "--without"]
    assert "can do without 1 of its 4" in refused(*predict, "TP9")
    assert "Did you mean 'TP9'" in refused(*predict, "TP99")


def test_a_filled_channel_is_the_regression_on_the_others_and_its_covariances_are_positive():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(3, 3)) @ rng.normal(size=(400, 3, 50))
    matrices, X = samples @ samples.transpose(0, 2, 1), rng.normal(size=(400, 3))
    X[:, 1] = 5 + X[:, 0] - 2 * X[:, 2]
    rows = np.hstack([X, matrices[:, *np.triu_indices(3)]])
    broken = np.where(np.isin(np.arange(9), [1, 4, 6, 7]), np.nan, rows)
    whole, lacking = (
        Windows.of(unpack(each, {"features": (3,), "covariances": (1, 6)})) for each in (rows, broken)
    )
    filled = pack(
        ChannelImputer.of(whole, linear=False).fill(lacking, np.tile([False, True, False], (400, 1))).arrays
    )
    np.testing.assert_allclose(filled[np.isfinite(broken)], rows[np.isfinite(broken)])
    assert np.std(filled[:, 1] - X[:, 1]) < 0.12 * np.std(X[:, 1])
    rebuilt = np.zeros_like(matrices)
    rebuilt[:, *np.triu_indices(3)] = filled[:, 3:]
    assert np.linalg.eigvalsh(rebuilt, "U").min() > 0
    np.testing.assert_allclose(filled[:, 3:].mean(axis=0), rows[:, 3:].mean(axis=0), rtol=0.05, atol=1)


def test_extract_reports_quality_and_may_drop_what_is_bad(home, tmp_path):
    (raw := tmp_path / "raw").mkdir()
    for label in (-1, 0, 1):
        signal = signal_of(home, label)
        if label == 1:
            signal[:, 768:] = spoil.muscle(signal[:, 768:], 256, 60, 2, np.random.default_rng(0))
        write_recording(raw / f"s4-{label}-1.csv", signal)
    extract = ["extract", raw, "--pattern", PATTERN, "--out", tmp_path / "store"]
    said = raytl(*extract).err
    for part in (
        "9 of 36",
        "subject: 4 25.0%",
        "class: 1 75.0%",
        "channel: AF8 25.0%",
        "class 1 can be told",
    ):
        assert part in said
    store = open_store(tmp_path / "store")
    assert store.coverage() is None
    assert "drop_bad" not in store.header["recipe"]
    assert "drop_bad" in refused(*extract, "--drop-bad")
    raytl(*extract, "--drop-bad", "--overwrite")
    assert open_store(tmp_path / "store").coverage() == {"all": 0.75, "classes": {"-1": 1, "0": 1, "1": 0.25}}
    assert json.loads(raytl("inspect", tmp_path / "store", "--json").out)["windows_per_class"]["1"] == 3


def test_notes_of_one_kind_share_a_line(home, tmp_path):
    for subject in (1, 2, 3):
        signal = signal_of(home)
        signal[int(subject == 3), : 256 * subject] = 0
        write_recording(tmp_path / f"s{subject}-0-1.csv", signal)
    said = raytl("extract", tmp_path, "--pattern", PATTERN, "--out", tmp_path / "store").err
    assert "1 of 12 windows, flat or not finite in TP9. Likewise 1 more, in subject(s) 2." in said
    assert "3 of 12 windows, flat or not finite in AF7.\n" in said


@pytest.fixture(scope="module")
def on_covariances(home):
    model = train(home / "store", exclude=4, workers=0)
    return model.calibrate(home / "raw", pattern="s4-{label}-1.csv")


@pytest.mark.parametrize("size", [3e3, 1e5, 1e11, 1e21, 1e200])
def test_after_a_pop_a_window_keeps_its_label_or_is_not_called_ok(home, on_covariances, size):
    signal = signal_of(home, 0)
    clean, spoiled = on_covariances.stream(256).push(signal), signal.copy()
    spoiled[1, 3 * 256 - 40] = size
    stream = on_covariances.stream(256)
    parts = [stream.push(chunk) for chunk in np.split(spoiled, 12, axis=1)]
    labels, quality = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("label", "quality")
    )
    assert quality.tolist() == on_covariances.predict(spoiled, sfreq=256).quality.tolist()
    assert ("ok" in quality[2], quality[3] == "ok") == (False, size > 1e12)
    assert labels[quality == "ok"].tolist() == clean.label[quality == "ok"].tolist()


def test_a_window_that_only_the_filters_spoil_is_called_ringing(home):
    store = extract(home / "raw", pattern=PATTERN, workers=0)
    model, signal = train(store, method="tangent", workers=0), signal_of(home, 0)
    signal[1, 3 * 256 - 3] = 1e4
    assert model.predict(signal, sfreq=256).quality[3] == "ringing: AF7"
    signal[1, 3 * 256 - 3] = 1e21
    assert len(extract(signal[None], ["a"], [1], sfreq=256).load()[1]) == 11
