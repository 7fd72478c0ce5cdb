"""Against real LSL outlets, which the `lsl` fixture keeps on this machine."""

import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from raytl.cli.live import open_new
from raytl.errors import InputError, RaytlError
from raytl.models import Stream, load_model
from raytl.models.lsl import inlet
from raytl.models.lsl.outlets import replay
from raytl.readers.options import ReadOptions
from tests.commands import raytl, read_csv, refused

CHANNELS = ["TP9", "AF7", "AF8", "TP10"]


@pytest.fixture(autouse=True)
def _short_searches(lsl, monkeypatch):
    monkeypatch.setattr(inlet, "SEARCH_SECONDS", 0.3)


@pytest.fixture
def beside():
    """Starts a function in a thread, and raises at the test's end what it raised."""
    with ThreadPoolExecutor() as pool:
        futures = []
        yield lambda *call, **keywords: futures.append(pool.submit(*call, **keywords))
        for future in futures:
            future.result()


@pytest.fixture
def signal(home):
    return np.loadtxt(home / "raw" / "s4-0-2.csv", delimiter=",", skiprows=1)[:, 1:]


def outlet_of(
    lsl, name, labels=CHANNELS, unit="microvolts", sfreq=256, kind="float32", type="EEG", source=None
):
    info = lsl.StreamInfo(name, type, len(labels), sfreq, kind, name if source is None else source)
    channels = info.desc().append_child("channels")
    for label in filter(None, labels):
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    return lsl.StreamOutlet(info)


def send(outlet, samples, numbers=None):
    assert outlet.wait_for_consumers(20)
    outlet.push_chunk(
        samples, (1000 + (np.arange(len(samples)) if numbers is None else numbers) / 256).tolist()
    )


def assert_rows_of_predict(home, recording, out):
    raytl("predict", home / "personal", recording, "--causal", "--out", out.with_name("file.csv"))
    live, file = read_csv(out), read_csv(out.with_name("file.csv"))
    assert list(live[0]) == list(file[0])
    for key in file[0]:
        ours, theirs = ([row[key] for row in rows] for rows in (live, file))
        if key in ("label", "quality"):
            assert ours == theirs
        else:
            np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), atol=1e-3)
    return live


def write_timed(path, numbers, samples):
    table = np.column_stack([numbers / 256, samples])
    np.savetxt(path, table, "%.6f", ",", header=",".join(["timestamps", *CHANNELS]), comments="")
    return path


def test_a_replayed_file_with_a_gap_and_a_dead_electrode_gets_the_rows_of_predict(
    home, signal, beside, tmp_path
):
    signal[2000:2700, 1] = 0
    kept = np.delete(np.arange(len(signal)), range(900, 1100))
    file = write_timed(tmp_path / "gap.csv", kept, signal[kept])
    beside(replay, [str(file)], "it's me", ReadOptions(), speed=100)
    said = raytl("live", home / "personal", "--lsl", "it's me", "--seconds", 12, "--out", tmp_path / "a.csv")
    rows = assert_rows_of_predict(home, file, tmp_path / "a.csv")
    assert [row["quality"] for row in rows].count("flat: AF7") == 2
    assert "TP9 ok, AF7 flat, AF8 ok, TP10 ok" in said.out
    assert "0.78 s of signal were lost, in 1 gap" in said.err


def test_a_stream_may_vanish_and_return_in_another_order_and_unit(lsl, home, signal, beside, tmp_path):
    numbers, out = np.r_[0:1280, 1792:3072], tmp_path / "a.csv"

    def headset():
        outlet = outlet_of(lsl, "flaky", ["EEG TP10", "AUX", "af8", "AF7", "TP9"], "volts", kind="double64")
        send(outlet, signal[:1280, [3, 0, 2, 1, 0]] * 1e-6)
        deadline = time.monotonic() + 20
        while not (out.exists() and len(read_csv(out)) == 5) and time.monotonic() < deadline:
            time.sleep(0.02)
        del outlet
        outlet = outlet_of(lsl, "flaky", ["TP9", "AF7", "af8", "EEG TP10", "AUX"], "-3")
        send(outlet, signal[1792:, [0, 1, 2, 3, 0]] * 1e-3, numbers[1280:])
        return outlet

    beside(headset)
    said = raytl("live", home / "personal", "--lsl", "flaky", "--seconds", 12, "--out", out)
    assert (
        len(assert_rows_of_predict(home, write_timed(tmp_path / "b.csv", numbers, signal[numbers]), out))
        == 10
    )
    assert "has stopped" in said.err
    assert "is back" in said.err


