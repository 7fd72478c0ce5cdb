"""Events from a column or a channel that has a value for every sample."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import groupby, pairwise
from operator import and_
from statistics import median
from typing import NamedTuple

import numpy as np

from raytl.common.naming import listed
from raytl.errors import unknown
from raytl.readers.base import Entry, Event, Recording, Request
from raytl.readers.channels import is_other_signal, is_scalp_position
from raytl.readers.columns import Columns, is_marker, is_person
from raytl.readers.labelling.events import needs_labels
from raytl.readers.text.decoding import key
from raytl.readers.timing.timeline import time_of

MOST_SPARE = 16  # channels to search for markers, where none is named so
_PULSE = 0.5  # seconds: a value that is held for longer is a state
_ALL_HIGH = (0xFF, 0xFFFF, -1)
NO_MARKER = ("none", "null", "n/a", "na", "<na>", "nil", "false", "[]", "-", "no event", "no marker")
_MOST_CLASSES = 20

Changes = list[tuple[int, str]]  # each row where the value changes, and the new value


class _Run(NamedTuple):
    first: int
    length: int
    name: str


def number_name(value: float) -> str:
    """A marker that is a number, without idle decimals. NaN is no marker."""
    return f"{value + 0.0:.15g}" if np.isfinite(value) else ""


def changes_in(values: np.ndarray) -> Changes | None:
    """The changes in a channel of numbers, or None if it moves too much to hold markers."""
    values = np.where(np.isfinite(values), values, np.inf)
    rows = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    if is_too_lively(len(rows), len(values)):
        return None
    return list(zip(rows.tolist(), map(number_name, values[rows].tolist()), strict=True))


def is_too_lively(n_changes: int, n_rows: int) -> bool:
    return n_changes > 100 + n_rows / 10


def trigger_events(values: np.ndarray, recording: Recording) -> list[Event]:
    """The events of a trigger channel. Only 16 bits count: BioSemi keeps its status in the rest."""
    codes = np.round(np.clip(np.nan_to_num(values), -(2**40), 2**40)).astype(np.int64) & 0xFFFF
    changes = changes_in(codes)
    return _events(_runs(changes, len(codes)), False, recording) if changes else []


def trigger_channels(names: Sequence[str], request: Request) -> list[int]:
    """The channel that the user named, or else those that are named as markers, a marker's type last."""
    keys, named = [key(name) for name in names], key(request.options.label_column or "")
    if named and named in keys:
        return [keys.index(named)]
    found = [index for index, name in enumerate(keys) if is_marker(name) or name == "status"]
    return sorted(found, key=lambda index: "type" in keys[index])


def are_times(names: Iterable[str]) -> bool:
    """Whether markers are rather Unix times or measured values, which some programs send beside them."""
    found = set(names) - {"", "0"}
    return bool(found) and all(
        re.fullmatch(r"[0-9]{9,}(\.[0-9]+)?|[0-9.]+e\+[0-9]+|[0-9]+\.[0-9]{3,}", name) for name in found
    )


def with_intervals(events: list[Event], numbers: Changes | None, recording: Recording) -> list[Event]:
    """EmotivPRO numbers its markers, and repeats one under the negative number where its interval ends."""
    marks = [
        (time_of(recording.segments, row, recording.sfreq), int(name))
        for row, name in numbers or ()
        if re.fullmatch(r"-?[1-9][0-9]{0,9}", name)
    ]
    ends = {-number: time for time, number in marks if number < 0}
    if not ends or not events:
        return events
    events = sorted(events, key=lambda event: event.onset)
    found = {event.onset: event for event in events}
    for time, number in marks:
        place = bisect_right(events, time, key=lambda event: event.onset)
        if number < 0:
            found.pop(time, None)
        # A start in the sample after an end of the same value shows as no change in the values.
        elif (
            ends.get(number, time) > time and place and time - events[place - 1].onset < 2.5 / recording.sfreq
        ):
            found[time] = events[place - 1]._replace(onset=time, duration=ends[number] - time)
    return list(found.values())


