"""The Gaussian classifiers that `auto` stacks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from raytl.common.state import stored
from raytl.methods.auto.statistics import SourceStatistics, class_moments
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.solvers.linear import affine, softmax

_TAIL = 5.0  # Student's degrees of freedom: artefacts make EEG features heavy-tailed
_SOURCE_SHARE = 0.3  # of the class means, in the LDA that pools the sources with calibration
_BETWEEN = 3.0  # how many times the differences between people count beside those within one
_ROUNDS = 4


@stored("discriminant")
@dataclass(frozen=True)
class Discriminant(Predictor):
    """Gaussian classes that share a covariance (LDA)."""

    coef: np.ndarray  # (n_features + 1, n_classes)

    def proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(affine(X, self.coef))


@stored("students")
@dataclass(frozen=True)
class Students(Predictor):
    """Classes that are Student's t distributions, each with a shape of its own."""

    means: np.ndarray  # (n_classes, n_features)
    whiteners: np.ndarray  # (n_classes, n_features, n_features), triangular
    tail: float

    def proba(self, X: np.ndarray) -> np.ndarray:
        scores = np.empty((len(X), len(self.means)))
        for label, (mean, whitener) in enumerate(zip(self.means, self.whiteners, strict=True)):
            squares = np.square((X - mean) @ whitener).sum(axis=1)
            density = -(self.tail + len(mean)) / 2 * np.log1p(squares / self.tail)
            scores[:, label] = density + np.log(whitener.diagonal()).sum()
        return softmax(scores)


def discriminant(means: np.ndarray, covariance: np.ndarray) -> Discriminant:
    centre = means.mean(axis=0)
    weights = np.linalg.solve(covariance, (means - centre).T)
    return Discriminant(np.vstack([weights, -np.einsum("cd,dc->c", (means + centre) / 2, weights)]))


def students(means: np.ndarray, covariances: list[np.ndarray]) -> Students:
    whiteners = [lapack.dtrtri(np.linalg.cholesky(covariance).T)[0] for covariance in covariances]
    return Students(means, np.array(whiteners), _TAIL)


@dataclass(frozen=True)
class SelfTrainer:
    """Fits an LDA to the target's unlabelled windows by EM, from a belief about its classes."""

    sources: SourceStatistics
    target: Target
    means: np.ndarray  # (n_classes, n_features)
    covariance: np.ndarray
    firmness: float  # how many windows of each class the believed means are worth
    shares: np.ndarray | None  # of the classes among the unlabelled windows, if they are to be imposed

    def __call__(self, first: np.ndarray) -> Discriminant:
        """`first` holds the unlabelled windows' probabilities. They keep half the say in each round."""
        target, centre = self.target, self.means.mean(axis=0)
        X = np.concatenate([target.X, target.unlabelled]) - centre
        gram, known, proba = X.T @ X, np.eye(len(self.means))[target.y], first
        for _ in range(_ROUNDS):
            pseudo = self._memberships(proba)
            means = self.firmness * (self.means - centre) + pseudo.T @ X[len(known) :]
            means /= self.firmness + pseudo.sum(axis=0)[:, None]
            members = np.concatenate([known, pseudo])
            cross = means.T @ (members.T @ X)
            own = (gram - cross - cross.T + (means.T * members.sum(axis=0)) @ means) / len(X)
            lda = discriminant(means + centre, self.sources.shrunk((own + self.covariance) / 2))
            proba = (first + softmax(affine(target.unlabelled, lda.coef) / 2)) / 2
        return lda

    def _memberships(self, proba: np.ndarray) -> np.ndarray:
        """Sharpened probabilities. Sinkhorn's scaling gives each class its share of them."""
        members = proba**4 + 1e-30
        members /= members.sum(axis=1, keepdims=True)
        for _ in range(0 if self.shares is None else 30):
            members *= self.shares / members.mean(axis=0)
            members /= members.sum(axis=1, keepdims=True)
        return members


Gaussians = tuple[dict[str, Predictor], SelfTrainer | None]


def _source_lda(sources: SourceStatistics, means: np.ndarray, weights: np.ndarray | None = None) -> Predictor:
    """The LDA of the sources, whose class means have been moved to `means`. It avoids where they differ."""
    within = sources.within if weights is None else sources.covariances(weights).mean(axis=0)
    rows = (means - means.mean(axis=0)).reshape(-1, len(within))
    covariance = sources.shrunk(within + _BETWEEN * rows.T @ rows / len(rows))
    return discriminant(np.average(means, axis=0, weights=weights), covariance)


def calibrated_classifiers(sources: SourceStatistics, drifts: np.ndarray, target: Target) -> Gaussians:
    """Classifiers that range from trusting the sources alone to having them only as a prior."""
    own = class_moments(target.X, target.y, sources.means.shape[1])
    pooled = own.covariances.mean(axis=0, dtype=float)
    covariance = (pooled + sources.within) / 2
    centred = sources.means + (own.means - sources.means).mean(axis=1, keepdims=True)
    between = own.means + _SOURCE_SHARE * (centred.mean(axis=0) - own.means)
    means = sources.expected_means(own.means, drifts)
    alike = sources.covariances(sources.likeness(sources.means - own.means, 4))
    shapes = (own.covariances + alike + pooled + alike.mean(axis=0)) / 4
    classifiers = {
        "unaligned": _source_lda(sources, sources.means),
        "centred": _source_lda(sources, centred),
        "pooled-lda": discriminant(between, sources.shrunk(covariance)),
        "bayes": students(means, [sources.shrunk(shape) for shape in shapes]),
    }
    trainer = SelfTrainer(sources, target, means, covariance, float(np.mean(own.counts)), None)
    return classifiers, trainer if len(target.unlabelled) else None


def unsupervised_classifiers(sources: SourceStatistics, target: Target) -> Gaussians:
    """The sources' LDA, with people aligned in several ways by their unlabelled windows."""
    X, lda = target.unlabelled, partial(_source_lda, sources)
    if not len(X):
        return {"unaligned": lda(sources.means)}, None
    centre, deviation = X.mean(axis=0, dtype=float), X.std(axis=0, dtype=float)
    effects = sources.means - sources.centres[:, None]
    gains = (deviation + 1e-3 * sources.unit) / (sources.deviations + 1e-3 * sources.unit)
    gaps = np.stack([sources.centres - centre, sources.deviations - deviation], axis=1)
    classifiers = {
        "unaligned": lda(sources.means),
        "centred": lda(centre + effects),
        "standardised": lda(centre + effects * gains[:, None]),
        "similar-sources": lda(centre + effects, sources.likeness(gaps, 2)),
    }
    means, firmness = centre + effects.mean(axis=0), 0.1 * len(X) / sources.means.shape[1]
    return classifiers, SelfTrainer(
        sources, target, means, sources.within, firmness, sources.shares.mean(axis=0)
    )
