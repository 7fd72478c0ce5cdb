"""Logistic regressions of the sources, and the correction that a person's calibration makes to each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raytl.common.windows import evenly
from raytl.methods.auto.excerpt import TangentExcerpt
from raytl.methods.contract.sources import Target
from raytl.methods.solvers.linear import affine, balanced_weights
from raytl.methods.solvers.logistic import RowSpace, class_balanced, fit_logistic


class Regression(NamedTuple):
    cost: float  # of the sources' mean error, against half the squared length of the weights
    share: float  # its weight in stacking, before any inner fold is scored


REGRESSIONS = {
    "firm": Regression(10, 0.3),
    "medium": Regression(100, 0.3),
    "loose": Regression(1000, 0.3),
    "personal": Regression(0, 0.1),
}
_CALIBRATION_COST = 20.0
_PSEUDO_LABEL_COST, _ROUNDS = 3.0, 3  # lower, or the fit would overfit its own pseudo-labels
_NOISE_COST = 3.0  # of a correction's variance within the sources' classes, against its squared length
_NOISE_SOURCES = 24
_TOLERANCE = 1e-3


def source_regressions(excerpts: list[TangentExcerpt], n_classes: int, groups: list[list[int]]) -> np.ndarray:
    """The coefficients before calibration, without each group of sources in turn.

    Their shape is (n_groups, n_classifiers, n_columns + 1, n_classes).
    """
    parts = [excerpt.windows for excerpt in excerpts]
    space, y = RowSpace([part.X for part in parts]), np.concatenate([part.y for part in parts])
    weights = [class_balanced(part.y, part.arrays["count"]) for part in parts]
    coefs = np.zeros((len(groups), len(REGRESSIONS), space.X.shape[1] + 1, n_classes), np.float32)
    for group, own in zip(groups, coefs, strict=True):
        shares = np.concatenate([(i not in group) * each / each.sum() for i, each in enumerate(weights)])
        for coef, (cost, _) in zip(own, REGRESSIONS.values(), strict=True):
            if cost:
                coef[:] = fit_logistic(
                    space.X, y, n_classes, cost, shares / shares.sum(), tolerance=_TOLERANCE
                ).coef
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

    def _quieted(self, rows: np.ndarray) -> np.ndarray:
        """The rows, shortened along the directions in which the sources vary within a class."""
        F, M = self._noise
        return rows - rows @ F.T @ M @ F

    def calibrated(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each classifier's coefficients, corrected by these centred windows."""
        quiet = RowSpace([self._quieted(X)])
        changes = [self._correction(quiet, y, _CALIBRATION_COST, affine(X, coef)) for coef in self.coefs]
        return self.coefs + np.array(changes)

    def self_trained(self, target: Target, coef: np.ndarray) -> np.ndarray:
        """The personal classifier, fitted also to the pseudo-labels that `coef` gives."""
        X = np.concatenate([target.X, target.unlabelled])
        quiet = RowSpace([self._quieted(X)])
        for _ in range(_ROUNDS):
            y = np.r_[target.y, affine(target.unlabelled, coef).argmax(axis=1)]
            coef = self._correction(quiet, y, _PSEUDO_LABEL_COST, np.zeros((len(y), coef.shape[1])))
        return coef

    def _correction(self, quiet: RowSpace, y: np.ndarray, cost: float, scores: np.ndarray) -> np.ndarray:
        """What is best added to coefficients that give these scores."""
        shares = balanced_weights(y) / len(y)
        fit = fit_logistic(quiet.X, y, scores.shape[1], cost, shares, offsets=scores, tolerance=_TOLERANCE)
        coef = quiet.expanded(fit.coef).astype(np.float32)
        coef[:-1] = self._quieted(coef[:-1].T).T
        return coef
