"""Where in a source the target's windows are sent, and how far a guessed label is trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from raytl.common.state import stored
from raytl.common.windows import Windows
from raytl.methods.solvers.kmeans import kmeans
from raytl.methods.solvers.linear import LinearSVM

_RESTARTS = 10
_THETA, _TAU = -1.0, 1.0


def squared_distances(X: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Between every row of `X` and of `points`, accurate whatever their common offset."""
    centre = points.mean(axis=0)
    X, points = X - centre, points - centre
    lengths = np.einsum("ij,ij->i", X, X)[:, None] + np.einsum("ij,ij->i", points, points)
    return np.maximum(lengths - 2 * X @ points.T, 0)


@stored("stm-prototypes")
@dataclass(frozen=True)
class Prototypes:
    """Points that stand for a source's classes."""

    points: np.ndarray  # (n_points, n_features)
    labels: list[int]

    def destinations(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The nearest point of each window's class. A window of a class that has none stays where it is."""
        own = y[:, None] == np.array(self.labels)
        nearest = self.points[np.where(own, squared_distances(X, self.points), np.inf).argmin(axis=1)]
        lost = ~own.any(axis=1)
        nearest[lost] = X[lost]
        return nearest

    def lead(self, X: np.ndarray) -> np.ndarray:
        """How much nearer each window is to its nearest point than to any point of another class."""
        distances, labels = np.sqrt(squared_distances(X, self.points)), np.array(self.labels)
        others = labels != labels[distances.argmin(axis=1), None]
        return np.where(others, distances, np.inf).min(axis=1) - distances.min(axis=1)


@stored("stm-gaussians")
@dataclass(frozen=True)
class Gaussians:
    """A Gaussian for each of a source's classes."""

    means: Prototypes
    whiteners: np.ndarray  # (n_present, n_features, n_features): `|(x - mean) @ w|` is Mahalanobis's distance
    rho: float

    def destinations(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each window, drawn towards its class's mean until it is no further than `rho`."""
        result = X.copy()
        for label, mean, whitener in zip(self.means.labels, self.means.points, self.whiteners, strict=True):
            offsets = X[y == label] - mean
            distances = np.linalg.norm(offsets @ whitener, axis=1, keepdims=True)
            result[y == label] = mean + self.rho / np.maximum(distances, self.rho) * offsets
        return result


def class_windows(windows: Windows, svm: LinearSVM, at_least: int | None) -> dict[int, np.ndarray]:
    """Each class's windows. With `at_least`, support vectors go, unless fewer than that would be left."""
    if at_least is None:
        return {label: windows.X[windows.y == label] for label in svm.present}
    sides = svm.signs.T[windows.y]
    least = np.where(sides != 0, sides * svm.margins(windows.X), np.inf).min(axis=1)
    kept = {}
    for label in svm.present:
        rows = np.flatnonzero(windows.y == label)
        count = max(at_least, np.count_nonzero(least[rows] >= 1))
        kept[label] = windows.X[np.sort(rows[np.argsort(-least[rows], kind="stable")[:count]])]
    return kept


def fit_prototypes(classes: dict[int, np.ndarray], count: int, seed: int) -> Prototypes:
    centres = {label: kmeans(X, count, _RESTARTS, seed) for label, X in classes.items()}
    labels = [label for label, points in centres.items() for _ in points]
    return Prototypes(np.concatenate(list(centres.values())), labels)


def fit_means(classes: dict[int, np.ndarray]) -> Prototypes:
    means = [X.mean(axis=0, dtype=np.float64) for X in classes.values()]
    return Prototypes(np.array(means, np.float32), list(classes))


def fit_gaussians(classes: dict[int, np.ndarray], rho: float) -> Gaussians:
    """Covariances are shrunk by Ledoit and Wolf's rule, as a class may have fewer windows than features."""
    from sklearn.covariance import ledoit_wolf  # slow to import, and no default needs it

    whiteners = []
    for X in classes.values():
        covariance = ledoit_wolf(X.astype(np.float64))[0] if len(X) > 2 else np.eye(X.shape[1])
        values, vectors = np.linalg.eigh(covariance)
        whiteners.append(vectors / np.sqrt(np.maximum(values, 1e-9 * values[-1] or 1.0)))
    return Gaussians(fit_means(classes), np.array(whiteners, np.float32), rho)


def margin_lead(svm: LinearSVM, margins: np.ndarray, calibration: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Distance from the hyperplanes, where a plane counts by its errors on the `calibration` margins."""
    sides = svm.signs.T[y]
    errors = 1.0 + np.count_nonzero(sides * calibration < 0, axis=0)
    norms = np.linalg.norm(svm.coef[:-1], axis=0)
    return np.abs(margins) @ (errors / errors.sum() / np.where(norms > 0, norms, np.inf))


def confidence(lead: np.ndarray) -> np.ndarray:
    """`1 / (1 + exp(theta * lead + tau))`."""
    return expit(-(_THETA * lead + _TAU))
