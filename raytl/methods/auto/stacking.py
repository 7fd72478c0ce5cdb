"""Stacking: weights for base classifiers, fitted on inner folds.

Classifiers of different kinds are mixed as probabilities. Linear ones are summed as scores, and stay linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from raytl.common.state import stored
from raytl.methods.contract.personal import Predictor
from raytl.methods.solvers.linear import balanced_weights, softmax

_TEMPERATURES = 2.0 ** np.arange(-2, 10)
_UNTRIED = 2.0  # the temperature where there is no inner fold
_EM_STEPS = 200
_FIRMNESS = 0.02  # the Brier score that one inner fold must gain to change a score's weight by a factor of e
_UNLIKE = 2.0  # the sources say nothing of a person whose classes lie so much further apart
_ENOUGH = 0.5  # of the other sources' cosine with the later classes; a calibration above it has full trust
_PRIOR_PEOPLE = 3.0  # equal weights count as much as this many pseudo-targets


def tempered(proba: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
    return softmax(np.log(proba + 1e-300) / temperature)


@stored("blend")
@dataclass(frozen=True)
class Mixture(Predictor):
    """A weighted mean of probabilities, each first softened by its temperature."""

    members: list[Predictor]
    weights: list[float]
    temperatures: list[float]

    def mix(self, probas: list[np.ndarray]) -> np.ndarray:
        parts = zip(probas, self.weights, self.temperatures, strict=True)
        return np.sum([weight * tempered(proba, temperature) for proba, weight, temperature in parts], axis=0)

    def proba(self, X: np.ndarray) -> np.ndarray:
        return self.mix([member.proba(X) for member in self.members])

    def doubting(self, scores: np.ndarray, usual: np.ndarray, trust: float, kept: list[float]) -> "Mixture":
        """Take weight from members whose `scores` on the calibration fall short of their `usual` ones.

        With less `trust` in the calibration that counts less. Each member also keeps only its share `kept`.
        """
        weights = self.weights * np.minimum((scores + 1e-3) / (usual + 1e-3), 1) ** (4 * trust)
        weights *= kept
        return replace(self, weights=(weights / weights.sum()).tolist())


def fit_mixture(
    members: list[Predictor], probas: list[list[np.ndarray]], truths: list[np.ndarray]
) -> Mixture:
    """Mix `members` as suits the pseudo-targets: `probas[s][m]` is member `m`'s answer for pseudo-target `s`.

    A temperature minimises the Brier score over all inner folds. Each fold then finds the weights that suit
    it best, and these are averaged, so that no single one can decide. Every class counts equally.
    """
    even = np.full(len(members), 1 / len(members))
    if not truths:
        return Mixture(members, even.tolist(), [_UNTRIED] * len(members))
    y, share = np.concatenate(truths), np.concatenate([balanced_weights(t) / len(t) for t in truths])
    temperatures, likelihoods = [], []
    for answers in zip(*probas, strict=True):
        trials = tempered(np.concatenate(answers), _TEMPERATURES[:, None, None])
        right = trials[:, np.arange(len(y)), y]
        best = int(np.argmin((np.square(trials).sum(axis=2) - 2 * right) @ share))
        temperatures.append(float(_TEMPERATURES[best]))
        likelihoods.append(right[best] + 1e-6)
    ends = np.cumsum([len(truth) for truth in truths])[:-1]
    own = map(_likeliest_weights, np.split(np.array(likelihoods), ends, axis=1), np.split(share, ends))
    weights = (sum(own) + _PRIOR_PEOPLE * even) / (len(truths) + _PRIOR_PEOPLE)
    return Mixture(members, weights.tolist(), temperatures)


def _likeliest_weights(likelihoods: np.ndarray, share: np.ndarray) -> np.ndarray:
    """EM for the mixture weights. `likelihoods` is (n_members, n), and the windows' `share`s add up to 1."""
    weights = np.ones(len(likelihoods))
    for _ in range(_EM_STEPS):
        weights = weights * (likelihoods @ (share / (weights @ likelihoods)))
    return weights


def score_weights(scores: list[np.ndarray], truths: list[np.ndarray], usual: np.ndarray) -> np.ndarray:
    """The weights of least Brier score. Each fold's `scores` are (n_classifiers, n_windows, n_classes).

    Their shares are drawn towards the `usual` ones, and their sum, which sets the confidence, more weakly
    towards 1. Every pseudo-target and every class counts equally.
    """
    if not truths:
        return usual
    Z, y = np.concatenate(scores, axis=1), np.concatenate(truths)
    shares = np.concatenate([balanced_weights(truth) / len(truth) for truth in truths])[:, None]
    wanted, firmness = np.eye(Z.shape[2])[y], _FIRMNESS * np.r_[np.ones(len(usual)), 0.1]

    def weights_of(logs: np.ndarray) -> np.ndarray:
        return softmax(logs[:-1] + np.log(usual)) * np.exp(logs[-1])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        weights = weights_of(logs)
        proba = softmax(np.tensordot(weights, Z, 1))
        errors = proba - wanted
        slopes = 2 * shares * proba * (errors - (errors * proba).sum(axis=1, keepdims=True))
        pulls = weights * np.tensordot(Z, slopes, 2)
        gradient = np.r_[pulls - pulls.sum() * weights / weights.sum(), pulls.sum()]
        return (shares * errors**2).sum() + firmness @ logs**2, gradient + 2 * firmness * logs

    bounds = [(-8, 8)] * (len(usual) + 1)
    return weights_of(minimize(objective, np.zeros(len(usual) + 1), jac=True, bounds=bounds).x)


def trust_in_calibration(own: np.ndarray, pseudo_targets: Sequence[np.ndarray]) -> float:
    """1 if a calibration tells how a person's later classes differ at least half as well as others do.

    It falls to 0 where a calibration tells nothing. The arrays hold whitened class means: the target's
    `own`, and for each pseudo-target those of its calibration, of its test and of the other sources.
    Comparing whole vectors needs far fewer trials than comparing accuracies.
    """
    if len(pseudo_targets) < 2:
        return 1.0
    effects = np.subtract(pseudo_targets, np.mean(pseudo_targets, axis=2, keepdims=True))
    lengths = np.linalg.norm(effects, axis=(2, 3), keepdims=True)
    if np.linalg.norm(own - own.mean(axis=0)) > _UNLIKE * lengths[:, 0].max():
        return 1.0
    first, later, others = (effects / (lengths + 1e-30)).swapaxes(0, 1)
    by_own, by_others = (max(0.0, float(np.vdot(each, later))) for each in (first, others))
    return min(1.0, by_own / _ENOUGH / (by_others + 1e-30)) ** 2


def inner_fold_details(
    scores: list[np.ndarray], truths: list[np.ndarray], across_trials: bool
) -> dict[str, Any]:
    """Each pseudo-target's counts of true class by predicted class."""
    confusions = []
    for answers, truth in zip(scores, truths, strict=True):
        n = answers.shape[1]
        confusions.append(
            np.bincount(n * truth + answers.argmax(axis=1), minlength=n * n).reshape(n, n).tolist()
        )
    return {"confusions": confusions, "across_trials": across_trials}
