"""Scoring a calibration on those of its own windows that a classifier was not given."""

from collections.abc import Callable

import numpy as np

from raytl.evaluation import metrics
from raytl.methods.solvers.linear import class_means

_MAX_FOLDS = 3
_LEAST_WINDOWS = 4  # of a class with a single trial

Classify = Callable[[np.ndarray, np.ndarray], np.ndarray]  # rows to learn from, rows to label -> classes


def has_other_trials(y: np.ndarray, trials: np.ndarray) -> bool:
    """Whether every class has a second trial."""
    return all(len(np.unique(trials[y == k])) > 1 for k in np.unique(y))


def folds(y: np.ndarray, trials: np.ndarray, overlap: int = 0) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows to learn from and rows to test: whole trials where a class has several, or else its halves.

    A window shares samples with the `overlap` next ones, which therefore stay out of the other half.
    """
    groups = [np.flatnonzero(y == k) for k in np.unique(y)]
    order = [np.unique(trials[rows], return_inverse=True)[1] for rows in groups]
    n_folds = int(np.clip(min(own.max() + 1 for own in order), 2, _MAX_FOLDS))
    fold = np.full(len(y), -1)
    for rows, own in zip(groups, order, strict=True):
        if own.max():
            fold[rows] = own * n_folds // (own.max() + 1)
        elif (half := (len(rows) - overlap) // 2) >= _LEAST_WINDOWS // 2:
            fold[rows[:half]], fold[rows[half + overlap :]] = 0, 1
        else:
            return []
    return [(np.flatnonzero((fold != k) & (fold >= 0)), np.flatnonzero(fold == k)) for k in range(n_folds)]


def confusion(y: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray]], classify: Classify) -> np.ndarray:
    """Counts by true class and given class, over the tested rows of all `parts`."""
    counts = np.zeros((y.max() + 1,) * 2, int)
    for known, tested in parts:
        counts += metrics.confusion(y[tested], classify(known, tested), len(counts))
    return counts


def balanced(counts: np.ndarray) -> float:
    """The mean accuracy over the classes that a confusion matrix holds."""
    totals = counts.sum(axis=1)
    return float(np.mean(np.diag(counts)[totals > 0] / totals[totals > 0]))


def simple_classifier(X: np.ndarray, y: np.ndarray) -> Classify:
    """A shrinkage LDA. It takes milliseconds, so it can be tried on many people and sizes."""

    def classify(known: np.ndarray, tested: np.ndarray) -> np.ndarray:
        names, codes = np.unique(y[known], return_inverse=True)
        means = class_means(X[known], codes).astype(float)
        within = X[known] - means[codes]
        scale = within.std(axis=0) + 0.1 * X[known].std(axis=0) + 1e-12
        within, means = within / scale, means / scale
        # The covariance is (within' within + n_features I) / constant, inverted on its shorter side.
        _, singular, axes = np.linalg.svd(within, full_matrices=False)
        weights = means - (means @ axes.T * (singular**2 / (singular**2 + X.shape[1]))) @ axes
        return names[(X[tested] / scale @ weights.T - (weights * means).sum(axis=1) / 2).argmax(axis=1)]

    return classify
