"""Which of a person's windows calibrate, and which are tested: in outer folds and inner ones alike."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.windows import GAP_SECONDS, Windows


@dataclass(frozen=True)
class Split:
    """Row numbers, rising."""

    calibration: np.ndarray
    test: np.ndarray
    within_trial: bool  # some trial gives both calibration and test windows


def calibration_rows(y: np.ndarray, trials: np.ndarray, n: int, n_trials: int = 1) -> np.ndarray:
    """`n` windows of each class, shared evenly among the starts of its first `n_trials` trials.

    With `n` = 0 those trials are taken whole.
    """
    chosen = []
    for label in np.unique(y):
        rows = np.flatnonzero(y == label)
        rows = rows[np.isin(trials[rows], np.unique(trials[rows])[:n_trials])]
        place = np.arange(len(rows)) - np.searchsorted(trials[rows], trials[rows])
        chosen.append(rows[np.argsort(place, kind="stable")[: n or None]])
    return np.sort(np.concatenate(chosen))


def n_calibrating(asked: int | None, n_available: int) -> int:
    """How many of a class's trials calibrate. Its last is kept for the test, unless it has only one."""
    return max(1, min(asked or 1, n_available - 1))


def split(windows: Windows, n: ArrayLike, n_trials: ArrayLike | None = None) -> Split:
    """Calibrate as `calibration_rows` says, and test on the other trials. A class's last trial always tests.

    A class with a single trial is tested on the rest of it, after a gap of five seconds and at least
    one window; in a table without a clock, after one row. `n` and `n_trials` may differ by class.
    """
    y, trials, time, window = windows.y, windows.trial, windows.time, windows.info.window
    calibration, test, within_trial = np.zeros(len(y), bool), np.ones(len(y), bool), False
    for label, count, asked in np.broadcast(np.unique(y), n, 0 if n_trials is None else n_trials):
        if not (count or asked):
            continue
        rows = np.flatnonzero(y == label)
        own = np.unique(trials[rows])
        used = own[: n_calibrating(asked, len(own))]
        taken = rows[calibration_rows(y[rows], trials[rows], count, len(used))]
        calibration[taken] = True
        test[rows[np.isin(trials[rows], used)]] = False
        if len(own) == 1:
            wait = 2.0 if window is None else window + max(GAP_SECONDS, window)
            test[rows] = time[rows] >= time[taken[-1]] + wait - 1e-6
            within_trial = True
    return Split(np.flatnonzero(calibration), np.flatnonzero(test), within_trial)


def inner_split(windows: Windows, counts: np.ndarray, places: np.ndarray | None = None) -> Split | None:
    """Split a pseudo-target as a person with `counts[c]` calibration windows of class `c` was split.

    It calibrates on as many trials as that takes, and on at most half of a class's only trial. Where the
    windows are an excerpt, `places` says how many of its class the source has before each.
    None if some class cannot be both calibrated and tested.
    """
    if len(np.unique(windows.y)) < len(counts):
        return None
    n, n_trials = counts.copy(), np.zeros_like(counts)
    for label in np.flatnonzero(counts):
        rows = np.flatnonzero(windows.y == label)
        first = rows[: counts[label]] if places is None else rows[places[rows] < counts[label]]
        n_trials[label] = len(np.unique(windows.trial[first]))
        if windows.trial[rows[0]] == windows.trial[rows[-1]]:
            times = windows.time[rows]
            n[label] = np.clip(np.count_nonzero(times < (times[0] + times[-1]) / 2), 1, counts[label])
    found = split(windows, n, n_trials)
    return found if len(np.unique(windows.y[found.test])) == len(counts) else None


def window_step(windows: Windows) -> float:
    """Seconds from one window to the next; 1 for a table without a clock, whose time counts rows."""
    steps = np.diff(windows.time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else windows.info.window or 1.0
