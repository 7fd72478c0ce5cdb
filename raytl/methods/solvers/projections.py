"""Transfer component analysis and kernel PCA, as functions from windows to a projection."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.sparse.linalg import LinearOperator, eigsh

from raytl.common.state import stored
from raytl.methods.solvers.kernel import Gram, rbf_kernel
from raytl.methods.solvers.linear import affine

_BLOCK = 2048  # rows at a time, so that no temporary array grows with the windows
_DENSE = 400  # up to this order, a full eigendecomposition is faster than Lanczos's method
_NEGLIGIBLE = 1e-6  # a component with less than this share of the variance is float32 rounding


@stored("projection")
@dataclass(frozen=True)
class Projection:
    """Components, the leading one first: an affine map of the features, or of an RBF kernel's values."""

    coef: np.ndarray  # (n_features + 1, n_components), or (n_landmarks + 1, n_components)
    landmarks: np.ndarray | None = None  # (n_landmarks, n_features)
    width: float = 0.0
    known: list[np.ndarray] = field(default_factory=list, init=False)  # the landmarks' own; never stored

    def of_fitted(self, X: np.ndarray) -> np.ndarray:
        """The components of the first windows that it was fitted on. A kernel's fit has them already."""
        return self.known[0][: len(X)] if self.known else self(X)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        blocks = (X[start : start + _BLOCK] for start in range(0, max(len(X), 1), _BLOCK))
        if self.landmarks is not None:
            blocks = (rbf_kernel(block, self.landmarks, self.width) for block in blocks)
        return np.concatenate([affine(block, self.coef) for block in blocks])


def moments(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the rows, and their scatter matrix about it."""
    near = X[:: max(1, len(X) // 64)].mean(axis=0)  # centring first keeps float32 products accurate
    total, scatter = np.zeros(X.shape[1]), np.zeros((X.shape[1],) * 2)
    for start in range(0, len(X), _BLOCK):
        block = X[start : start + _BLOCK] - near
        total += np.ones(len(block), block.dtype) @ block
        scatter += block.T @ block
    return near + total / len(X), scatter - np.outer(total, total / len(X))


def _leading(matrix: np.ndarray, count: int) -> np.ndarray:
    """The eigenvectors of a symmetric matrix's largest eigenvalues, the largest first."""
    order = len(matrix)
    return eigh(matrix, subset_by_index=(max(0, order - count), order - 1), check_finite=False)[1][:, ::-1]


def _leading_of(product: Callable[[np.ndarray], np.ndarray], order: int, count: int) -> np.ndarray:
    """`_leading`, for a matrix that is known by its `product` with vectors."""
    if order <= max(_DENSE, 3 * count):
        return _leading(product(np.eye(order)), count)
    start = np.random.default_rng(0).normal(size=order)
    if not product(start).any():
        return np.zeros((order, 1))
    operator = LinearOperator((order, order), product, dtype=np.float64)
    return eigsh(operator, count, which="LA", v0=start, tol=1e-5)[1][:, ::-1]


def _coefficients(axes: np.ndarray, mean: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Scale the axes, give each a definite sign, and put the origin at `mean`."""
    axes = axes * scales * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return np.vstack([axes, -mean @ axes])


def _inverse_root(variances: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """One over each deviation, and 0 for a component that holds only rounding."""
    return np.divide(1, np.sqrt(np.abs(variances)), out=np.zeros(len(variances)), where=variances > floor)


def _damping(gap: np.ndarray, mu: float) -> Callable[[np.ndarray], np.ndarray]:
    """The product with `(I + gap gap' / mu)^(-1/2)`, which needs no solve as its second term has rank one."""
    root = np.sqrt(1 + gap @ gap / mu)
    pull = gap / (mu * root * (root + 1))
    return lambda vectors: vectors - np.multiply.outer(pull, gap @ vectors)


def _on_landmarks(gram: Gram, X: np.ndarray, axes: np.ndarray, scales: np.ndarray) -> Projection:
    projection = Projection(_coefficients(axes, gram.means, scales), X, gram.width)
    projection.known.append(gram.left(projection.coef[:-1]))
    return projection


def linear_kpca(X: np.ndarray, n_components: int) -> Projection:
    """Kernel PCA with a linear kernel, which is PCA: the cost is linear in the windows."""
    mean, scatter = moments(X)
    axes = _leading(scatter, n_components)
    return Projection(_coefficients(axes, mean, np.ones(axes.shape[1])))


def rbf_kpca(X: np.ndarray, n_components: int, width: float | None = None) -> Projection:
    """Kernel PCA with an RBF kernel. The default width is the root of the total variance."""
    gram = Gram(X, width)
    axes = _leading_of(gram.both, len(X), n_components)
    axes = axes - axes.mean(axis=0)
    values = np.einsum("ij,ij->j", axes, gram.both(axes))
    scales = _inverse_root(values, _NEGLIGIBLE * max(values[0], 1))
    return _on_landmarks(gram, X, axes, scales)


def linear_tca(source: np.ndarray, target: np.ndarray, n_components: int, mu: float = 1.0) -> Projection:
    """TCA with a linear kernel, at a cost that is linear in the windows. Components have unit variance.

    With `X' X = B B'`, the n x n problem `(K L K + mu I)^-1 K H K` has the same non-zero eigenvalues as
    `(B' g g' B + mu I)^-1 B' S B`, where `S` is the scatter and `g` the gap between the two means.
    """
    (mean_s, scatter_s), (mean_t, scatter_t) = moments(source), moments(target)
    n, gap = len(source) + len(target), mean_s - mean_t
    mean = mean_t + gap * len(source) / n
    scatter = scatter_s + scatter_t + np.outer(gap, gap * len(source) * len(target) / n)
    factor, pivots, rank, _ = lapack.dpstrf(scatter + np.outer(mean, n * mean), lower=True)
    root = np.tril(factor)[np.argsort(pivots), : max(rank, 1)]
    basis = _damping(gap @ root, mu)(root.T).T
    axes = basis @ _leading(basis.T @ scatter @ basis, n_components)
    variances = np.einsum("ij,ij->j", axes, scatter @ axes) / n
    scales = _inverse_root(variances, _NEGLIGIBLE * (np.diag(scatter) / n) @ axes**2)
    return Projection(_coefficients(axes, mean, scales))


def rbf_tca(
    source: np.ndarray, target: np.ndarray, n_components: int, mu: float = 1.0, width: float | None = None
) -> Projection:
    """TCA with an RBF kernel, from a few products with the kernel. Components have unit variance."""
    X = np.concatenate([source, target])
    gram = Gram(X, width)
    sides = np.repeat([1 / len(source), -1 / len(target)], [len(source), len(target)])
    damp = _damping(gram.right(sides), mu)

    def product(vectors: np.ndarray) -> np.ndarray:  # D K H K D
        return damp(gram.right(gram.left(damp(vectors))))

    axes = damp(_leading_of(product, len(X), n_components))
    variances = gram.left(axes).var(axis=0)
    scales = _inverse_root(variances, _NEGLIGIBLE**2 * len(X))
    return _on_landmarks(gram, X, axes, scales)