def test_ctrl_c_leaves_a_whole_file_and_results_are_published(
    lsl, home, signal, beside, tmp_path, monkeypatch
):
    outlet, push, heard = outlet_of(lsl, "eeg"), Stream.push, []

    def listen():
        results = lsl.StreamInlet(lsl.resolve_byprop("name", "labels", timeout=20)[0], recover=False)
        results.open_stream(20)
        send(outlet, signal[:768])
        heard.extend(results.pull_sample(20)[0] for _ in range(3))
        results.close_stream()
        send(outlet, signal[768:800], np.arange(768, 800))

    def interrupted(self, samples):
        if len(heard) == 3:
            raise KeyboardInterrupt
        return push(self, samples)

    monkeypatch.setattr(Stream, "push", interrupted)
    beside(listen)
    said = raytl(
        "live", home / "personal", "--lsl", "eeg", "--publish", "labels", "--out", tmp_path / "a.csv"
    )
    rows, classes = read_csv(tmp_path / "a.csv"), ["-1", "0", "1"]
    written = [[*(float(row[f"p_{k}"]) for k in classes), classes.index(row["label"]), 1] for row in rows]
    np.testing.assert_allclose(heard, written, atol=1e-6)
    assert "3 of 3 windows are ok" in said.err


def test_nothing_grows_with_the_length_of_a_stream(home, beside):
    beside(replay, [str(home / "raw" / "s4-0-2.csv")] * 20, "long", ReadOptions(), speed=400)
    headset, sizes = inlet.Headset("long", 20), []
    stream = load_model(home / "personal").stream(headset.sfreq, headset.channels)
    for piece in headset.pieces(240):
        stream.push(piece.samples)
        sizes.append(len(pickle.dumps([stream, headset.clock])))
    headset.close()
    assert headset.clock.time > 200
    assert sizes[-1] < max(sizes[: len(sizes) // 3 + 1]) + 500


def test_a_guided_calibration_keeps_its_recording_and_labels_a_later_one(home, beside, tmp_path):
    files = [str(home / "raw" / f"s4-{label}-1.csv") for label in (-1, 0, 1)]
    beside(replay, files, "me", ReadOptions(), speed=100, switch=6)
    schedule = ["--rounds", 2, "--block", 5, "--pause", 1]
    said = raytl("calibrate", home / "model", "--lsl", "me", *schedule, "--out", tmp_path / "me")
    prompts = [line.partition("NOW: ")[2] for line in said.out.splitlines() if "NOW" in line]
    assert prompts == [f"{label}, for 5 s" for label in (-1, 0, 1)] * 2
    assert "held-out trials" in said.out

    rows = read_csv(tmp_path / "me-recording-1.csv")
    original = np.loadtxt(files[2], delimiter=",", skiprows=1)[np.r_[256:1536, 1792:3072], 2]
    np.testing.assert_allclose(
        [float(row["AF7"]) for row in rows if row["label"] == "1"], original, atol=1e-4
    )
    again = load_model(home / "model").calibrate(tmp_path / "me-recording-1.csv", events=[])
    later = home / "raw" / "s4-0-2.csv"
    np.testing.assert_allclose(load_model(tmp_path / "me").predict(later).proba, again.predict(later).proba)


def test_a_rate_that_the_timestamps_contradict_gets_a_warning(lsl, home, signal, beside):
    beside(send, outlet := outlet_of(lsl, "slow", sfreq=128), signal[: 21 * 128])
    printed = raytl("live", home / "personal", "--lsl", "slow", "--seconds", 21)
    assert "states 128 Hz, but its timestamps give 256" in printed.err
    del outlet


def test_the_eeg_is_found_among_a_headsets_other_streams(lsl):
    others = [outlet_of(lsl, "Muse", "XYZ", type=kind, source="mine") for kind in ("PPG", "ACC", "GYRO")]
    with pytest.raises(InputError, match="is no EEG, but ACC, GYRO, PPG"):
        inlet.Headset("Muse", 0.01)
    others.append(outlet_of(lsl, "Muse", source="mine"))
    for name in ("Muse", "Muse", "mine"):
        with closing(inlet.Headset(name, 5)) as headset:
            assert headset.channels == CHANNELS


@pytest.mark.parametrize(("mine", "theirs"), [("mine", "theirs"), ("", "")])
def test_a_silent_or_vanished_stream_is_not_replaced_by_another_of_its_name(
    lsl, signal, caplog, monkeypatch, mine, theirs
):
    monkeypatch.setattr(inlet, "_SILENCE_SECONDS", 0.1)
    name = f"Muse {mine}"
    outlets = [outlet_of(lsl, name, source=mine), outlet_of(lsl, name, "XYZ", type="ACC", source=mine)]
    with closing(inlet.Headset(name, 5)) as headset:
        for vanished in (False, True):
            outlets = [*outlets[vanished:2], outlet_of(lsl, name, source=theirs)]
            assert list(headset.pieces(0.6)) == []
            assert not any(outlet.have_consumers() for outlet in outlets[-2:])
            assert "someone else's" in caplog.text
            if not vanished:
                send(outlets[0], signal[:64])
                assert next(headset.pieces()).samples.shape == (4, 64)
    assert "is back" not in caplog.text


def test_a_stream_without_a_rate_is_measured(lsl, home, signal, beside, tmp_path):
    beside(send, outlet := outlet_of(lsl, "no rate", sfreq=0), signal)
    said = raytl("live", home / "personal", "--lsl", "no rate", "--seconds", 12, "--out", tmp_path / "a.csv")
    assert "timestamps give 256 Hz" in said.err
    assert len(assert_rows_of_predict(home, home / "raw" / "s4-0-2.csv", tmp_path / "a.csv")) == 12
    del outlet
    beside(send, outlet := outlet_of(lsl, "sparse", sfreq=0), signal[:4], np.arange(4) * 999)
    assert "--sfreq" in refused("live", home / "personal", "--lsl", "sparse")
    del outlet


def test_a_full_disk_is_named_and_cuts_no_row(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with open_new(str(tmp_path / "a.csv")) as file:
        file.write(b"time,label\n")
        resource.setrlimit(resource.RLIMIT_FSIZE, (15, limits[1]))
        try:
            with pytest.raises(RaytlError, match=r"a\.csv.*rows so far are kept"):
                file.write(b"0.0,calm\n")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "a.csv").read_bytes() == b"time,label\n"


def test_streams_are_listed_and_unfit_ones_refused(lsl, home, tmp_path):
    outlets = [
        outlet_of(lsl, "nameless", [""] * 4),
        outlet_of(lsl, "markers", ["a"], sfreq=0, kind="string"),
        outlet_of(lsl, "other cap", ["O1", "O2"]),
        *(outlet_of(lsl, "twin") for _ in range(2)),
    ]
    assert ["nameless", "EEG", "4", "256"] in [line.split()[:4] for line in raytl("live").out.splitlines()]
    live = ["live", home / "personal", "--out", tmp_path / "a.csv", "--lsl"]
    assert "--names" in refused(*live, "nameless")
    assert "is no EEG" in refused(*live, "markers")
    assert "O1, O2, and lacks" in refused(*live, "other cap")
    assert "Several" in refused(*live, "twin")
    assert "found: markers, nameless" in refused(*live, "Nameless", "--wait", 0.2)
    assert "--seconds" in refused(*live, "nameless", "--seconds", 0)
    assert "--overwrite" in refused("calibrate", home / "model", "--lsl", "twin", "--out", home / "personal")
    assert not list(tmp_path.iterdir())
    del outlets


def test_without_pylsl_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert "pip install pylsl" in refused("live")
