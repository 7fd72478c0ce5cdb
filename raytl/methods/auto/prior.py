"""Logistic regressions of the sources, and the correction that a person's calibration makes to each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raytl.common.windows import evenly
from raytl.methods.auto.excerpt import TangentExcerpt, products
from raytl.methods.auto.relevance import Effects, Relevance, power_columns
from raytl.methods.contract.sources import Target
from raytl.methods.solvers.linear import affine, balanced_weights
from raytl.methods.solvers.logistic import RowSpace, class_balanced, fit_logistic


class Regression(NamedTuple):
    cost: float  # of the sources' mean error, against half the squared length of the weights
    share: float  # its weight in stacking, before any inner fold is scored


REGRESSIONS = {
    "firm": Regression(3, 0.3),
    "medium": Regression(30, 0.3),
    "loose": Regression(300, 0.3),
    "personal": Regression(0, 0.1),
}
_CALIBRATION_COST = 20.0
_PSEUDO_LABEL_COST, _ROUNDS = 3.0, 3  # lower, or the fit would overfit its own pseudo-labels
_NOISE_COST = 3.0  # of a correction's variance within the sources' classes, against its squared length
_NOISE_SOURCES = 24
_TOLERANCE = 1e-2  # a last step leaves about a hundredth of what it gains


def source_regressions(excerpts: list[TangentExcerpt], n_bands: int, groups: list[list[int]]) -> np.ndarray:
    """The coefficients before calibration, without each group of sources in turn.

    Their shape is (n_groups, n_classifiers, n_columns + 1, n_classes).
    """
    parts = [excerpt.windows for excerpt in excerpts]
    effects = [Effects.of(excerpt, n_bands) for excerpt in excerpts]
    priors = [Relevance.of([each for i, each in enumerate(effects) if i not in group]) for group in groups]
    apart = power_columns(parts[0].X.shape[1], n_bands)
    space = RowSpace([part.X for part in parts], apart, lambda i, j: products(excerpts[i], excerpts[j]))
    powers, y = space.X[:, space.apart], np.concatenate([part.y for part in parts])
    weights, n_classes = [class_balanced(part.y, part.arrays["count"]) for part in parts], y.max() + 1
    coefs = np.zeros((len(groups), len(REGRESSIONS), space.X.shape[1] + 1, n_classes), np.float32)
    for group, prior, own in zip(groups, priors, coefs, strict=True):
        shares = np.concatenate([(i not in group) * each / each.sum() for i, each in enumerate(weights)])
        shares *= prior.level / shares.sum()
        space.X[:, space.apart] = prior.on_powers(powers)
        for coef, (cost, _) in zip(own, REGRESSIONS.values(), strict=True):
            if cost:
                coef[:] = fit_logistic(space.X, y, n_classes, cost, shares, tolerance=_TOLERANCE).coef
                coef[space.apart] = prior.on_powers(coef[space.apart].T).T
    return space.expanded(coefs)


@dataclass(frozen=True)
class Prior:
    """What some sources lead one to expect of a new person."""

    excerpts: list[TangentExcerpt]
    coefs: np.ndarray  # their `source_regressions`

    @cached_property
    def _noise(self) -> tuple[np.ndarray, np.ndarray]:
        """F and M such that `I - F' M F` is `(I + cost * the covariance within a class) ** -1/2`."""
        parts = [self.excerpts[i].noise for i in evenly(len(self.excerpts), _NOISE_SOURCES)]
        F = np.concatenate(parts) * np.float32(np.sqrt(_NOISE_COST / len(parts)))
        values, vectors = np.linalg.eigh((F @ F.T).astype(float))
        roots = np.sqrt(1 + values.clip(0))
        return F, ((vectors / (roots * (1 + roots))) @ vectors.T).astype(np.float32)

    def whitened(self, rows: np.ndarray) -> np.ndarray:
        """The rows, shortened along the directions in which the sources vary within a class."""
        F, M = self._noise
        return rows - rows @ F.T @ M @ F

    def calibrated(self, X: np.ndarray, y: np.ndarray, trust: float = 1.0) -> np.ndarray:
        """Each classifier's coefficients, with the share `trust` of what these centred windows correct."""
        space = RowSpace([self.whitened(X)])
        changes = [_correction(space, y, _CALIBRATION_COST, affine(X, coef)) for coef in self.coefs]
        return self.coefs + self._expanded(space, trust * np.array(changes))

    def self_trained(self, target: Target, coef: np.ndarray) -> np.ndarray:
        """The personal classifier, fitted also to the pseudo-labels that `coef` gives."""
        space = RowSpace([self.whitened(np.concatenate([target.X, target.unlabelled]))])
        scores = affine(target.unlabelled, coef)
        for _ in range(_ROUNDS):
            y = np.r_[target.y, scores.argmax(axis=1)]
            coef = _correction(space, y, _PSEUDO_LABEL_COST, np.zeros((len(y), coef.shape[1])))
            scores = affine(space.X[len(target.X) :], coef)
        return self._expanded(space, coef[None])[0]

    def _expanded(self, space: RowSpace, coefs: np.ndarray) -> np.ndarray:
        """A stack of coefficients of `whitened` rows, as those of tangent vectors."""
        coefs = space.expanded(coefs).astype(np.float32)
        weights = coefs[:, :-1].swapaxes(1, 2)
        rows = weights.reshape(-1, weights.shape[2])
        weights[:] = self.whitened(rows).reshape(weights.shape)
        return coefs


def _correction(space: RowSpace, y: np.ndarray, cost: float, scores: np.ndarray) -> np.ndarray:
    """What is best added to coefficients that give these scores."""
    shares = balanced_weights(y) / len(y)
    return fit_logistic(space.X, y, scores.shape[1], cost, shares, offsets=scores, tolerance=_TOLERANCE).coef
