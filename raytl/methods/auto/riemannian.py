"""`auto` for a calibrated person whose windows have covariances."""

from dataclasses import dataclass
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from raytl.common.windows import evenly
from raytl.methods.auto.excerpt import TangentExcerpt, centre_of, own_space, tangent_excerpt
from raytl.methods.auto.prior import REGRESSIONS, Prior, source_regressions
from raytl.methods.auto.stacking import inner_fold_details, score_weights, trust_in_calibration
from raytl.methods.contract.base import Adapted, Details
from raytl.methods.contract.preprocessing import TangentVectors
from raytl.methods.contract.sampling import InnerFold
from raytl.methods.contract.sources import Sources, Target
from raytl.methods.solvers.linear import class_means
from raytl.methods.solvers.logistic import Logistic

_INNER_FOLDS, _GROUPS = 20, 5
_UNLABELLED = 600


class _Fold(NamedTuple):
    prior: Prior
    split: InnerFold


@dataclass(frozen=True)
class TangentModel:
    """The prior of all sources, and for each pseudo-target one that has not seen it."""

    prior: Prior
    pseudo_targets: list[tuple[TangentExcerpt, Prior]]

    def adapt(self, target: Target, lean_on_sources: bool) -> Adapted:
        """Correct each classifier by the calibration, and stack them as suits the pseudo-targets."""
        folds = self._folds(np.bincount(target.y))
        n_entries = (self.prior.coefs.shape[1] - 1) // target.X.shape[1]
        space = own_space(target.X, target.y, size=isqrt(2 * n_entries))
        X = space(target.X)
        centre = centre_of(X, target.y)
        X -= centre

        truths = [each.split.y_test for each in folds]
        trust = self._trust(folds, X, target.y) if lean_on_sources else 1.0
        coefs = [prior.calibrated(split.X, split.y, trust) for prior, split in folds]
        usual = np.array([classifier.share for classifier in REGRESSIONS.values()])
        weights = score_weights(_scores(folds, coefs), truths, usual)
        shares = dict(zip(REGRESSIONS, (weights / weights.sum()).tolist(), strict=True))
        coef = _stacked(weights, self.prior.calibrated(X, target.y, trust))
        coefs = [_stacked(weights, c) for c in coefs]

        if len(target.unlabelled):
            rows = target.unlabelled[evenly(len(target.unlabelled), _UNLABELLED)]
            unlabelled = space(rows) - centre
            coefs = [
                np.array([first, prior.self_trained(Target(split.X, split.y, split.X_test), first)])
                for first, (prior, split) in zip(coefs, folds, strict=True)
            ]
            weights = score_weights(_scores(folds, coefs), truths, np.array([0.5, 0.5]))
            trained = self.prior.self_trained(Target(X, target.y, unlabelled), coef)
            coef = _stacked(weights, np.array([coef, trained]))
            coefs, own = [_stacked(weights, c) for c in coefs], float(weights[1] / weights.sum())
            shares = {name: share * (1 - own) for name, share in shares.items()} | {"self-trained": own}

        coef[-1] -= centre @ coef[:-1]
        details: Details = {"settings": shares, "trust": trust}
        if folds:
            details["rehearsal"] = inner_fold_details(
                _scores(folds, coefs), truths, folds[0].split.across_trials
            )
        return Adapted(Logistic(coef), details, (TangentVectors(space),))

    def _trust(self, folds: list[_Fold], X: np.ndarray, y: np.ndarray) -> float:
        def effects(prior: Prior, split: InnerFold) -> np.ndarray:
            others = np.mean([excerpt.means for excerpt in prior.excerpts], axis=0)
            means = [class_means(split.X, split.y), class_means(split.X_test, split.y_test), others]
            return prior.whitened(np.concatenate(means)).reshape(3, len(others), -1)

        return trust_in_calibration(
            self.prior.whitened(class_means(X, y)), [effects(*fold) for fold in folds]
        )

    def _folds(self, counts: np.ndarray) -> list[_Fold]:
        """The pseudo-targets that can be tested on other trials or, if there are none, the rest."""
        found = [
            _Fold(prior, split)
            for excerpt, prior in self.pseudo_targets
            if (split := excerpt.inner_fold(counts))
        ]
        return [each for each in found if each.split.across_trials] or found


def _scores(folds: list[_Fold], coefs: list[np.ndarray]) -> list[np.ndarray]:
    """Each pseudo-target's test scores under its coefficients, which may be a stack of them."""
    return [
        each.split.X_test @ coef[..., :-1, :] + coef[..., -1:, :]
        for each, coef in zip(folds, coefs, strict=True)
    ]


def _stacked(weights: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    return np.tensordot(weights.astype(np.float32), coefs, 1)


def fit_tangent_model(sources: Sources) -> TangentModel | None:
    """None if no source has every class."""
    excerpts = [excerpt for excerpt in map(tangent_excerpt, sources) if excerpt]
    if not excerpts:
        return None
    chosen = evenly(len(excerpts), _INNER_FOLDS).tolist() if len(excerpts) > 1 else []
    groups = [[], *(chosen[first::_GROUPS] for first in range(min(_GROUPS, len(chosen))))]
    regressions = cache(lambda: source_regressions(excerpts, sources.shapes["covariances"][0], groups))

    def prior_without(group: list[int]) -> Prior:
        coefs = sources.cached(
            "tangent-regressions", {"without": group}, lambda: regressions()[groups.index(group)]
        )
        return Prior([excerpt for i, excerpt in enumerate(excerpts) if i not in group], coefs)

    whole, *partial = map(prior_without, groups)
    pairs = zip(groups[1:], partial, strict=True)
    return TangentModel(whole, [(excerpts[i], prior) for group, prior in pairs for i in group])