def merged(sources: Iterable[list[Event]]) -> list[Event]:
    """Several columns may describe one event. The first gives its name, and the others further names."""
    found: dict[float, Event] = {}
    for event in (event for events in sources for event in events):
        first = found.setdefault(event.onset, event)
        if first is not event:
            found[event.onset] = first._replace(also=(*first.also, event.name))
    return list(found.values())


def column_events(
    changes: dict[int, Changes],
    columns: Columns,
    n_rows: int,
    recording: Recording,
    entry: Entry,
    request: Request,
) -> list[Event]:
    """The events of the columns that are named as markers or, if there are none, of one that behaves so."""
    runs = {index: _runs(found, n_rows) for index, found in changes.items() if found}
    named = request.options.label_column
    if named and not columns.has_named_label and needs_labels(entry, request):
        raise unknown("column", named, columns.titles)
    for index in {*columns.spare} & runs.keys():
        if (
            is_person(columns.titles[index])
            and len(people := {run.name for run in runs.pop(index)} - {""}) > 1
        ):
            request.notes.append(
                f"{entry.name}: its column {columns.titles[index]} names {listed(sorted(people), 5)}, but a "
                "recording counts as one subject's. Save a file for each person."
            )
    order = sorted(
        columns.markers,
        key=lambda index: (index != columns.label, are_times(run.name for run in runs.get(index, []))),
    )
    events = merged(_events(runs.pop(index, []), index == columns.label, recording) for index in order)
    if events or columns.has_named_label:
        return with_intervals(events, changes.get(next(iter(columns.intervals), -1)), recording)
    spare = {
        columns.titles[index] if index < len(columns.titles) else f"column {index + 1}": _events(
            found, True, recording
        )
        for index, found in runs.items()
        if len(found) > 1
    }
    return likeliest(spare, entry, request)


def may_be_trigger(name: str, request: Request) -> bool:
    """Whether to search a channel that is not named as a trigger for the events that the user named."""
    return bool(request.options.events) and not is_other_signal(name) and not is_scalp_position(name)


def likeliest(spare: dict[str, list[Event]], entry: Entry, request: Request) -> list[Event]:
    """Of columns whose names do not tell, the one with the wanted events, else the only one with pulses."""
    wanted = {key(name) for name in request.options.events or ()}
    if wanted:
        scores = {
            title: len(wanted & {key(name) for event in found for name in (event.name, *event.also)})
            for title, found in spare.items()
        }
    else:
        scores = {
            title: bool(found) and not any(event.duration or "." in event.name for event in found)
            for title, found in spare.items()
        }
    best = [title for title, score in scores.items() if score and score == max(scores.values())]
    if len(best) > 1:
        request.notes.append(
            f"{entry.name}: {', '.join(best[:6])} may each hold markers. Name one with --label-column."
        )
    elif best:
        request.notes.append(f"{entry.name}: {best[0]} behaves like markers, and gave the events.")
    elif (
        needs_labels(entry, request)
        and not request.options.label_column
        and (titles := [title for title, found in spare.items() if _may_be_classes(found)])
    ):
        request.notes.append(
            f"{entry.name}: {listed(titles, 6)} may hold labels. If so, give --label-column."
        )
    return spare[best[0]] if len(best) == 1 else []


def _may_be_classes(events: list[Event]) -> bool:
    names = {event.name for event in events}
    lasting = all(event.duration and "." not in event.name for event in events)
    return lasting and 1 < len(names) <= _MOST_CLASSES


def _without_filler(runs: list[_Run], sfreq: float) -> list[_Run]:
    """Scripts fill the rows between brief markers with `None` or the like, or with -1 where 0 is a marker."""
    filler = _rows_by_name(runs).most_common(1)[0][0]
    others = [run for run in runs if run.name != filler]
    beside_zero = filler == "-1" and any(run.first and run.name == "0" for run in others)
    is_filler = filler.casefold() in NO_MARKER or (beside_zero and all(r.name.isdecimal() for r in others))
    if not (is_filler and others and max(run.length for run in others) < _PULSE * sfreq):
        return runs
    return [run._replace(name="") if run.name == filler else run for run in runs]


