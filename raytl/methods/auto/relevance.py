"""How far the sources agree that each part of a tangent vector tells the classes apart.

A vector has three parts: each band's power, each channel's power beside that, and the pairs of channels.
The pairs are most of its entries, and under an even penalty their noise can hide the other two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from raytl.common.windows import diagonal_entries
from raytl.methods.auto.excerpt import TangentExcerpt
from raytl.methods.solvers.geometry import spectral

_EVEN = 0.5  # the prior variance that every direction keeps, beside a mean of 1 that the sources share out
_SHRINKAGE = 0.3  # of the noise's covariance between bands


class Effects(NamedTuple):
    """What one source shows of the classes."""

    means: np.ndarray  # (n_classes, n_bands, n_entries), centred
    noise: np.ndarray  # the `_products` of its windows around them

    @classmethod
    def of(cls, excerpt: TangentExcerpt, n_bands: int) -> "Effects":
        X, y, means = excerpt.windows.X, excerpt.windows.y, excerpt.means
        residuals = (X - means[y]).reshape(len(X), n_bands, -1)
        return cls(means.reshape(len(means), n_bands, -1), _products(residuals))


@dataclass(frozen=True)
class Relevance:
    """The prior covariance of a regression's weights: `level * R @ R`, where R leaves the pairs alone."""

    level: float
    of_bands: np.ndarray  # (n_bands, n_bands): what R does to the mean over the channels
    of_channels: np.ndarray  # and to each channel's difference from that mean

    @classmethod
    def even(cls, n_bands: int) -> "Relevance":
        return cls(1.0, np.eye(n_bands), np.eye(n_bands))

    @classmethod
    def of(cls, sources: Sequence[Effects]) -> "Relevance":
        """Empirical Bayes. Only products of different people's effects count, so their noise cancels."""
        n, (_, n_bands, n_entries) = len(sources), sources[0].means.shape
        sizes, same = _sizes(n_entries), np.eye(n_bands)
        noise = np.mean([source.noise for source in sources], axis=0)
        variances = np.einsum("pbb->p", noise)
        if n < 2 or not variances.any():
            return cls.even(n_bands)
        own = sum(_products(source.means) for source in sources)
        shared = _products(np.sum([source.means for source in sources], axis=0)) - own
        ridge = _SHRINKAGE * np.maximum(variances, 1e-6 * variances.max()) / n_bands
        W = spectral(noise + ridge[:, None, None] * same, lambda values: values**-0.5)
        prior = W @ spectral(W @ shared @ W, lambda values: values.clip(0)) @ W
        # Each part's mean prior variance, along the directions in which windows vary.
        means = np.einsum("pbc,pbc->p", prior, noise) / np.maximum(variances, 1e-30)
        if not (mean := np.average(means, weights=sizes * variances)) > 0:
            return cls.even(n_bands)
        pairs = means[2] / mean + _EVEN
        roots = spectral((prior[:2] / mean + _EVEN * same) / pairs, np.sqrt)
        return cls(float(pairs / (1 + _EVEN)), *roots)

    def on_powers(self, powers: np.ndarray) -> np.ndarray:
        """R times rows that hold only the `power_columns`."""
        rows = powers.reshape(len(powers), len(self.of_bands), -1)
        mean = rows.mean(axis=2, keepdims=True)
        return (self.of_bands @ mean + self.of_channels @ (rows - mean)).reshape(powers.shape)


def power_columns(n_columns: int, n_bands: int) -> np.ndarray:
    """Where a tangent vector has the diagonals of its matrices, band after band."""
    return np.arange(n_columns).reshape(n_bands, -1)[:, diagonal_entries(n_columns // n_bands)].ravel()


def _sizes(n_entries: int) -> np.ndarray:
    """How many dimensions each part has in one band."""
    n_channels = isqrt(2 * n_entries)
    return np.array([1, n_channels - 1, n_entries - n_channels])


def _products(rows: np.ndarray) -> np.ndarray:
    """Each part's mean product between bands, (3, n_bands, n_bands), for rows of (n_bands, n_entries)."""
    powers = rows[..., diagonal_entries(rows.shape[2])]
    mean = powers.sum(axis=2, keepdims=True) * powers.shape[2] ** -0.5
    nested = [(part @ part.swapaxes(1, 2)).mean(axis=0, dtype=float) for part in (mean, powers, rows)]
    return np.diff(nested, axis=0, prepend=0) / np.maximum(_sizes(rows.shape[2]), 1)[:, None, None]
