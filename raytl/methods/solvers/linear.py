"""Linear maps, the one-vs-one classifier, and weighted votes: what the linear methods predict with."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from raytl.common.state import stored
from raytl.methods.contract.personal import Predictor

Voting = Literal["soft", "hard"]

_LOG_ODDS = 2.0  # per unit of margin: the slope at which a logistic curve meets the squared hinge's estimate
_TIE = 1e-6  # weight of the probabilities where they only break ties


def affine(X: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Apply `coef`, of shape (n_inputs + 1, n_outputs), whose last row is the intercept."""
    return X @ coef[:-1] + coef[-1]


def compose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The coefficients of `affine(affine(X, first), second)`."""
    coef = first @ second[:-1]
    coef[-1] += second[-1]
    return coef


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn log-probabilities, known up to a constant along the last axis, into probabilities."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


@cache
def pair_signs(n_classes: int) -> np.ndarray:
    """A row per pair (0, 1), (0, 2), ..., (1, 2), ..., with 1 at its first class and -1 at its second."""
    first, second = np.triu_indices(n_classes, 1)
    return np.eye(n_classes)[first] - np.eye(n_classes)[second]


def class_means(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean row of each class, of which `y` must hold all."""
    return np.array([X[y == label].mean(axis=0) for label in range(y.max() + 1)])


def balanced_weights(y: np.ndarray) -> np.ndarray:
    """Weights with a mean of 1 under which every class that is present counts equally."""
    counts = np.bincount(y)
    return len(y) / (np.count_nonzero(counts) * counts[y])


def merit(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Balanced accuracy of `proba`, (..., n, n_classes). The true class's probability breaks ties."""
    hits = (1 - _TIE) * (proba.argmax(axis=-1) == y) + _TIE * proba[..., np.arange(len(y)), y]
    return hits @ balanced_weights(y) / len(y)


@stored("svm")
@dataclass(frozen=True)
class LinearSVM(Predictor):
    """One hyperplane for each pair of the classes in `present`."""

    coef: np.ndarray  # (n_features + 1, n_pairs); a positive margin speaks for the pair's first class
    present: list[int]
    n_classes: int
    C: float | None  # None where the hyperplanes were not trained

    @property
    def signs(self) -> np.ndarray:
        """`pair_signs`, with a column for every class of the study."""
        return pair_signs(len(self.present)) @ np.eye(self.n_classes)[self.present]

    def margins(self, X: np.ndarray) -> np.ndarray:
        return affine(X, self.coef)

    def couple(self, margins: np.ndarray) -> np.ndarray:
        """Class probabilities from margins of shape (..., n_pairs).

        A class gets `1 / (1 + the sum of the odds against it)`, which is exact where the pairs agree.
        """
        signs = pair_signs(len(self.present))
        # A row per pair, because NumPy is slow along a short last axis.
        odds = np.multiply(_LOG_ODDS, margins.reshape(-1, len(signs)).T, order="C", dtype=np.float64)
        np.exp(odds.clip(-300, 300, out=odds), out=odds)
        shares = 1 / (1 + (signs.T < 0) @ odds + (signs.T > 0) @ (1 / odds))
        proba = np.zeros((self.n_classes, odds.shape[1]))
        proba[self.present] = shares / shares.sum(axis=0)
        return proba.T.reshape(*margins.shape[:-1], self.n_classes)

    def proba(self, X: np.ndarray) -> np.ndarray:
        return self.couple(self.margins(X))

    def after(self, coef: np.ndarray) -> "LinearSVM":
        """The classifier that first applies the affine map `coef`."""
        return replace(self, coef=compose(coef, self.coef))


def tally(probas: list[np.ndarray], weights: np.ndarray, voting: str) -> np.ndarray:
    """Weighted mean of the voters' probabilities or, if `voting` is hard, of their choices."""
    shares = (weights + _TIE**2) / (weights + _TIE**2).sum()
    total = np.zeros_like(probas[0])
    for share, proba in zip(shares, probas, strict=True):
        if voting == "hard":
            proba = (1 - _TIE) * np.eye(proba.shape[-1])[proba.argmax(axis=-1)] + _TIE * proba
        total += share * proba
    return total


@stored("vote")
@dataclass(frozen=True)
class Vote(Predictor):
    """A weighted vote. Figures show the space of its first member."""

    members: list[Predictor]
    weights: list[float]
    voting: str

    def proba(self, X: np.ndarray) -> np.ndarray:
        linear = [isinstance(one, LinearSVM) and one.coef.dtype == np.float64 for one in self.members]
        wide = X.astype(np.float64, copy=False) if any(linear) else X  # or each product would convert it
        probas = [one.proba(wide if yes else X) for one, yes in zip(self.members, linear, strict=True)]
        return tally(probas, np.array(self.weights), self.voting)

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return self.members[0].embed_target(X)

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return self.members[0].embed_source(X)
