"""Telling EEG from counters, clocks, flags and motion sensors by how the values move."""

from collections.abc import Callable, Collection, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from raytl.readers.channels import is_scalp_position, scalp_channels
from raytl.readers.timing.counter import step_of

N_SAMPLES = 2048  # enough to judge by
_FEWEST = 64
_SCALP_STEP = (0.2, 200.0)  # microvolts from one sample to the next
_GRAVITY = ((0.8, 1.2), (8.8, 10.8))  # in g, and in m/s2


class Eeg(NamedTuple):
    names: list[str]
    plausible: bool  # the signal has about the size that a scalp gives, so its unit is right


def eeg_channels(
    names: Sequence[str], sample: Callable[[list[int]], np.ndarray], declared: Collection[str] = ()
) -> Eeg:
    """The EEG among distinct, canonical names. Where the names are no standard positions, the values decide.

    `sample` gives a stretch of the channels at some positions, as (channels, samples) in microvolts. A flat
    channel, such as a reference that was added as zeros, is left out under any name.
    """
    if not (named := scalp_channels(names, declared)):
        return Eeg([], False)
    values = sample([names.index(name) for name in named])
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(values[:, -256:].astype(float)))
        plausible = steps.size > 0 and bool(_SCALP_STEP[0] < np.median(steps) < _SCALP_STEP[1])
    alive = is_alive(values)
    if not all(map(is_scalp_position, named)):
        alive &= [
            is_scalp_position(name) or kind == "eeg" for name, kind in zip(named, kinds(values), strict=True)
        ]
    return Eeg(list(compress(named, alive)) or named, plausible)


def is_alive(values: np.ndarray) -> np.ndarray:
    """Which of (channels, samples) ever change."""
    return (values != values[:, :1]).any(axis=1) | (values.shape[1] < _FEWEST)


def kinds(sample: np.ndarray) -> list[str]:
    """Call each row of (channels, samples) "eeg", "counter", "clock" or "other". NaN is an empty cell."""
    with np.errstate(all="ignore"):
        rows = [row[np.isfinite(row)] for row in sample.astype(float)]
        found = [_alone(row, sample.shape[1]) for row in rows]
        live = [index for index, kind in enumerate(found) if kind == "eeg"]
        if live and sample.shape[1] >= _FEWEST:
            for index in _coarse(rows, live):
                found[index] = "other"
            live = [index for index in live if found[index] == "eeg"]
            for index in _motion(rows, live):
                found[index] = "other"
    return found


def _alone(values: np.ndarray, n_samples: int) -> str:
    if len(values) <= n_samples / 4:
        return "other"
    steps = np.diff(values)
    n_rises, n_changes = np.count_nonzero(steps > 0), np.count_nonzero(steps != 0)
    rising = len(values) >= 16 and n_rises > 0.97 * n_changes
    if values.min() > 5e8 and (rising or np.ptp(values) < values[0] / 1e6):
        return "clock"
    if step_of(values):
        return "counter"
    if rising and n_rises > len(steps) / 40 and len(values) >= _FEWEST:
        return "clock" if steps.min() >= 0 else "other"
    return "other" if n_samples >= _FEWEST and n_changes < 0.05 * len(steps) else "eeg"


def _coarse(rows: list[np.ndarray], live: list[int]) -> list[int]:
    """Flags have few levels, and a slow sensor repeats each value, where the EEG beside them does neither."""
    levels = {index: _levels(rows[index]) for index in live}
    still = {index: _share_still(rows[index]) for index in live}
    return [
        index
        for index in live
        if (levels[index] <= 8 and max(levels.values()) > 32)
        or (still[index] > 0.6 and min(still.values()) < still[index] / 4)
    ]


def _levels(values: np.ndarray) -> int:
    """How many distinct values there are, or at least 33. For EEG, the first few tell."""
    return first if (first := len(set(values[:_FEWEST].tolist()))) > 32 else len(np.unique(values))


def _share_still(values: np.ndarray) -> float:
    return np.count_nonzero(values[1:] == values[:-1]) / (len(values) - 1)


def _is_gravity(rows: list[np.ndarray], axes: list[int], others: list[int], spread: dict[int, float]) -> bool:
    size = np.sqrt(sum(rows[index] ** 2 for index in axes))
    mean, own = size.sum() / len(size), [spread[index] for index in axes]
    if size @ size / len(size) - mean**2 >= (0.2 * mean) ** 2 or max(own) >= 10 * min(own):
        return False
    rest = [spread[index] for index in others]
    if any(low < mean < high for low, high in _GRAVITY):
        return max(rest) > 3 * max(own) or min(rest) < min(own) / 30
    # In mg, or scaled as a voltage by --unit. Offsets can add up to that, so the others must have none.
    return (
        (axes[0] > others[-1] or axes[-1] < others[0] or len(others) < 16)
        and any(low < mean / factor < high for low, high in _GRAVITY for factor in (1e3, 1e6))
        and all(abs(rows[index].mean()) < mean / 20 for index in others)
    )


def _motion(rows: list[np.ndarray], live: list[int]) -> set[int]:
    """Three axes that add up to gravity, the quiet triples beside them, and whatever is far too faint."""
    spread = {index: float(rows[index].std()) for index in live}
    loudest = max(spread.values(), default=0.0)
    found = {index for index in live if spread[index] < min(0.5, loudest / 20) and loudest > 2}
    for first in live:
        axes = [first, first + 1, first + 2]
        if len(live) < 4 or not all(
            index in spread and len(rows[index]) == len(rows[first]) for index in axes
        ):
            continue
        if _is_gravity(rows, axes, [index for index in live if index not in axes], spread):
            found |= set(axes)
            for beside in (range(first - 3, first), range(first + 3, first + 6)):
                rest = [spread[index] for index in live if index not in (*axes, *beside)]
                if rest and all(spread.get(index, np.inf) < np.median(rest) / 3 for index in beside):
                    found |= set(beside)
    return found if len(found) < len(live) else set()
