"""One rate and one list of gaps, from all that a file and its user say about time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from raytl.errors import InputError
from raytl.readers.base import Segment
from raytl.readers.timing import clock, counter

_USUAL_RATES = (
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    500,
    512,
    600,
    1000,
    1024,
    1600,
    2000,
    2048,
    4096,
)
_BLOCK = 2**20
_LARGEST_STEP = 0.5  # seconds: a clock that jumps further shows a pause, whatever a counter says


@dataclass(frozen=True)
class Device:
    """What is known of whatever wrote a file."""

    sfreq: float | None = None  # as the file states it
    rates: tuple[float, ...] = ()  # the only ones that it can have
    # The rate that a counter's step and highest value suggest, where the device counts so.
    rate_by_counter: Callable[[int, float], float | None] = lambda step, highest: None
    too_slow: float = 10.0  # fewer rows a second are no raw EEG
    remedy: str = "Export every sample: the recording interval must be that of the device."


@dataclass(frozen=True)
class Evidence:
    """The columns of a file that tell time, each with a value for every row."""

    n_rows: int
    stamps: np.ndarray | None = None
    per_second: float | None = None  # the stamps' unit, where the file states it
    counters: Sequence[np.ndarray] = ()
    filled_in: np.ndarray | None = None  # above 0 where the recorder made up a sample that it had lost
    device: Device = field(default_factory=Device)
    counts_packets: bool = False  # the counters are the device's, and not the numbers of the rows


def timeline(evidence: Evidence, given: float | None) -> tuple[float, list[Segment], list[str]]:
    """Return the rate, the stretches without a gap, and doubts. `given` is the user's rate, which wins."""
    stated, doubts = evidence.device.sfreq, list[str]()
    lost: dict[int, int] = {}
    for values in evidence.counters:
        lost |= counter.losses(values)
    positions, stamps, pace = clock.Positions(lost), evidence.stamps, None
    if stamps is not None:
        stamps, pace = _in_seconds(stamps, evidence.per_second, positions, given or stated)
    if pace is not None and pace.rate < evidence.device.too_slow:
        doubts.append(_sample_numbers(evidence, pace.rate, given or stated))
        pace = None
    if pace is not None:
        sfreq = _agreed_rate(pace, evidence.device, given, doubts)
    elif not (sfreq := given or stated or 0.0):
        raise InputError("Its timestamps give no sampling rate. Name the rate with --sfreq.")
    elif stated and abs(sfreq / stated - 1) > 0.001:
        doubts.append(f"read at {sfreq:g} Hz, but it states {stated:g} Hz. Check --sfreq.")
    for values in evidence.counters[: pace is None]:
        opening = np.nan_to_num(values[: 2**12])
        implied = evidence.device.rate_by_counter(counter.step_of(opening), opening.max())
        if implied and implied != sfreq:
            doubts.append(f"read at {sfreq:g} Hz, but its counter suggests {implied:g} Hz.")

    timed = set[int]()
    if stamps is not None and pace is not None:
        timed = set(clock.gaps(stamps, positions, pace, _slack(evidence, sfreq)))
    segments, time = [], 0.0
    for first, stop in pairwise([0, *sorted({*timed, *lost}), evidence.n_rows]):
        if stamps is not None and first in timed:  # time goes on even if the clock was set back
            time = max(time, round(float(stamps[first] - stamps[0]), 6))
        else:
            time += lost.get(first, 0) / sfreq
        segments.append(Segment(first, stop, time))
        time += (stop - first) / sfreq
    if evidence.filled_in is not None and (flagged := _flagged(evidence.filled_in)):
        if (n_flagged := sum(b - a for a, b in flagged)) == evidence.n_rows:
            raise InputError(
                "The device flags every sample as invalid or filled in. Leave the file out or, if that flag "
                "means something else, rename its column."
            )
        doubts.append(
            f"left out {n_flagged} of {evidence.n_rows} samples, which the device flags as invalid or filled "
            "in."
        )
        segments = [part for one in segments for part in _unflagged(one, flagged, sfreq)]
    return sfreq, segments, doubts


def _slack(evidence: Evidence, sfreq: float) -> float:
    """A counter shows every loss but one of whole cycles, so a smaller step of the clock is no loss."""
    cycles = filter(None, map(counter.cycle, evidence.counters))
    trusted = [rows for rows in cycles if rows < np.inf or evidence.counts_packets]
    return min(_LARGEST_STEP, max(trusted, default=0.0) / sfreq / 2)


