"""The scorer: the only code that compares predictions with test labels."""

import numpy as np

BINS = 10  # of confidence, equally wide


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
    AUC is None where `y` holds only one. The Brier score sums over classes, so it runs from 0 to 2.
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
        "ece": calibration_error(reliability(y, predicted, proba)),
        "brier": float(np.square(proba - np.eye(proba.shape[1])[y]).sum(axis=1).mean()),
    }


def trial_scores(y: np.ndarray, proba: np.ndarray, trials: np.ndarray) -> dict[str, float | None]:
    """Scores with one label per trial: the class with the highest mean probability over its windows."""
    _, first, trial = np.unique(trials, return_index=True, return_inverse=True)
    means = np.array([np.bincount(trial, column) / np.bincount(trial) for column in proba.T]).T
    scores = score(y[first], means.argmax(axis=1), means)
    return {f"trial_{name}": scores[name] for name in ("balanced_accuracy", "accuracy")}


def chance_level(y: np.ndarray, choices: np.ndarray) -> float:
    """The expected balanced accuracy of a random choice among these classes, whichever of them `y` holds."""
    return float(np.isin(np.unique(y), choices).mean() / len(choices))


def reliability(y: np.ndarray, predicted: np.ndarray, proba: np.ndarray) -> np.ndarray:
    """Windows, summed confidence and right labels in each bin of confidence: (3, BINS). Folds add up."""
    confidence = proba[np.arange(len(y)), predicted].astype(float)
    bins = np.clip(np.ceil(confidence * BINS).astype(np.intp) - 1, 0, BINS - 1)
    return np.array([np.bincount(bins, weights, BINS) for weights in (None, confidence, predicted == y)])


def calibration_error(bins: np.ndarray) -> float:
    """The expected calibration error: how far confidence lies from accuracy, averaged over windows."""
    windows, confidence, right = bins
    return float(np.abs(confidence - right).sum() / windows.sum())


def effective_trials(y: np.ndarray, trials: np.ndarray) -> float:
    """How many equal trials would make balanced accuracy as uncertain as these do (Kish's formula)."""
    weights = np.bincount(trials, 1 / np.bincount(y)[y])
    return float(weights.sum() ** 2 / np.square(weights).sum())


def delays(y: np.ndarray, predicted: np.ndarray) -> list[int | None]:
    """For each change of state, the windows before the label first agrees; None if it never does."""
    states = np.split(predicted == y, np.flatnonzero(np.diff(y)) + 1)[1:]
    return [int(right.argmax()) if right.any() else None for right in states]
