"""Smoothing of features over time, inside one trial."""

import re
from itertools import pairwise

import numpy as np

from raytl.errors import InputError

# The linear dynamical system is a random walk seen through noise of variance 1.
_PROCESS_VARIANCE = 1e-4
_INITIAL_VARIANCE = 1e-2


def check_smoothing(spec: str) -> str:
    """Return the normal spelling of "none", "mean:N" or "lds"."""
    text = str(spec).replace(" ", "").lower()
    if text in ("none", "lds"):
        return text
    if match := re.fullmatch(r"mean:0*([1-9][0-9]{0,5})", text):
        return f"mean:{match[1]}"
    raise InputError(
        f"Unknown smoothing {spec!r}. Choose none, lds or mean:N, with N windows from 1 to 999999."
    )


def smooth(X: np.ndarray, trials: np.ndarray, spec: str, causal: bool = False) -> np.ndarray:
    """Smooth (n_windows, n_features) inside each run of equal `trials` values, and return float32.

    "mean:N" averages N windows around each one (fewer at a trial's ends), and "lds" is a Kalman smoother.
    With `causal`, no window depends on a later one.
    """
    spec = check_smoothing(spec)
    X, trials = np.asarray(X), np.asarray(trials)
    if X.ndim != 2 or trials.shape != X.shape[:1]:
        raise InputError(
            f"X must be (n_windows, n_features) and trials (n_windows,), not {X.shape} and {trials.shape}."
        )
    out = X.astype(np.float32)
    if spec == "none" or not X.size:
        return out
    for start, stop in pairwise([0, *(np.flatnonzero(trials[1:] != trials[:-1]) + 1), len(X)]):
        part = X[start:stop]
        if causal:
            out[start:stop] = CausalSmoother(spec).push(part)
        else:
            out[start:stop] = _kalman_smoother(part) if spec == "lds" else _centred_mean(part, _width(spec))
    return out


class CausalSmoother:
    """Smooth one trial as it arrives: equal to `smooth(..., causal=True)` for chunks of any size."""

    def __init__(self, spec: str) -> None:
        self.spec = check_smoothing(spec)
        self._sums: np.ndarray | None = None  # the running totals after each of the last N windows
        self._level: np.ndarray | float = 0.0
        self._variance = (
            np.inf
        )  # nothing is known before the first window, so the filter starts as a plain mean

    def push(self, X: np.ndarray) -> np.ndarray:
        """Take the next (n, n_features) windows and return them smoothed, as float32."""
        X = np.asarray(X)
        if X.ndim != 2:
            raise InputError(f"X must have the shape (n_windows, n_features), not {X.shape}.")
        if self.spec == "none" or not len(X):
            return X.astype(np.float32)
        return self._kalman_filter(X) if self.spec == "lds" else self._trailing_mean(X)

    def _trailing_mean(self, X: np.ndarray) -> np.ndarray:
        width = _width(self.spec)
        past = np.zeros((1, X.shape[1])) if self._sums is None else self._sums
        sums = np.concatenate([past[:-1], np.cumsum(np.concatenate([past[-1:], X]), axis=0)])
        self._sums = sums[-width:]
        stop = np.arange(len(past), len(sums))
        return _means(sums, np.maximum(stop - width, 0), stop)

    def _kalman_filter(self, X: np.ndarray) -> np.ndarray:
        out = np.empty(X.shape, np.float32)
        for index, row in enumerate(X.astype(np.float64)):
            gain = 1 / (1 + 1 / self._variance)
            out[index] = self._level = self._level + gain * (row - self._level)
            self._variance = gain + _PROCESS_VARIANCE
        return out


def _width(spec: str) -> int:
    return int(spec.removeprefix("mean:"))


def _means(sums: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return ((sums[stop] - sums[start]) / (stop - start)[:, None]).astype(np.float32)


def _centred_mean(X: np.ndarray, width: int) -> np.ndarray:
    sums = np.zeros((len(X) + 1, X.shape[1]))
    np.cumsum(X, axis=0, dtype=np.float64, out=sums[1:])
    start = np.arange(len(X)) - width // 2
    return _means(sums, np.maximum(start, 0), np.minimum(start + width, len(X)))


def _kalman_smoother(X: np.ndarray) -> np.ndarray:
    """Forward and backward pass in one solve, since a random walk has a tridiagonal precision."""
    from scipy.linalg import solveh_banded

    if len(X) == 1:
        return X
    link = 1 / _PROCESS_VARIANCE
    precision = np.stack([np.full(len(X), 1 + 2 * link), np.full(len(X), -link)])
    precision[0, [0, -1]] -= link
    precision[0, 0] += 1 / _INITIAL_VARIANCE
    mean = X.mean(axis=0, dtype=np.float64)  # the prior of the first state
    return mean + solveh_banded(precision, X - mean, lower=True, check_finite=False)
