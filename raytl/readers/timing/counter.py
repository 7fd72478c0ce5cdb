"""Lost samples, from the counter that a device sends with each packet."""

from collections import Counter

import numpy as np

_BLOCK = 2**18
_LARGEST = 2.0**40


def step_of(values: np.ndarray) -> int:
    """By how much a counter rises, or 0 if these values are no counter.

    A counter may wrap round, rise by 2 as a Daisy's does, or hold each value for a whole packet.
    """
    if len(values) < 16 or not (np.abs(values) < _LARGEST).all() or (values != np.round(values)).any():
        return 0
    steps = np.diff(values)
    changes = steps[steps != 0]
    if len(changes) < max(8, len(values) / 40):
        return 0
    step = np.median(changes)
    return int(step) if step >= 1 and np.mean(changes == step) >= 0.85 else 0


def cycle(counter: np.ndarray) -> float | None:
    """The rows after which a counter starts again: infinite if it never does, None if it is no counter."""
    opening = np.asarray(counter[:_BLOCK])
    if not (step := step_of(opening := opening[np.isfinite(opening)])):
        return None
    steps = np.diff(opening)
    per_packet = np.median(np.diff(np.flatnonzero(steps)))
    return float((np.ptp(opening) / step + 1) * per_packet) if (steps < 0).any() else np.inf


def losses(counter: np.ndarray) -> dict[int, int]:
    """For each row before which samples were lost, how many. A loss of whole cycles cannot be seen."""
    opening = np.asarray(counter[:_BLOCK])
    if not (step := step_of(opening[np.isfinite(opening)])):
        return {}
    per_packet = int(np.median(np.diff(np.flatnonzero(np.diff(opening)))))
    jumps: list[tuple[int, float, float]] = []
    low, high = np.inf, -np.inf
    for first in range(0, len(counter) - 1, _BLOCK):
        values = np.asarray(counter[first : first + _BLOCK + 1])
        values = np.where(np.abs(values) < _LARGEST, values, np.nan)
        low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
        steps = np.diff(values)
        rows = np.flatnonzero((steps < 0) | (steps >= 2 * step))
        jumps += zip(
            (first + rows + 1).tolist(), values[rows].tolist(), values[rows + 1].tolist(), strict=True
        )

    # A jump that comes in most cycles is the device's way to count: a Ganglion goes from 0 to 101.
    n_cycles = sum(after < before for _, before, after in jumps)
    seen = Counter((before, after) for _, before, after in jumps)
    usual = max(2, n_cycles / 2) if n_cycles > 1 else np.inf
    period = high - low + step

    def is_regular(before: float, after: float) -> bool:
        return seen[before, after] >= usual or (after < before and (after - before) % period <= step)

    return {
        row: max(1, round((after - before) % period / step) - 1) * per_packet
        for row, before, after in jumps
        if not is_regular(before, after)
    }
