"""Events from an LSL stream of markers. Its stated rate is often wrong, so only its timestamps count."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from raytl.readers.labelling.events import Wanted
from raytl.readers.labelling.markers import NO_MARKER, are_times, number_name
from raytl.readers.options import ReadOptions
from raytl.readers.stream_info import StreamInfo
from raytl.readers.text.decoding import key, plain_name

_ECHO = 0.25  # seconds within which a repeated marker is the same event
_HELD = 2.0  # seconds: a value that is sent at shorter intervals, and for longer, is a state
_ASIDE = re.compile(r"time|stamp|clock|index|count|duration|latency|number")
_VALUE = re.compile(r"value|label|class|condition|code|name")


class Mark(NamedTuple):
    time: float  # on the recorder's clock
    duration: float
    name: str


class _Run(NamedTuple):
    first: float
    last: float
    name: str


def marks_in(
    stream: StreamInfo, stamps: np.ndarray, values: Any, options: ReadOptions, notes: list[str]
) -> list[Mark]:
    """One mark for each event, however often the stream sent it."""
    sound = np.abs(stamps) < 1e18
    if not stream.labels or not sound.any():
        return []
    times, wanted = stamps[sound], Wanted(options.events)
    names = _names(stream, np.asarray(values, object if stream.is_text else None)[sound], options)
    repeats = names[1:] == names[:-1]
    step = float(np.median(np.diff(times)[repeats])) if repeats.any() else np.inf
    # Where each marker has a duration of about that step, the repeats are trials of their own.
    is_state = repeats.sum() >= max(4, 0.6 * len(repeats)) and step <= _HELD
    is_state &= step < 0.8 * (options.event_duration or np.inf)
    gap = max(3 * step, _HELD / 2) if is_state else _ECHO
    goes_on = repeats & (np.diff(times) <= gap)
    starts = np.flatnonzero(np.r_[True, ~goes_on])
    runs = list(
        map(_Run, times[starts].tolist(), times[np.r_[starts[1:], len(times)] - 1].tolist(), names[starts])
    )

    idle = {run.name for run in runs if run.name.casefold() in ("0", *NO_MARKER)}
    pulses = [after.first - run.first for run, after in pairwise(runs) if after.name in idle - {run.name}]
    if not (is_state or (pulses and median(pulses) < 2 * _ECHO)):
        idle = set()
    idle = {"", *(name for name in idle if not wanted.find(name))}
    marks = []
    for run, after in pairwise([*runs, _Run(np.inf, np.inf, "")]):
        # A state lasts until the next one, unless the stream falls idle or silent before that.
        stops = (
            is_state
            and run.last - run.first >= _HELD
            and (after.name in idle or after.first - run.last > gap)
        )
        if run.name not in idle:
            marks.append(
                Mark(run.first, min(run.last + step, after.first) - run.first if stops else 0.0, run.name)
            )
    if (
        any(mark.duration for mark in marks)
        and any(r.name == "0" and r.last - r.first >= _HELD for r in runs)
        and "0" in idle
    ):
        notes.append(
            f"the state 0 of stream {stream.name[:40]!r} is no trial. If it is a class, name it in --events."
        )
    return marks


def _names(stream: StreamInfo, values: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Each sample's marker. Of several channels, the one that the user named has it, or the likeliest."""
    channels = []
    for column in values.T:
        found, positions = np.unique(column.astype(str) if stream.is_text else column, return_inverse=True)
        spelled = [plain_name(one) if stream.is_text else number_name(one) for one in found.tolist()]
        channels.append(np.array(spelled, object)[positions])
    wanted, titles = Wanted(options.events), [key(label) for label in stream.labels]
    held = [set(channel) - {"", "0"} for channel in channels]
    if len(held) > 1 and all(titles) and all(len(names) < 2 for names in held):
        active = np.array([(channel != "") & (channel != "0") for channel in channels])
        if active.sum(axis=0).max() == 1 and len(set().union(*held)) == 1 and active.any(axis=1).sum() > 1:
            # Each kind of event has a channel of its own, which is only ever on or off.
            return np.where(active.any(axis=0), np.array(stream.labels, object)[active.argmax(axis=0)], "")

    def merit(index: int) -> tuple[int, ...]:
        return (
            bool(options.label_column) and titles[index] == key(options.label_column or ""),
            not are_times(held[index]),
            not _ASIDE.search(titles[index]),
            sum(bool(wanted.find(name)) for name in held[index]),
            bool(_VALUE.search(titles[index])),
            len(held[index]) > 1,
            not _counts(channels[index].tolist()),
        )

    return channels[max(range(len(channels)), key=merit)]


def _counts(names: Sequence[str]) -> bool:
    """Whether these are numbers that only rise, as those of the trials do."""
    try:
        return len(names) > 2 and bool((np.diff(np.array(names, float)) > 0).all())
    except ValueError:
        return False
