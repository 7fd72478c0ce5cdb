"""The affine-invariant geometry of covariance matrices: their mean, and the tangent space at it.

Matrices come as `triangles`, (n_windows, n_bands, n_entries): each one's upper triangle, row by row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import exp, isqrt

import numpy as np

from raytl.common import windows
from raytl.common.state import stored
from raytl.common.windows import evenly

SHRINKAGE = 0.01
_BLOCK = 2**16  # values that are worked on together, so that they stay in the processor's cache
_TOP = 0.7  # where the largest eigenvalue is put at most; the error of `logm` grows towards 1
_REACH = 3.0  # after k squarings, `logm` is right for eigenvalues down to this over 2**k
_SQUARINGS = 21  # enough for condition numbers of about 1e5, beyond which float32 has too few digits
_MEAN_STEPS, _MEAN_TOLERANCE, _MEAN_SAMPLE = 50, 5e-3, 64


def spectral(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Symmetric matrices with a function applied to their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices.astype(float))
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _floored_log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-9 * values[..., -1:] + 1e-300))


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """`C ** -1/2`. An eigenvalue near zero, as a reduced rank gives, is first raised to a floor."""
    return spectral(matrices, lambda values: np.exp(-_floored_log(values) / 2))


@cache
def _series(n_squarings: int) -> tuple[float, np.ndarray]:
    """The constant and the weights in `log x = c + sum(weight[k] * (1 - x) ** 2**k)`."""
    x = np.geomspace(_REACH / 2**n_squarings, _TOP, 600)
    basis = np.column_stack([np.ones_like(x), (1 - x[:, None]) ** 2.0 ** np.arange(n_squarings + 1)])
    constant, *weights = np.linalg.lstsq(basis, np.log(x))[0]
    return float(constant), np.array(weights, np.float32)


def logm(matrices: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
    """The logarithms of positive definite matrices, (n, size, size) float32.

    `(1 - x) ** 2**k` falls from 1 to 0 near `k = -log2(x)`, so the sum of these powers counts the octaves
    by which x lies below 1. That takes one matrix product per octave, and far less time than `eigh`.
    It takes fewer if each matrix is known to have no eigenvalue below `least`.
    """
    n, size, _ = matrices.shape
    powers = np.empty((_SQUARINGS + 1, n, size, size), np.float32)
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.einsum("nij,nij->n", matrices, matrices)) / np.float32(_TOP)
        np.divide(matrices, -scale[:, None, None], out=powers[0])
        powers[0].reshape(n, -1)[:, :: size + 1] += 1
        enough = np.log2(_REACH * scale / least)
        for k in range(1, _SQUARINGS + 1):
            np.matmul(powers[k - 1], powers[k - 1], out=powers[k])
            if k > 5 and (done := (k >= enough) | (abs(np.einsum("nii->n", powers[k])) < exp(-_REACH))).all():
                break
        constant, weights = _series(k)
        total = (weights @ powers[: k + 1].reshape(k + 1, -1)).reshape(matrices.shape)
        total.reshape(n, -1)[:, :: size + 1] += (constant + np.log(scale))[:, None]
    if (hard := ~(done & np.isfinite(total[:, 0, 0]))).any():
        total[hard] = spectral(matrices[hard], _floored_log)
    return total


@cache
def _layout(n_entries: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's place in a triangle; each entry's place in a flat matrix; its weight in a vector."""
    size = isqrt(2 * n_entries)
    rows, columns = np.triu_indices(size)
    places = windows.matrices(np.arange(n_entries))
    return places, rows * size + columns, np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)


def _shrunk(triangles: np.ndarray, shrinkage: float) -> np.ndarray:
    """Whole matrices, shrunk towards the identity by the share `shrinkage`. Their traces stay."""
    places = _layout(triangles.shape[-1])[0]
    entries, diagonal = triangles * np.float32(1 - shrinkage), places.diagonal()
    entries[..., diagonal] += shrinkage * triangles[..., diagonal].mean(axis=-1, keepdims=True) + 1e-36
    return entries.take(places, axis=-1)


def _whitened(triangles: np.ndarray, whiteners: np.ndarray, shrinkage: float) -> np.ndarray:
    """`W' C W` with one W per band, as (n_bands, n_windows, size, size)."""
    W = whiteners.astype(np.float32)[:, None]
    return W.swapaxes(2, 3).copy() @ _shrunk(triangles.swapaxes(0, 1), shrinkage) @ W


