"""Scores for a grid of beta and gamma that need no test label."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import stdtrit

from raytl.methods.contract.multisource import Part
from raytl.methods.contract.sampling import InnerFold, inner_folds
from raytl.methods.contract.sources import Target
from raytl.methods.ms_stm.mapping import leave_one_out, predict_moves
from raytl.methods.ms_stm.pair import Regression, SourceModel, best_models, regress_margins
from raytl.methods.solvers.linear import merit, tally
from raytl.methods.solvers.svm import total_variance

PAPER_GRID = np.arange(16) / 5
LOG_BETAS = 10.0 ** (np.arange(-12, 5) / 2)
LOG_GAMMAS = np.array([0.0, 0.03, 3.0])
_PAPER_BETA = 0.5
INNER_FOLDS = 12
_CONFIDENCE = 0.9


def _surface(voters: Sequence[SourceModel], split: InnerFold, predict: Regression, voting: str) -> np.ndarray:
    """Score the vote on the test part of `split`, where `predict` regresses calibration moves for a grid."""
    probas = [
        model.svm.couple(model.svm.margins(split.X_test) + change)
        for model, change in zip(voters, regress_margins(voters, split.X, split.y, predict), strict=True)
    ]
    weights = np.array([model.score(split.X, split.y) for model in voters])
    return merit(tally(probas, weights, voting), split.y_test)


def leave_one_out_surface(
    voters: Sequence[SourceModel], target: Target, betas: np.ndarray, gammas: np.ndarray, voting: str
) -> np.ndarray:
    """Balanced accuracy on calibration, each window being mapped without its own help."""
    predict = partial(leave_one_out, betas=betas, gammas=gammas)
    return _surface(voters, InnerFold(target.X, target.y, target.X, target.y), predict, voting)


def inner_surfaces(
    models: Sequence[SourceModel],
    counts: np.ndarray,
    n_sources: int,
    betas: np.ndarray,
    gammas: np.ndarray,
    voting: str,
    part: Part,
) -> dict[int, np.ndarray]:
    """Balanced accuracy of sources that are calibrated as the target is, and served by the other sources.

    Each pseudo-target's position has a surface of (n_betas, n_gammas).
    """
    excerpts = [model.excerpt for model in models if model.excerpt] if len(models) > 1 else []
    splits = inner_folds(excerpts, counts, INNER_FOLDS)

    def surface(position: int) -> np.ndarray:
        split, others = splits[position], [model for i, model in enumerate(models) if i != position]
        predict = partial(predict_moves, X=split.X_test, betas=betas, gammas=gammas)
        voters = [others[i] for i in best_models(others, split.X, split.y, n_sources)[0]]
        return _surface(voters, split, predict, voting)

    return {position: surface(position) for position in part.of(list(splits))}


def natural_beta(X: np.ndarray) -> float:
    """A first guess: the middle of the paper's best values, applied to the features' variance.

    The paper scales beta by their mean square, most of which can be an arbitrary offset.
    """
    variance = total_variance(X)
    return _PAPER_BETA * variance / (variance + float(np.square(X.mean(axis=0, dtype=np.float64)).sum()))


def surest_gain(surfaces: np.ndarray, guess: tuple[int, int]) -> np.ndarray:
    """A lower confidence bound on each point's gain over `guess`, so that luck seldom leads away from it."""
    gains, n = surfaces - surfaces[:, guess[0], guess[1], None, None], len(surfaces)
    return gains.mean(axis=0) - stdtrit(n - 1, _CONFIDENCE) * gains.std(axis=0, ddof=1) / np.sqrt(n)
