"""The scorer: the only code that compares predictions with test labels."""

import numpy as np


def confusion(y: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Counts of windows, by true class (rows) and predicted class (columns)."""
    cells = y.astype(np.intp) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def _auc(positives: np.ndarray, negatives: np.ndarray) -> float:
    """The chance that a positive outscores a negative, a tie counting half."""
    ordered = np.sort(negatives)
    beaten = np.searchsorted(ordered, positives, "left") + np.searchsorted(ordered, positives, "right")
    return float(beaten.mean() / (2 * len(negatives)))


def score(y: np.ndarray, predicted: np.ndarray, proba: np.ndarray) -> dict[str, float | None]:
    """Metrics as fractions, from class indices and probabilities of shape (n, n_classes).

    Balanced accuracy and AUC (one class against the rest) average over the classes in `y`.
    AUC is None where `y` holds only one.
    """
    counts = confusion(y, predicted, proba.shape[1])
    hits, true, said = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    present, occurring = np.flatnonzero(true), np.flatnonzero(true + said)
    areas = [_auc(proba[y == k, k], proba[y != k, k]) for k in present] if len(present) > 1 else []
    return {
        "accuracy": float(hits.sum() / len(y)),
        "balanced_accuracy": float(np.mean(hits[present] / true[present])),
        "macro_f1": float(np.mean(2 * hits[occurring] / (true + said)[occurring])),
        "auc": float(np.mean(areas)) if areas else None,
    }
