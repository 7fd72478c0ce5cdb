"""The sources as Gaussians, and what they lead one to expect of a new person."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raytl.common.state import stored
from raytl.methods.contract.sources import Source
from raytl.methods.solvers.linear import softmax
from raytl.methods.solvers.projections import moments

SHRINKAGE = 0.15  # how far a window covariance is shrunk towards the identity
_DRIFT_SHARE = (
    0.25  # of the drift that the sources show; the rest is noise of the later windows, and their own
)


@stored("class-moments")
@dataclass(frozen=True)
class ClassMoments:
    """One person's classes."""

    means: np.ndarray  # (n_classes, n_features)
    covariances: np.ndarray  # (n_classes, n_features, n_features) float32
    counts: list[int]


def class_moments(X: np.ndarray, y: np.ndarray, n_classes: int) -> ClassMoments:
    counts = np.bincount(y, minlength=n_classes)
    means, scatters = zip(*(moments(X[y == label].astype(float)) for label in range(n_classes)), strict=True)
    covariances = np.array(scatters) / np.maximum(counts - 1, 1)[:, None, None]
    return ClassMoments(np.array(means), covariances.astype(np.float32), counts.tolist())


def source_moments(source: Source) -> ClassMoments | None:
    """None if the source has fewer than two windows of some class."""

    def measure() -> ClassMoments | None:
        X, y, n_classes = source.windows.X, source.windows.y, source.n_classes
        return class_moments(X, y, n_classes) if np.bincount(y, minlength=n_classes).min() > 1 else None

    return source.cached("class-moments", {}, measure)


@dataclass(frozen=True)
class SourceStatistics:
    """Sources that have every class."""

    members: list[ClassMoments]

    @cached_property
    def means(self) -> np.ndarray:
        """(n_members, n_classes, n_features)"""
        return np.array([member.means for member in self.members])

    @cached_property
    def shares(self) -> np.ndarray:
        """How common each class is for each member, (n_members, n_classes)."""
        counts = np.array([member.counts for member in self.members])
        return counts / counts.sum(axis=1, keepdims=True)

    @cached_property
    def centres(self) -> np.ndarray:
        """The mean of each member's windows, (n_members, n_features)."""
        return np.einsum("sc,scd->sd", self.shares, self.means)

    @cached_property
    def _variances(self) -> np.ndarray:
        return np.array([member.covariances.diagonal(axis1=1, axis2=2) for member in self.members], float)

    @cached_property
    def deviations(self) -> np.ndarray:
        """The deviation of each member's windows, (n_members, n_features)."""
        squares = self._variances + (self.means - self.centres[:, None]) ** 2
        return np.sqrt(np.einsum("sc,scd->sd", self.shares, squares))

    @cached_property
    def unit(self) -> np.ndarray:
        """Each feature's usual deviation within a class. Shrinkage and distances are measured in it."""
        within, overall = self._variances.mean(axis=(0, 1)), self.means.var(axis=(0, 1))
        unit = np.sqrt(within + 1e-4 * overall)
        return np.where(unit > 1e-7 * np.abs(self.centres).max(axis=0), unit, 1.0)

    def covariances(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Each class's covariance, as a weighted mean over the members."""
        weights = np.full(len(self.members), 1 / len(self.members)) if weights is None else weights
        total = np.zeros_like(self.members[0].covariances)
        for weight, member in zip(weights.tolist(), self.members, strict=True):
            total += weight * member.covariances
        return total.astype(float)

    @cached_property
    def within(self) -> np.ndarray:
        """The covariance within a class, over all members and classes."""
        return self.covariances().mean(axis=0)

    def shrunk(self, covariance: np.ndarray, share: float = SHRINKAGE, least: float = 0.0) -> np.ndarray:
        """Shrink a covariance towards the identity, and add more until the mean variance is `least`."""
        level = np.mean(covariance.diagonal() / self.unit**2)
        ridge = max(share * level, least - (1 - share) * level, 1e-6)
        return (1 - share) * covariance + np.diag(ridge * self.unit**2)

    def scatter(self, rows: np.ndarray, freedom: int, least: float = 0.0) -> np.ndarray:
        """The covariance of a few centred `rows`, shrunk the more the fewer they are for their width."""
        rows = rows.reshape(-1, len(self.unit))
        share = len(self.unit) / (len(self.unit) + 4 * len(rows))
        return self.shrunk(rows.T @ rows / max(freedom, 1), share, least)

    def likeness(self, gaps: np.ndarray, power: float) -> np.ndarray:
        """Weights that fall with a power of each member's squared distance. `gaps` is (n_members, ..., d)."""
        rows = gaps.reshape(-1, len(self.unit))
        squares = rows * np.linalg.solve(self.shrunk(self.within), rows.T).T
        return softmax(-power * np.log(squares.reshape(len(gaps), -1).sum(axis=1) + 1e-12))

    def expected_means(self, observed: np.ndarray, drifts: np.ndarray) -> np.ndarray:
        """Where a person's classes will lie, if their calibration windows have the means `observed`.

        This is the posterior mean under a Gaussian prior on all class means together. The prior's covariance
        is partly that of the members, which lets a person borrow from those who are like them, and partly
        a smooth one for a person's offset and for their classes' distances from it. The noise of `observed`
        is judged from `drifts`: how far the members' later class means lie from their first ones.
        """
        n, n_classes, _ = self.means.shape
        usual = self.means.mean(axis=0)
        people = np.concatenate([self.means - usual, [observed - usual]])  # the new person comes last
        offsets = people.mean(axis=1, keepdims=True)
        effects = people - offsets
        # A person who is unlike all members shows that people differ more than the members do.
        levels = [np.mean((part / self.unit) ** 2) for part in (offsets, effects)]
        noise = _DRIFT_SHARE * self.scatter(drifts, drifts.size // len(self.unit))
        smooth, widen = 10 / (10 + n), 1 + 1 / n
        offset_cov = widen * smooth * n_classes * self.scatter(offsets[:-1], n - 1, 2 * levels[0])
        effect_cov = widen * smooth * self.scatter(effects[:-1], (n - 1) * (n_classes - 1), levels[1])
        solved = _solve(offset_cov + noise, offsets) + _solve(effect_cov + noise, effects)
        # The members' own covariance has rank n, so Woodbury's identity adds it.
        products = people[:-1].reshape(n, -1) @ solved.reshape(n + 1, -1).T
        ridge = max(n - 1, 1) / (widen * (1 - smooth))
        loadings = np.linalg.solve(products[:, :-1] + ridge * np.eye(n), products[:, -1])
        return observed - (solved[-1] - np.tensordot(loadings, solved[:-1], 1)) @ noise


def _solve(covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply the inverse of `covariance` along the last axis."""
    return np.linalg.solve(covariance, vectors.reshape(-1, len(covariance)).T).T.reshape(vectors.shape)
