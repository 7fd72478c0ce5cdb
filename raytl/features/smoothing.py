"""Smoothing over time: of a classifier's probabilities, or of features inside each trial as papers do."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from raytl.common.packed import flat
from raytl.common.state import stored
from raytl.common.steps import State, Step, informative
from raytl.common.windows import Windows
from raytl.errors import InputError

# The linear dynamical system is a random walk seen through noise of variance 1.
_PROCESS_VARIANCE = 1e-4
_INITIAL_VARIANCE = 1e-2
_LEAST_PROBABILITY = 1e-3  # so that no single window rules a class out

AUTO = "auto"  # a fold or `train` puts "none" or "hmm:N" in its place
_BY_TRIAL, _HMM = "trial:", "hmm:"


def check_smoothing(spec: str) -> str:
    """Return the normal spelling of "none", "auto", "hmm:N", "[trial:]mean:N" or "[trial:]lds"."""
    text = str(spec).replace(" ", "").lower()
    if text in ("none", AUTO, "lds", "trial:lds"):
        return text
    if match := re.fullmatch(r"(trial:mean:|mean:|hmm:)0*([1-9][0-9]{0,5})", text):
        return f"{match[1]}{match[2]}"
    raise InputError(
        f"Unknown smoothing {spec!r}. Choose auto, hmm:N, none, lds or mean:N, with N windows from 1 to "
        "999999; or trial:lds or trial:mean:N, which smooth the features inside each trial as the papers do."
    )


def by_trial(spec: str) -> bool:
    """Whether a setting knows where trials start and end, and so where the label changes."""
    return spec.startswith(_BY_TRIAL)


def looks_ahead(spec: str) -> bool:
    """Whether a setting uses later windows where it can. The forward filter never does."""
    return spec not in ("none", AUTO) and not spec.startswith(_HMM)


def memory(spec: str) -> int:
    """About how many windows a smoother remembers, at most. For `auto` that is not yet known, and is 1."""
    kind = spec.removeprefix(_BY_TRIAL)
    return 1 if kind in ("none", AUTO) else round(_PROCESS_VARIANCE**-0.5) if kind == "lds" else _width(kind)


def _for_features(spec: str) -> str:
    if (spec := check_smoothing(spec)) != "none" and not looks_ahead(spec):
        raise InputError(f"{spec} filters a model's probabilities. To smooth an array, choose lds or mean:N.")
    return spec.removeprefix(_BY_TRIAL)


def smooth(X: np.ndarray, trials: np.ndarray, spec: str, causal: bool = False) -> np.ndarray:
    """Smooth (n_windows, n_features) inside each run of equal `trials` values, and return float32.

    "mean:N" averages N windows around each one (fewer at a trial's ends), and "lds" is a Kalman smoother.
    With `causal`, no window depends on a later one.
    """
    spec = _for_features(spec)
    X, trials = np.asarray(X), np.asarray(trials)
    if X.ndim != 2 or trials.shape != X.shape[:1]:
        raise InputError(
            f"X must be (n_windows, n_features) and trials (n_windows,), not {X.shape} and {trials.shape}."
        )
    out = X.astype(np.float32)
    if spec == "none" or not X.size:
        return out
    for start, stop in _runs(trials):
        part = X[start:stop]
        if causal:
            out[start:stop] = CausalSmoother(spec).push(part)
        else:
            out[start:stop] = _kalman_smoother(part) if spec == "lds" else _centred_mean(part, _width(spec))
    return out


class CausalSmoother:
    """Smooth rows as they arrive: equal to `smooth(..., causal=True)` for chunks of any size."""

    def __init__(self, spec: str) -> None:
        self.spec = _for_features(spec)
        self._sums: np.ndarray | None = None  # the running totals after each of the last N windows
        self._level: np.ndarray | float = 0.0
        self._variance = np.inf  # nothing is known yet, so the filter starts as a plain mean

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


@stored("smoothing")
@dataclass(frozen=True)
class Smoothing:
    """The step that smooths probabilities across trials, or features and covariances inside each trial.

    A signal stays as it is, since a mean of several windows' samples would be no signal.
    """

    spec: str

    def __call__(self, windows: Windows, state: State) -> Windows:
        names = ("features", "covariances") if by_trial(self.spec) else ("proba",)
        if not (told := informative(windows)).any():
            return windows
        trials, smoothed = windows.trial[told] * by_trial(self.spec), {}
        for name, array in windows.only(*names).arrays.items():
            X, smoothed[name] = flat(array[told]), array.copy()
            X = self._causal(X, trials, name, state) if state.causal else smooth(X, trials, self.spec)
            smoothed[name][told] = X.reshape(-1, *array.shape[1:])
        y = smoothed["proba"].argmax(axis=1) if "proba" in smoothed else windows.y
        return replace(windows.with_arrays(**smoothed), y=y)

    def _causal(self, X: np.ndarray, trials: np.ndarray, name: str, state: State) -> np.ndarray:
        smoothers, parts = state.memory.setdefault(id(self), {}), []
        for start, stop in _runs(trials):
            smoother = smoothers.setdefault((name, trials[start]), CausalSmoother(self.spec))
            parts.append(smoother.push(X[start:stop]))
        return np.concatenate(parts)


@stored("forward-filter")
@dataclass(frozen=True)
class ForwardFilter:
    """The step that filters probabilities by a hidden Markov model, from past windows alone.

    Once in `memory` windows the state is drawn afresh, with every class as likely as any other.
    """

    memory: int

    def __call__(self, windows: Windows, state: State) -> Windows:
        proba, change = windows.arrays["proba"].copy(), 1 / self.memory
        even = np.full(proba.shape[1], 1 / proba.shape[1])
        belief = state.memory.get(id(self), even)
        for row in np.flatnonzero(informative(windows)):
            belief = (belief + change * (even - belief)) * np.maximum(proba[row], _LEAST_PROBABILITY)
            proba[row] = belief = belief / belief.sum()
        state.memory[id(self)] = belief
        return replace(windows.with_arrays(proba=proba), y=proba.argmax(axis=1))


class SmoothingSteps(NamedTuple):
    """What a `--smooth` setting does before the classifier and after it. At least one is empty.

    Smoothed features remember how long their trial was and where in the recording they lay, and a
    classifier can read the label from that. So the plain settings leave all features alone.
    """

    before: list[Step]
    after: list[Step]


def smoothing_steps(spec: str) -> SmoothingSteps:
    """The steps of a setting."""
    if spec.startswith(_HMM):
        return SmoothingSteps([], [ForwardFilter(_width(spec))])
    steps: list[Step] = [] if spec in ("none", AUTO) else [Smoothing(spec)]
    return SmoothingSteps(steps, []) if by_trial(spec) else SmoothingSteps([], steps)


def _runs(trials: np.ndarray) -> pairwise:
    return pairwise([0, *(np.flatnonzero(trials[1:] != trials[:-1]) + 1), len(trials)])


def _width(spec: str) -> int:
    return int(spec.rpartition(":")[2])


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