def _in_seconds(
    stamps: np.ndarray, per_second: float | None, positions: clock.Positions, expected: float | None
) -> tuple[np.ndarray, clock.Pace | None]:
    """The size of a Unix time tells its unit. For another clock, a rate that is known may tell it."""
    per_second = next((unit for unit in (1e9, 1e6, 1e3, 1) if stamps[0] > 1e8 * unit), per_second)
    if per_second is None and expected and len(opening := np.asarray(stamps[: 2**12])) > 1:
        rough = (opening[-1] - opening[0]) / (len(opening) - 1) * expected
        step = np.median(np.diff(opening)) * expected
        per_second = next(
            (unit for unit in (1e3, 1e6, 1e9) for x in (step, rough) if 0.4 < x / unit < 2.5), 1
        )
        if per_second == 1e3 and _counts_rows(opening):
            per_second = 1e3 if expected == 1000 else 1
    seconds = stamps if per_second in (None, 1) else stamps / per_second
    return seconds, clock.measure(seconds, positions)


def _counts_rows(stamps: np.ndarray) -> bool:
    return stamps[0] in (0, 1) and counter.step_of(np.asarray(stamps[: 2**12])) == 1


def _sample_numbers(evidence: Evidence, rate: float, expected: float | None) -> str:
    """Refuse a clock that is too slow, unless it is likely to be the number of each sample."""
    slow = "one row a second" if 0.8 < rate < 1.2 else f"{rate:.3g} rows a second"
    doubtful = evidence.per_second is None and evidence.stamps is not None and evidence.stamps[0] < 1e8
    if doubtful and expected and evidence.stamps is not None and _counts_rows(evidence.stamps):
        return (
            f"its time column counts 0, 1, 2 and was taken as sample numbers at {expected:g} Hz. If those "
            "are seconds, it has one row a second, and that interval is too long for raw EEG."
        )
    raise InputError(
        f"Its timestamps give {slow}, which is too few for raw EEG. {evidence.device.remedy}"
        + " If they count milliseconds, name the column 'time (ms)' or give --sfreq." * bool(doubtful)
    )


def _agreed_rate(pace: clock.Pace, device: Device, given: float | None, doubts: list[str]) -> float:
    nearest = float(min(device.rates or _USUAL_RATES, key=lambda rate: abs(rate / pace.rate - 1)))
    is_usual = abs(nearest / pace.rate - 1) < 0.012
    measured = nearest if is_usual else round(pace.rate, 2)
    claimed = given or device.sfreq or (nearest if device.rates else measured)
    if abs(claimed / pace.rate - 1) <= pace.error:
        return claimed
    if given:
        doubts.append(
            f"read at {given:g} Hz, but its timestamps, as seconds, give {measured:g}. Check --sfreq."
        )
        return given
    # Where bursty timestamps give an odd rate near the stated one, lost packets are the likelier cause.
    used = measured if is_usual or not pace.burst or not 0.75 < pace.rate / claimed < 1.1 else claimed
    doubts.append(
        f"its rate should be {claimed:g} Hz, but its timestamps give {measured:g} Hz. It was read at "
        f"{used:g} Hz: if that is wrong, give --sfreq."
    )
    return used


def _flagged(flags: np.ndarray) -> list[tuple[int, int]]:
    """The first and the stop of each stretch of rows where a flag is up."""
    edges, last = [], False
    for first in range(0, len(flags), _BLOCK):
        up = np.asarray(flags[first : first + _BLOCK]) > 0
        edges += (first + np.flatnonzero(np.diff(up, prepend=last))).tolist()
        last = bool(up[-1])
    return list(zip(edges[::2], [*edges[1::2], len(flags)], strict=False))


def _unflagged(segment: Segment, flagged: list[tuple[int, int]], sfreq: float) -> list[Segment]:
    low = bisect_right(flagged, segment.first, key=lambda span: span[1])
    high = bisect_right(flagged, segment.stop - 1, key=lambda span: span[0])
    edges = [segment.first, *(row for span in flagged[low:high] for row in span), segment.stop]
    return [
        Segment(first, stop, segment.time + (first - segment.first) / sfreq)
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        if stop > first
    ]


def time_of(segments: Sequence[Segment], row: int, sfreq: float) -> float:
    """Seconds from the first sample to this one."""
    home = segments[max(0, bisect_right(segments, row, key=lambda segment: segment.first) - 1)]
    return home.time + (row - home.first) / sfreq


def without(segments: Sequence[Segment], spans: Iterable[tuple[float, float]], sfreq: float) -> list[Segment]:
    """Cut out spans, each an onset and a length in seconds. One of no length only parts a segment."""
    kept = list(segments)
    for onset, length in spans:
        low = max(0, bisect_right(kept, onset, key=lambda segment: segment.time) - 1)
        high = bisect_right(kept, onset + length, key=lambda segment: segment.time)
        parts = []
        for first, stop, time in kept[low:high]:
            start, end = (
                first + round(min(max((moment - time) * sfreq, 0), stop - first))
                for moment in (onset, onset + length)
            )
            parts += [Segment(first, start, time), Segment(end, stop, time + (end - first) / sfreq)]
        kept[low:high] = [part for part in parts if part.stop > part.first]
    return kept
