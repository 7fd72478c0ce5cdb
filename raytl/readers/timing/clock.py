"""The rate and the gaps that timestamps show, though they are rounded, or tell when a packet arrived.

A sample's lag is its timestamp less the time that its position gives it. Late delivery raises the lag for a
while, and a loss raises it for good. So the most punctual samples are the ones that tell.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

_BLOCK = 2**18
_RESOLUTION = 0.001  # exports round their timestamps to this
_BURST_GAP = 0.1  # under a bursty clock, a shorter loss cannot be told from a late delivery
_LONGEST_BURST = 2.0
_CATCHING_UP = 30.0  # seconds within which late samples must be on time again
_DRIFT = 0.002  # by which a measured rate may be off
_FASTEST = 50_000


class Positions:
    """Each row's place among the samples that the device took, given those that were lost."""

    def __init__(self, lost: Mapping[int, int]) -> None:
        self._rows = np.array(sorted(lost), int)
        self._totals = np.cumsum([0.0, *(lost[row] for row in self._rows.tolist())])

    def __call__(self, first: int, stop: int) -> np.ndarray:
        rows = np.arange(first, stop)
        return rows + self._totals[np.searchsorted(self._rows, rows, "right")]


@dataclass(frozen=True)
class Pace:
    rate: float
    burst: float  # seconds between deliveries, or 0 where each sample has its own even timestamp
    error: float  # the fraction by which `rate` may be off


def measure(stamps: np.ndarray, positions: Positions) -> Pace | None:
    """The pace of the first minutes, or None if the timestamps do not advance."""
    times = np.asarray(stamps[:_BLOCK], float)
    places = positions(0, len(times))
    steps = np.diff(times)[np.diff(places) == 1]
    if not (steps > 0).any():
        return None
    typical = float(np.median(steps))
    even = np.abs(steps - typical) <= typical / 2 + _RESOLUTION
    ordinary = steps[np.abs(steps) <= _LONGEST_BURST]
    if (
        typical > 0
        and even.mean() > 0.98
        and np.mean(steps == 0) < 0.02
        and steps[even].sum() > 0
        and ordinary.sum() < 1.3 * steps[even].mean() * len(steps)
    ):
        # The median of rounded steps is biased, but their sum over a second is not.
        parts = np.array_split(steps[even], int(np.clip(steps[even].sum(), 1, even.sum() / 50 + 1)))
        rate = _common_rate(np.array([len(part) for part in parts]), np.array([part.sum() for part in parts]))
        return Pace(rate, 0.0, 0.015 + _RESOLUTION / steps[even].sum()) if rate else None

    if ordinary.sum() > len(ordinary) / _FASTEST:
        rough, ranked = len(ordinary) / ordinary.sum(), np.sort(ordinary[ordinary > 0])
        burst = float(ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)])
    elif steps.sum() > 0 and np.count_nonzero(steps) >= 3:
        rough, burst = len(steps) / steps.sum(), float(np.median(steps[steps >= steps.max() / 100]))
    else:
        return None
    length = max(2, round(min(max(1.0, 2 * burst) * rough, len(times))))
    if (n_parts := len(times) // length) >= 5:
        lag = (times - places / rough)[: n_parts * length].reshape(n_parts, length)
        punctual = lag.argmin(axis=1) + length * np.arange(n_parts)
        if rate := _common_rate(np.diff(places[punctual]), np.diff(times[punctual])):
            return Pace(rate, burst, 0.018 if n_parts >= 10 else 0.05)
    return Pace(float(rough), burst, 0.1 + 2 * burst * rough / len(times))


def _common_rate(counts: np.ndarray, seconds: np.ndarray) -> float:
    """The rate of the stretches that agree with most others. The rest hold a loss or a stall."""
    long = counts >= np.median(counts) / 2
    periods = np.sort(seconds[long] / counts[long])
    half = len(periods) // 2
    closest = np.argmin(periods[half:] - periods[: len(periods) - half])  # the half that lie closest together
    misfit = np.abs(seconds - counts * np.median(periods[closest : closest + half + 1]))
    agree = misfit <= 3 * np.median(misfit) + 1.5 * _RESOLUTION
    return float(counts[agree].sum() / seconds[agree].sum()) if seconds[agree].sum() > 0 else 0.0


def gaps(stamps: np.ndarray, positions: Positions, pace: Pace, slack: float = 0.0) -> list[int]:
    """The rows before which time was lost that no counter accounts for, or the clock was set back.

    A step of up to `slack` seconds is the clock's own.
    """
    n_rows, rate = len(stamps), pace.rate
    near, far = (
        max(1, round(min(seconds * rate, _BLOCK)))
        for seconds in (max(1.5, 2 * pace.burst), max(_CATCHING_UP, 4 * pace.burst))
    )
    found = [0]

    def lags(cut: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
        first, stop = max(found[-1], cut - reach), min(n_rows, cut + reach)
        distance = np.abs(np.arange(first - cut, stop - cut))
        lag = stamps[first:stop] - stamps[cut] + (_DRIFT * distance - positions(first, stop)) / rate
        return lag[: cut - first], lag[cut - first :]

    def is_gap(cut: int, excess: float) -> bool:
        least = max(slack, _BURST_GAP if pace.burst else min(_BURST_GAP, abs(excess) / 2))
        before, after = lags(cut, near)
        if excess < 0:
            return max(after.min() - before.min(), after.max() - before.max()) < -least
        if after.min() - before.min() <= least:
            return False
        if pace.burst and excess < 1.5 * pace.burst and n_rows - cut < pace.burst * rate:
            return False  # the recording ends within this burst
        if not pace.burst and np.median(after[:9]) - np.median(before[-9:]) <= least:
            return False  # one timestamp came early
        before, after = lags(cut, far)
        return after.min() - before.min() > least

    limit = max(slack, _BURST_GAP if pace.burst else 0.5 / rate + _RESOLUTION)
    for first in range(0, n_rows - 1, _BLOCK):
        stop = min(first + _BLOCK + 1, n_rows)
        excess = np.diff(stamps[first:stop]) - np.diff(positions(first, stop)) / rate
        for row in np.flatnonzero(np.abs(excess) > limit).tolist():
            if is_gap(first + row + 1, excess[row]):
                found.append(first + row + 1)
    return found[1:]