def _logs(triangles: np.ndarray, whiteners: np.ndarray, shrinkage: float, damping: float = 0.0) -> np.ndarray:
    """The triangles of `log(W' C W)`."""
    n_bands, _, size = whiteners.shape
    cells, step = _layout(windows.n_entries(size))[1], max(1, _BLOCK // whiteners.size)
    out = np.empty((len(triangles), n_bands, len(cells)), np.float32)
    for start in range(0, len(triangles), step):
        matrices = _whitened(triangles[start : start + step], whiteners, shrinkage)
        diagonals = np.einsum("bnii->bni", matrices)
        diagonals += (least := damping * diagonals.mean(axis=2, keepdims=True))
        logs = logm(matrices.reshape(-1, size, size), least.ravel()).reshape(n_bands, -1, size * size)
        out[start : start + step] = logs.take(cells, axis=-1).swapaxes(0, 1)
    return out


@stored("tangent-space")
@dataclass(frozen=True)
class TangentSpace:
    """Recentres each band's matrices on a reference, and maps them to the tangent space at the identity."""

    whiteners: np.ndarray  # (n_bands, n_channels, size): each W whitens its reference, W' R W = I
    shrinkage: float
    damping: float = 0.0  # the share of its mean eigenvalue that is added to each of a recentred matrix

    def __call__(self, triangles: np.ndarray) -> np.ndarray:
        """(n_windows, n_bands * n_entries) float32. A vector's length is its distance from the reference."""
        vectors = _logs(triangles, self.whiteners, self.shrinkage, self.damping)
        vectors *= _layout(vectors.shape[2])[2]
        return vectors.reshape(len(vectors), vectors.shape[1] * vectors.shape[2])

    @property
    def reference(self) -> np.ndarray:
        """The reference as triangles, (n_bands, n_entries)."""
        matrices = np.linalg.inv(self.whiteners @ self.whiteners.swapaxes(1, 2))
        return windows.triangles(matrices)

    def recentre(self, triangles: np.ndarray) -> np.ndarray:
        """The triangles of the shrunk and recentred matrices."""
        matrices = _whitened(triangles, self.whiteners, self.shrinkage)
        return windows.triangles(matrices).swapaxes(0, 1)


def roughly_centred_on(
    triangles: np.ndarray, shrinkage: float, weights: np.ndarray, size: int | None = None
) -> TangentSpace:
    """The tangent space at a mean that needs no iteration: of the matrices' shapes, and of their log sizes.

    A window with a large artefact counts no more than any other. With `size`, the space is that of at most
    so many channels, evenly spaced in their order.
    """
    diagonal, shares = _layout(triangles.shape[-1])[0].diagonal(), weights / weights.sum()
    sizes = triangles[..., diagonal].sum(axis=2, dtype=float) + 1e-36
    factors = shares[:, None] * np.exp(shares @ np.log(sizes)) / sizes
    mean = _shrunk(np.einsum("nb,nbe->be", factors, triangles), shrinkage)
    chosen = np.eye(len(diagonal))[:, evenly(len(diagonal), size or len(diagonal))]
    return TangentSpace(chosen @ inverse_root(chosen.T @ mean @ chosen), shrinkage)


def centred_on(
    triangles: np.ndarray, shrinkage: float = SHRINKAGE, weights: np.ndarray | None = None
) -> TangentSpace:
    """The tangent space at each band's Riemannian mean, in which these windows' vectors average to zero."""
    weights = np.ones(len(triangles)) if weights is None else weights
    rows = evenly(len(triangles), _MEAN_SAMPLE)
    whiteners = roughly_centred_on(triangles[rows], shrinkage, weights[rows]).whiteners
    if len(triangles) > 4 * _MEAN_SAMPLE:
        whiteners = _descend(triangles[rows], weights[rows], whiteners, shrinkage, np.inf)
    whiteners = _descend(triangles, weights, whiteners, shrinkage, _MEAN_TOLERANCE)
    return TangentSpace(spectral(whiteners @ whiteners.swapaxes(1, 2), np.sqrt), shrinkage)


def _descend(
    triangles: np.ndarray, weights: np.ndarray, whiteners: np.ndarray, shrinkage: float, tolerance: float
) -> np.ndarray:
    """Gradient descent, in which each W carries its frame along the path.

    A full step settles the determinant. For the rest, the first length comes from the curvature at the
    matrices' usual distance, and the later ones are those of Barzilai and Borwein.
    """
    (places, _, roots), shares = _layout(triangles.shape[-1]), (weights / weights.sum()).astype(np.float32)
    size, last = len(places), None
    for _ in range(_MEAN_STEPS):
        logs = _logs(triangles, whiteners, shrinkage)
        mean = np.tensordot(shares, logs, 1).astype(float)[:, places]
        level = np.einsum("bii->b", mean)[:, None, None] / size * np.eye(size)
        shape = mean - level
        if last is None:
            spread = np.square(logs) @ roots**2 / size - np.square(logs[..., places.diagonal()].mean(axis=2))
            half_gaps = np.sqrt(np.maximum(spread, 1e-6) / 2)  # between two log eigenvalues of a matrix
            length = 1 / (shares @ (half_gaps / np.tanh(half_gaps)))[:, None, None]
        else:
            change = (last * (last - shape)).sum(axis=(1, 2), keepdims=True)
            squares = np.square(last).sum(axis=(1, 2), keepdims=True)
            length = np.clip(length * squares / np.maximum(change, 1e-300), 0.1, 1)
        whiteners, last = whiteners @ spectral(-(level + length * shape) / 2, np.exp), shape
        if np.square(shape).sum(axis=(1, 2)).max() < tolerance**2 * size:
            break
    return whiteners
