"""Covariance matrices whose rank differs from the calibration's, as after interpolation or ICA.

A combination of channels that is always zero is a null vector. Where a window lacks a dimension that the
calibration had, or has one that it lacked, the logarithm shifts its tangent vector far away.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from raytl.common.state import stored
from raytl.common.steps import State
from raytl.common.windows import Windows, diagonal_entries, evenly, matrices, triangles
from raytl.methods.solvers.geometry import inverse_root

_NULL = 1e-4  # an eigenvalue of the channels' correlations below this is rounding
_MISSING = 0.01  # of the smallest eigenvalue that the calibration's windows usually have
_SAMPLE, _BLOCK = 15, 64


@stored("rank-repair")
@dataclass(frozen=True)
class RankRepair:
    """The step that gives each window the calibration's null vectors, and imputes any further dimension."""

    usual: np.ndarray  # (n_bands, n_channels, n_channels): the calibration's mean
    null: np.ndarray  # (n_channels, n_null): its null vectors, each scaled to the power that counts as zero
    whitener: np.ndarray  # (n_channels, rank): of its sum over the bands
    floor: float  # a whitened window with an eigenvalue below this lacks a dimension; 0 if none can be told

    @classmethod
    def of(cls, covariances: np.ndarray) -> "RankRepair":
        sizes = covariances[..., diagonal_entries(covariances.shape[2])].sum(axis=2, dtype=float)
        shares = np.median(sizes, axis=0) / (sizes + 1e-36) / len(sizes)  # an artefact counts like any window
        usual = matrices(np.einsum("nb,nbe->be", shares, covariances))
        total = _summed(triangles(usual)[None], usual)[0].astype(float)
        scale = np.sqrt(total.diagonal() + _NULL**2 * total.diagonal().mean())
        values, vectors = np.linalg.eigh(total / np.outer(scale, scale))
        vectors, real = vectors / scale[:, None], values > _NULL
        whitener = vectors[:, real] / np.sqrt(values[real])
        some = _summed(covariances[evenly(len(covariances), _SAMPLE)], usual)
        least = float(np.median(np.linalg.eigvalsh(whitener.T @ some @ whitener)[:, 0]))
        # Windows that are short for their number of channels are all singular, and tell nothing.
        return cls(usual, vectors[:, ~real] / np.sqrt(_NULL), whitener, _MISSING * least * (least > _NULL))

    def __call__(self, windows: Windows, state: State) -> Windows:
        given = windows.arrays["covariances"]
        repaired = self.repaired(given)
        return windows if repaired is given else windows.with_arrays(covariances=repaired)

    def repaired(self, covariances: np.ndarray) -> np.ndarray:
        """The array itself if no window needs repair, or else a copy."""
        out, G = covariances, self.whitener.astype(np.float32)
        for start in range(0, len(covariances) if self.floor else 0, _BLOCK):
            sums = _summed(covariances[start : start + _BLOCK], self.usual)
            extra = ((sums @ self.null) * self.null).sum(axis=1).max(axis=1, initial=0) > 10
            sums[extra] = self._projection @ sums[extra] @ self._projection.T
            whitened = G.T @ sums @ G
            floors = self.floor * np.minimum(np.einsum("nii->n", whitened) / G.shape[1], 1)
            shifted = whitened - floors[:, None, None] * np.eye(G.shape[1], dtype=np.float32)
            lacking = np.array([lapack.spotrf(one)[1] > 0 for one in shifted]) & (floors > 0)
            for row in np.flatnonzero(extra | lacking):
                C, out = matrices(covariances[start + row]), out.copy() if out is covariances else out
                C = self._projection @ C @ self._projection.T if extra[row] else C
                out[start + row] = triangles(
                    self._imputed(C, whitened[row], floors[row]) if lacking[row] else C
                )
        return out

    @cached_property
    def _projection(self) -> np.ndarray:
        """What made the calibration's null vectors: an average reference, and interpolation for the rest."""
        V, n = np.linalg.qr(self.null)[0], len(self.null)
        mean = np.full((n, int(np.square(V.sum(axis=0)).sum() > 0.99 * n)), n**-0.5)
        channels = _leading_channels(V - mean @ (mean.T @ V), V.shape[1] - mean.shape[1])
        along = np.hstack([mean, np.eye(n)[:, channels]])
        return np.eye(n) - along @ np.linalg.pinv(V.T @ along) @ V.T

    @cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray]:
        """Each band's whitener, (n_bands, n_channels, rank), and the map back from what it gives."""
        W = self.whitener @ inverse_root(self.whitener.T @ self.usual @ self.whitener)
        return W, self.usual @ W

    def _imputed(self, C: np.ndarray, whitened: np.ndarray, floor: float) -> np.ndarray:
        """One window's matrices, with the usual power and no correlation in the dimensions that were lost."""
        values, vectors = np.linalg.eigh(whitened)
        null, (W, back) = vectors[:, values < floor], self._bands
        if not 0 < null.shape[1] <= len(values) // 2:
            return C
        # Interpolation spoils single channels. ICA takes out what is uncorrelated with all that it leaves.
        spoiled = self._projection[:, _leading_channels(self.whitener @ null, null.shape[1])]
        removed = np.linalg.pinv(self.whitener.T) @ null
        lost = min(spoiled, removed, key=lambda one: _unevenness(whitened, self.whitener.T @ one))
        Q = np.linalg.qr(W.swapaxes(1, 2) @ lost)[0]
        gone = Q @ Q.swapaxes(1, 2)
        kept = W - W @ gone
        known = kept.swapaxes(1, 2) @ C @ kept
        level = np.einsum("bii->b", known)[:, None, None] / (len(values) - null.shape[1])
        return back @ (known + level * gone) @ back.swapaxes(1, 2)


def _summed(covariances: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each window's matrices summed over the bands, which usually weigh the same."""
    shares = 1 / (np.einsum("bii->b", usual) + 1e-36)
    return matrices(shares.astype(np.float32) @ covariances)


def _leading_channels(null: np.ndarray, count: int) -> np.ndarray:
    """The channels that weigh most in these null vectors, as an interpolated one does."""
    return qr(np.linalg.svd(null, full_matrices=False)[0][:, :count].T, mode="r", pivoting=True)[1][:count]


def _unevenness(whitened: np.ndarray, lost: np.ndarray) -> float:
    """How far a matrix is from a multiple of the identity, outside the directions `lost`."""
    rest = np.linalg.qr(lost, mode="complete")[0][:, lost.shape[1] :]
    values = np.linalg.eigvalsh(rest.T @ whitened @ rest).clip(1e-30)
    return float(np.log(values.mean()) - np.log(values).mean())
