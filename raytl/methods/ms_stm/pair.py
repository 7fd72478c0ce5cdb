"""One source and one target: the supervised map, and its refinement by self-training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raytl.common.state import stored
from raytl.common.windows import Windows
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.ms_stm.destinations import Gaussians, Prototypes, confidence, margin_lead
from raytl.methods.ms_stm.mapping import as_map, fit_moves
from raytl.methods.solvers.devices import NUMPY, Arrays
from raytl.methods.solvers.linear import LinearSVM, affine, compose, merit

Regression = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class SourceModel:
    """All that MS-STM keeps of one source."""

    svm: LinearSVM
    goal: Prototypes | Gaussians
    anchors: Prototypes | None  # what confidence is measured from; None for the SVM's hyperplanes
    excerpt: Windows | None  # for its inner fold

    def score(self, X: np.ndarray, y: np.ndarray) -> float:
        return float(merit(self.svm.proba(X), y))

    def moves(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """From each window to its destination."""
        return self.goal.destinations(X, y) - X


@stored("stm")
@dataclass(frozen=True)
class MappedSVM(Predictor):
    """A source's SVM with the map folded into it, and the map by itself for figures."""

    svm: LinearSVM
    map: np.ndarray  # (n_features + 1, n_features) float32: `A'` above `b`

    def proba(self, X: np.ndarray) -> np.ndarray:
        return self.svm.proba(X)

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return affine(X, self.map)


def best_models(
    models: Sequence[SourceModel], X: np.ndarray, y: np.ndarray, count: int
) -> tuple[list[int], np.ndarray]:
    """The positions of the `count` models that label these windows best, the best first, and every score."""
    scores = np.array([model.score(X, y) for model in models])
    return np.argsort(-scores, kind="stable")[:count].tolist(), scores


def supervised_map(
    model: SourceModel, target: Target, beta: float, gamma: float, on: Arrays = NUMPY
) -> np.ndarray:
    """The map of the calibration windows into one source."""
    return as_map(fit_moves(target.X, model.moves(target.X, target.y), beta, gamma, on=on))


def supervised_svms(models: list[SourceModel], target: Target, beta: float, gamma: float) -> list[Predictor]:
    """Each source's SVM after its `supervised_map`, at a fraction of the cost as no map is formed."""
    changes = regress_margins(models, target.X, target.y, partial(fit_moves, beta=beta, gamma=gamma))
    return [replace(m.svm, coef=m.svm.coef + change) for m, change in zip(models, changes, strict=True)]


def regress_margins(
    models: Sequence[SourceModel], X: np.ndarray, y: np.ndarray, regress: Regression
) -> list[np.ndarray]:
    """Call `regress(X, moves)` once, on what all models' moves do to their margins, and divide the result."""
    moves = [model.moves(X, y) @ model.svm.coef[:-1] for model in models]
    ends = np.cumsum([part.shape[1] for part in moves])[:-1]
    return np.split(regress(X, np.hstack(moves)), ends, axis=-1)


def self_train(
    model: SourceModel,
    first: np.ndarray,
    target: Target,
    beta: float,
    gamma: float,
    alpha: float,
    rounds: int,
    on: Arrays = NUMPY,
) -> np.ndarray:
    """Refine the supervised map `first` with the unlabelled windows, and return the two maps as one."""
    svm, n = model.svm, len(target.y)
    origins = affine(np.concatenate([target.X, target.unlabelled]), first)
    unadapted, margins, mapped = svm.margins(target.X), svm.margins(origins), origins
    start, labels, moves = margins, np.full(len(origins), -1), np.empty_like(origins)
    for remaining in reversed(range(rounds)):
        before, labels = labels, np.r_[target.y, svm.couple(margins[n:]).argmax(axis=1)]
        changed = labels != before
        moves[changed] = model.moves(origins[changed], labels[changed])
        if model.anchors is None:
            lead = margin_lead(svm, margins[n:], unadapted, target.y)
        else:
            lead = model.anchors.lead(mapped[n:])
        weights = np.r_[np.full(n, alpha), confidence(lead)]
        if model.anchors is None and remaining:  # the next round reads only margins, so regress only those
            change = fit_moves(origins, moves @ svm.coef[:-1], beta, gamma, weights, on)
            margins = start + affine(origins, change)
            continue
        second = as_map(fit_moves(origins, moves, beta, gamma, weights, on))
        if remaining:
            mapped = affine(origins, second)
            margins = svm.margins(mapped)
    return compose(first, second)
