"""Logistic regression, with the objective of scikit-learn's, by truncated Newton steps in float32."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, helmert, solve_triangular

from raytl.common.state import stored
from raytl.methods.contract.personal import Predictor
from raytl.methods.solvers.linear import affine, softmax

_STEPS, _INNER_STEPS = 100, 200
_TOLERANCE = 1e-5  # the share of the objective that a last step still gains
_JITTER = 1e-4  # of a Gram matrix's diagonal: more than float32 can take from its smallest eigenvalue


@stored("logistic")
@dataclass(frozen=True)
class Logistic(Predictor):
    """A softmax of linear scores."""

    coef: np.ndarray  # (n_features + 1, n_classes)

    def proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(affine(X, self.coef))


class RowSpace:
    """Blocks of rows, in coordinates of the space that they span if that has far fewer dimensions.

    A penalised regression's weights lie in that space, so it has the same solution there, at less cost.
    The columns `apart` stay as they are: `self.apart` says where `X` has them. A caller that already knows
    some `blocks[i] @ blocks[j].T` gives them all through `product(i, j)`.
    """

    def __init__(
        self,
        blocks: Sequence[np.ndarray],
        apart: ArrayLike = (),
        product: Callable[[int, int], np.ndarray] | None = None,
    ) -> None:
        self._blocks, ends = blocks, np.cumsum([len(block) for block in blocks])
        self._reduced = 2 * ends[-1] < blocks[0].shape[1]
        self._rows = [slice(end - len(block), end) for block, end in zip(blocks, ends, strict=True)]
        self.apart = self._apart = np.asarray(apart, np.intp)
        if self._reduced:
            self.apart = ends[-1] + np.arange(len(self._apart))
            self.X = self._coordinates(ends[-1], product or (lambda i, j: blocks[i] @ blocks[j].T))
        else:
            self.X = np.concatenate(blocks)

    def _coordinates(self, n: int, product: Callable[[int, int], np.ndarray]) -> np.ndarray:
        gram, kept = np.zeros((n, n), order="F"), np.concatenate([X[:, self._apart] for X in self._blocks])
        for j, i in combinations_with_replacement(range(len(self._blocks)), 2):
            gram[self._rows[i], self._rows[j]] = product(i, j)
        gram[np.diag_indices(n)] += _JITTER * gram.diagonal() + 1e-12
        gram -= (kept @ kept.T).T
        root = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        return np.hstack([root.astype(np.float32, order="C"), kept], dtype=np.float32)

    def expanded(self, coefs: np.ndarray) -> np.ndarray:
        """Coefficients of `X`, (..., n_coordinates + 1, n_classes), as those of the blocks' own columns."""
        if not self._reduced:
            return coefs
        columns, n = np.moveaxis(coefs.astype(np.float32), -2, 0), len(self.X)
        flat = columns.reshape(len(columns), -1)
        duals = solve_triangular(self.X[:, :n].T, flat[:n], check_finite=False).T
        weights = np.empty((self._blocks[0].shape[1] + 1, flat.shape[1]), np.float32)
        weights[:-1].T[:] = sum(duals[:, rows] @ X for rows, X in zip(self._rows, self._blocks, strict=True))
        weights[[*self._apart, -1]] = flat[n:]
        return np.moveaxis(weights.reshape(-1, *columns.shape[1:]), 0, -2).copy()


def class_balanced(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """These weights, scaled so that every class weighs the same and their sum stays."""
    totals = np.bincount(y, weights)
    return weights * weights.sum() / (np.count_nonzero(totals) * totals[y])


def fit_logistic(
    X: np.ndarray,
    y: np.ndarray,
    n_classes: int,
    C: float,
    weights: np.ndarray,
    *,
    offsets: np.ndarray | None = None,
    tolerance: float = _TOLERANCE,
) -> Logistic:
    """Minimise `|w|^2 / 2 + C * sum(weight * cross-entropy)`, with a free intercept.

    Two classes share one w, as in scikit-learn; more have one each. `offsets`, (n, n_classes), are
    added to the scores while fitting, and are no part of the result.
    """
    # Scores that sum to zero need one column fewer. Arrays hold a row per class, which NumPy is faster at.
    basis = helmert(n_classes) / (np.sqrt(2) if n_classes == 2 else 1)
    costs, truth = C * weights, np.eye(n_classes)[:, y]
    w = np.zeros((n_classes - 1, X.shape[1] + 1))
    scores = np.zeros(truth.shape) if offsets is None else np.array(offsets.T, float, order="C")
    penalised = np.r_[np.ones(X.shape[1]), 0]

    def objective(w: np.ndarray, scores: np.ndarray) -> tuple[float, np.ndarray]:
        scores = scores - scores.max(axis=0)
        odds = np.exp(scores)
        total = odds.sum(axis=0)
        loss = costs @ (np.log(total) - (truth * scores).sum(axis=0))
        return loss + np.square(w[:, :-1]).sum() / 2, odds / total

    value, proba = objective(w, scores)
    for _ in range(_STEPS):
        gradient = _backward(basis @ (costs * (proba - truth)), X) + penalised * w
        step = _newton_step(X, basis, costs, proba, gradient, penalised)
        gain, change, length = -np.vdot(gradient, step), basis.T @ _forward(step, X), 1.0
        while (trial := objective(w + length * step, scores + length * change))[0] > value and length > 1e-6:
            length /= 2
        w, scores, (value, proba) = w + length * step, scores + length * change, trial
        if length * gain <= tolerance * value:
            break
    return Logistic(w.T @ basis)


def _forward(w: np.ndarray, X: np.ndarray) -> np.ndarray:
    return np.array([X @ row for row in w[:, :-1].astype(X.dtype)]) + w[:, -1:]


def _backward(residuals: np.ndarray, X: np.ndarray) -> np.ndarray:
    return np.column_stack([[row @ X for row in residuals.astype(X.dtype)], residuals.sum(axis=1)])


def _newton_step(
    X: np.ndarray,
    basis: np.ndarray,
    costs: np.ndarray,
    proba: np.ndarray,
    gradient: np.ndarray,
    penalised: np.ndarray,
) -> np.ndarray:
    """Conjugate gradients on the Hessian, until a tenth of the gradient is left."""
    step, residual = np.zeros_like(gradient), -gradient
    direction, squares = residual, np.vdot(residual, residual)
    enough = 0.01 * squares
    for _ in range(_INNER_STEPS):
        if squares <= enough:
            break
        change = proba * (basis.T @ _forward(direction, X))
        change -= proba * change.sum(axis=0)
        curved = _backward(basis @ (costs * change), X) + (penalised + 1e-8) * direction
        length = squares / np.vdot(direction, curved)
        step, residual = step + length * direction, residual - length * curved
        squares, before = np.vdot(residual, residual), squares
        direction = residual + squares / before * direction
    return step
