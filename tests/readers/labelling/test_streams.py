"""Streams of markers beside the EEG of an XDF file."""

import numpy as np
import pytest

from raytl.errors import InputError
from tests.exports import MARKED, ROWS, SIGNAL, UNIX, pulses, read_folder, trials_of, write_xdf
from tests.signals import NAMES

START = 5000
EEG = ({"type": "EEG", "nominal_srate": 256}, [{"label": n} for n in NAMES], START + ROWS / 256, SIGNAL.T)


def markers(times, rows, labels=(), rate=0, name=None):
    settings = {"type": "Markers", "nominal_srate": rate} | ({"name": name} if name else {})
    rows = [row if isinstance(row, list) else [row] for row in rows]
    return settings, [{"label": label} for label in labels], START + np.array(times, float), rows


def read(tmp_path, *streams, events=(), **options):
    write_xdf(tmp_path / "a-calm.xdf", EEG, *streams)
    return read_folder(tmp_path, events=list(events), **options)[1]


@pytest.mark.parametrize("shift", [-UNIX, -30, 30, UNIX])
def test_markers_on_another_clock_are_refused(tmp_path, shift):
    with pytest.raises(InputError, match=r"stream 2.*outside the signal.*another clock"):
        read(tmp_path, markers([1 + shift, 5 + shift], [1, 2]))
    assert trials_of(read_folder(tmp_path)[1]) == [("calm", 8)]


def test_a_film_may_begin_before_the_signal_but_far_markers_are_named(tmp_path):
    assert trials_of(read(tmp_path, markers([-20], ["film"]))) == [("film", 8)]
    assert "on another clock" in read(tmp_path, markers([-20, 5], [1, 2])).notes[0]


@pytest.mark.parametrize("events", [(), (1, 2)])
@pytest.mark.parametrize("blinks", [markers([2, 3.3, 6], [1, 1, 1]), markers([-UNIX, 2], ["blink"] * 2)])
def test_another_stream_neither_starts_nor_ends_a_trial(tmp_path, blinks, events):
    person = read(tmp_path, blinks, markers([1, 5], [1, 2]), events=events)
    assert trials_of(person) == MARKED
    assert "stream 2" in person.notes[0]


def test_two_streams_that_may_hold_the_labels(tmp_path):
    streams = markers([1, 4, 5], ["joy", "end", "fear"]), markers([2, 3], ["left", "right"])
    with pytest.raises(InputError, match=r"several streams.*joy.*left.*--events"):
        read(tmp_path, *streams)
    assert trials_of(read(tmp_path, *streams, events=["joy", "fear"])) == [("joy", 3), ("fear", 3)]
    streams = markers([1], ["joy"]), markers([2, 5], ["start", "fear"])
    assert trials_of(read(tmp_path, *streams, events=["joy", "fear"])) == [("joy", 4), ("fear", 3)]


def test_a_program_that_was_started_again_is_one_source(tmp_path):
    streams = markers([1, 3], [1, 2], name="task"), markers([5], [1], name="task")
    assert trials_of(read(tmp_path, *streams)) == [("1", 2), ("2", 2), ("1", 3)]


@pytest.mark.parametrize("rate", [0, 1, 256])
@pytest.mark.parametrize("kind", [float, str])
def test_the_stated_rate_does_not_count(tmp_path, rate, kind):
    def trials(times, values, **options):
        return trials_of(read(tmp_path, markers(times, list(map(kind, values)), rate=rate), **options))

    assert trials([1, 3, 5], [1, 1, 0]) == [("1", 2), ("1", 2), ("0", 3)]
    assert trials([1, 1.01, 1.1, 5, 5.01, 5.1], [1, 1, 0, 2, 2, 0]) == MARKED
    assert trials(ROWS / 256, pulses(width=3)) == MARKED
    for step in (0.1, 0.5, 1):
        sent = np.arange(1, 8, step).round(3)
        assert trials(sent, 1 + (sent >= 5)) == MARKED
    sent = np.arange(0, 8, 0.125)
    held = np.select([sent < 1, sent < 4, sent < 5], [0, 1, 0], 2)
    assert trials(sent, held) == trials(sent[held > 0], held[held > 0]) == [("1", 3), ("2", 3)]
    assert trials(range(1, 8), [1] * 7, event_duration=1) == [("1", 1)] * 7


def test_a_state_of_0_is_a_class_only_if_it_is_named(tmp_path):
    stream = markers(np.arange(32) / 4, [0] * 12 + [1] * 20)
    assert "state 0" in read(tmp_path, stream).notes[0]
    assert trials_of(read(tmp_path, stream, events=[0, 1])) == [("0", 3), ("1", 5)]


@pytest.mark.parametrize(
    ("labels", "rows"),
    [
        (["MarkerTime", "MarkerValue", "CurrentTime"], [[UNIX, 1, UNIX], [UNIX + 512, 2, UNIX + 512]]),
        ([], [[5001.125, 1], [5005.125, 2]]),
        (["trial", "code"], [[7, 1], [8, 2]]),
        ([], [["stimulus", "1"], ["stimulus", "2"]]),
        (["1", "2"], [[1, 0], [0, 1]]),
    ],
)
def test_the_marker_among_several_channels(tmp_path, labels, rows):
    assert trials_of(read(tmp_path, markers([1, 5], rows, labels))) == MARKED


def test_the_user_chooses_among_the_channels(tmp_path):
    stream = markers([1, 5], [["a", "1"], ["b", "2"]], ["clip", "mood"])
    assert trials_of(read(tmp_path, stream, events=[1, 2])) == MARKED
    assert trials_of(read(tmp_path, stream, label_column="Mood")) == MARKED
