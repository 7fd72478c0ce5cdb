import gzip

import pytest

from raytl.errors import InputError
from tests.exports import MARKED, ROWS, SIGNAL, assert_signal, pulses, read_folder, trials_of, write_xdf
from tests.signals import NAMES, noise

TIMES = 5000 + ROWS / 256
MARKERS = ({"type": "Markers"}, [], [5001.0, 5005.0], [["1.0"], ["2"]], 300)


def eeg(times=TIMES, signal=SIGNAL, unit="microvolts", **settings):
    channels = [{"label": name, "unit": unit, "type": "EEG"} for name in NAMES]
    return {"type": "EEG", "nominal_srate": 256} | settings, channels, times, signal.T


@pytest.mark.parametrize(
    "markers",
    [
        MARKERS,
        ({"type": "Markers"}, [], [5001.0, 5005.0], [[1], [2]]),
        ({"type": "Trigger", "nominal_srate": 256}, [], TIMES, pulses(width=3)[:, None]),
    ],
    ids=["text from another clock", "numbers", "regular"],
)
def test_markers_and_other_streams(tmp_path, markers):
    motion = ({"type": "ACC", "nominal_srate": 64}, [], TIMES[::4], noise(8, 64, 3).T)
    path = write_xdf(tmp_path / "a-calm.xdfz", motion, markers, eeg(signal=SIGNAL / 1e6, unit="volts"))
    path.write_bytes(gzip.compress(path.read_bytes(), 1))
    plan, person = read_folder(tmp_path, events=[])
    assert (plan.format, plan.layout.channels, trials_of(person)) == ("xdf", NAMES, MARKED)
    assert_signal(person, signal=SIGNAL[:, 256:])


def test_a_short_loss_and_a_wrong_rate(tmp_path):
    kept = ROWS // 12 != 50
    write_xdf(tmp_path / "a-calm.xdf", eeg(TIMES[kept], SIGNAL[:, kept], nominal_srate=500))
    _, person = read_folder(tmp_path)
    assert "should be 500 Hz, but its timestamps give 256 Hz" in person.notes[0]
    assert_signal(person, signal=SIGNAL[:, kept], cuts=[600])


def test_markers_keep_to_the_samples_of_an_amplifier_that_runs_fast(tmp_path):
    times = 5000 + ROWS / 258
    write_xdf(tmp_path / "a-calm.xdf", eeg(times), ({"type": "Markers"}, [], times[[1280]], [["go"]]))
    assert_signal(read_folder(tmp_path, events=[])[1], signal=SIGNAL[:, 1280:])


def test_two_people_in_one_file(tmp_path):
    write_xdf(tmp_path / "a-calm.xdf", eeg(signal=SIGNAL * 2), eeg(name="Ben"))
    with pytest.raises(InputError, match=r"2 streams of EEG.*Ben.*--signal"):
        read_folder(tmp_path)
    assert_signal(read_folder(tmp_path, signal="ben")[1])


def test_a_truncated_file(tmp_path):
    path = write_xdf(tmp_path / "a-calm.xdf", eeg())
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="truncated"):
        read_folder(tmp_path)


def test_a_file_that_is_cut_anywhere_after_its_samples_gives_them_all(tmp_path):
    path = write_xdf(tmp_path / "a-calm.xdf", MARKERS, eeg())
    whole = path.read_bytes()
    assert not read_folder(tmp_path)[1].notes
    for content in [*(whole[:-n] for n in (1, 20, *range(46, 58), 70, 115)), whole[:-57] + bytes(99)]:
        path.write_bytes(content)
        _, person = read_folder(tmp_path)
        assert "footer is missing or cut off" in person.notes[0]
        assert_signal(person)


@pytest.mark.parametrize(
    ("about", "size"),
    [([{"unit": "-3"}] * 4, 1e3), ([{"units": "0"}] * 4, 1e6), ([{"unit": "mV"}, {}, {}, {}], 1e3)],
)
def test_a_unit_means_what_it_does_live(tmp_path, about, size):
    settings, _, times, samples = eeg(signal=SIGNAL / size)
    channels = [{"label": name} | one for name, one in zip(NAMES, about, strict=True)]
    write_xdf(tmp_path / "a-calm.xdf", (settings, channels, times, samples))
    plan, person = read_folder(tmp_path)
    assert not plan.notes
    assert_signal(person)


def test_the_eeg_among_streams_of_one_name_needs_no_rate(tmp_path):
    motion = ({"name": "Muse", "type": "ACC", "nominal_srate": 64}, [], TIMES[::4], noise(8, 64, 3).T)
    write_xdf(tmp_path / "a-calm.xdf", motion, eeg(name="Muse", nominal_srate=0))
    assert_signal(read_folder(tmp_path, signal="Muse")[1])