def _runs(changes: Changes, n_rows: int) -> list[_Run]:
    """Spellings of one name make one run."""
    starts = [next(group) for _, group in groupby(changes, lambda change: change[1].casefold())]
    return [_Run(first, stop - first, name) for (first, name), (stop, _) in pairwise([*starts, (n_rows, "")])]


def _events(runs: list[_Run], may_be_labels: bool, recording: Recording) -> list[Event]:
    """A label that fills its rows lasts as long as they do, and 0 is a class like any other.

    A marker is an instant, however long it is held, and the rows between markers are empty or idle.
    """
    runs = _without_filler(runs, recording.sfreq)
    rows = _rows_by_name(runs)
    commonest = rows.most_common(1)[0][0]
    idle = {"", "0", commonest} if commonest.isdecimal() and len(commonest) > 2 else {"", "0"}
    marks = [run for run in runs if run.name not in idle]

    def time(row: int) -> float:
        return time_of(recording.segments, row, recording.sfreq)

    longest = max((run.length for run in marks), default=rows.total() - rows[""])
    sparse = longest < _PULSE * recording.sfreq / 2 and sum(rows[name] for name in idle) > 0.9 * rows.total()
    if may_be_labels and longest > 1 and not (marks and sparse):
        spans = [(time(first), time(first + length), name) for first, length, name in runs if name]
        return [Event(start, end - start, name) for start, end, name in spans]
    if all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in rows):
        codes = _codes(runs, recording.sfreq)
        coded = _without_glitches([(run, codes[int(run.name)]) for run in runs])
        return [
            Event(time(run.first), 0.0, run.name if code == int(run.name) else str(code), (run.name,))
            for run, code in coded
            if code
        ]
    zero_is_marker = rows["0"] < rows[""]
    return [
        Event(time(first), 0.0, name) for first, _, name in runs if name and (name != "0" or zero_is_marker)
    ]


def _rows_by_name(runs: Iterable[_Run]) -> Counter[str]:
    rows = Counter[str]()
    for run in runs:
        rows[run.name] += run.length
    return rows


def _codes(runs: list[_Run], sfreq: float) -> dict[int, int]:
    """The code that the experimenter sent, for each value of the lines. It is 0 while they are idle."""
    commonest = int(_rows_by_name(runs).most_common(1)[0][0])
    values = {int(run.name) for run in runs}
    # Unused lines above the first eight may stay high throughout, apart from a moment at the start.
    stuck = reduce(and_, values - {0} or {0}) & ~0xFF
    rests = stuck == commonest or sum(int(run.name) == stuck for run in runs) >= max(2, len(runs) // 2)
    if stuck < 0 or not commonest or not (rests or stuck & 0xFF00 == 0xFF00):
        stuck = 0
    codes = {value: value & ~stuck for value in values}
    idle = codes[commonest]
    lengths = [run.length for run in runs if int(run.name) != commonest]
    pulsed = bool(lengths) and median(lengths) < _PULSE * sfreq and len(runs) > 2
    if not idle or (stuck and rests) or not (idle in _ALL_HIGH or pulsed):
        return codes
    pulses = set(codes.values()) - {idle, 0} or {0}
    # The lines rest at `idle`. A code is added to that, pulls lines low, or replaces it.
    added, pulled = all(code & idle == idle for code in pulses), all(code & idle == code for code in pulses)
    flipped = (
        idle > 0
        and (added or pulled)
        and (pulses == {0} or max(code ^ idle for code in pulses) < max(pulses))
    )
    return {value: (code ^ idle if flipped else code) * (code in pulses) for value, code in codes.items()}


def _without_glitches(coded: list[tuple[_Run, int]]) -> list[tuple[_Run, int]]:
    """Lines do not switch at quite one moment, so the edge of a pulse may show only some of them."""
    return [
        (run, code)
        for index, (run, code) in enumerate(coded)
        if run.length > 1
        or not any(
            other.length > 2 and full != code and full & code == code
            for other, full in coded[max(0, index - 1) : index + 2]
        )
    ]
