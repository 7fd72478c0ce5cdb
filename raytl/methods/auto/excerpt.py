"""The tangent vectors that `auto` works on, and the excerpt of them that it keeps of each source."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from raytl.common.dataset import MOST_CHANNELS
from raytl.common.state import stored
from raytl.common.windows import Windows, evenly
from raytl.methods.contract.sampling import InnerFold
from raytl.methods.contract.sources import Source
from raytl.methods.solvers.geometry import TangentSpace, roughly_centred_on
from raytl.methods.solvers.linear import balanced_weights, class_means
from raytl.methods.solvers.rank import RankRepair

_SHRINKAGE = 1e-3  # only enough to invert a mean: more would drown the weak channels in the strong
_DAMPING = 0.1  # a short window measures its smallest eigenvalues badly, and the logarithm magnifies that
_VALUES, _ROWS = 2**20, (120, 1500)  # an excerpt holds about this many values, in this range of rows
_HEAD = 20  # windows at the start of each class that a thinned excerpt keeps, to calibrate on
_AVERAGED, _BLOCK = 4000, 256  # the most windows of a source that count, and how many are mapped at once
_RANK = 12  # directions of a source's noise that are kept
_TESTED = 400  # windows that a pseudo-target is scored on


def own_space(covariances: np.ndarray, y: np.ndarray, size: int = MOST_CHANNELS) -> TangentSpace:
    """The space at a person's mean, in which every class counts equally."""
    space = roughly_centred_on(covariances, _SHRINKAGE, balanced_weights(y), size)
    return replace(space, damping=_DAMPING)


def centre_of(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean of the class means."""
    return (balanced_weights(y) / len(y)).astype(X.dtype) @ X


@stored("tangent-sample")
@dataclass(frozen=True, eq=False)
class TangentExcerpt:
    """Windows of one source that has every class, centred on its mean and in recording order."""

    # "place" is how many windows of its class the source has before each, and "count" how many it stands for.
    windows: Windows
    noise: np.ndarray  # (rank, n_columns): `noise.T @ noise` is the main part of the covariance in a class

    @cached_property
    def means(self) -> np.ndarray:
        return class_means(self.windows.X, self.windows.y)

    def inner_fold(self, counts: np.ndarray) -> InnerFold | None:
        """The source as a pseudo-target, centred on its calibration."""
        if (fold := InnerFold.of(self.windows, counts, _TESTED, self.windows.arrays["place"])) is None:
            return None
        centre = centre_of(fold.X, fold.y)
        return replace(fold, X=fold.X - centre, X_test=fold.X_test - centre)


_PRODUCTS: WeakKeyDictionary[TangentExcerpt, WeakKeyDictionary[TangentExcerpt, np.ndarray]] = (
    WeakKeyDictionary()
)


def products(one: TangentExcerpt, other: TangentExcerpt) -> np.ndarray:
    """The inner products of two sources' vectors. They are kept, since the next fold needs most again."""
    known = _PRODUCTS.setdefault(one, WeakKeyDictionary())
    if other not in known:
        known[other] = one.windows.X @ other.windows.X.T
    return known[other]


def tangent_excerpt(source: Source) -> TangentExcerpt | None:
    """None if the source lacks a class, since its mean then says nothing of where the classes lie."""
    return source.cached("tangent-sample", {}, lambda: _excerpt(source))


def _excerpt(source: Source) -> TangentExcerpt | None:
    windows, covariances = source.windows, source.windows.arrays["covariances"]
    if not np.bincount(windows.y, minlength=source.n_classes).all():
        return None
    limit = int(np.clip(_VALUES // covariances[0].size, *_ROWS)) // source.n_classes + 1
    kept, places = np.zeros(len(windows.y), bool), np.empty(len(windows.y), np.int32)
    for label in range(source.n_classes):
        rows = np.flatnonzero(windows.y == label)
        kept[rows[:_HEAD]] = kept[rows[evenly(len(rows), limit)]] = True
        places[rows] = np.arange(len(rows))
    covariances = RankRepair.of(covariances[places < _HEAD]).repaired(covariances)
    space = own_space(covariances[kept], windows.y[kept])
    X, counts = _with_true_means(space, covariances, kept, 2 * windows.trial + (places < _HEAD))
    windows = windows.only()[kept]
    y = windows.y
    X -= centre_of(X, y)
    windows = windows.with_arrays(features=X, place=places[kept], count=counts)
    return TangentExcerpt(windows, _main_part(X - class_means(X, y)[y]))


def _with_true_means(
    space: TangentSpace, covariances: np.ndarray, kept: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `kept` windows' vectors, shifted to the mean of their whole group, and how many each stands for.

    With more columns than rows a regression learns mainly from the means, so thinning then costs little.
    """
    X, others = space(covariances[kept]), np.flatnonzero(~kept)
    others, counts = others[evenly(len(others), _AVERAGED)], np.ones(len(X))
    for group in np.intersect1d(groups[kept], groups[others]):
        own, rows = groups[kept] == group, others[groups[others] == group]
        blocks = np.split(rows, range(_BLOCK, len(rows), _BLOCK))
        total = sum(space(covariances[block]).sum(axis=0) for block in blocks)
        X[own] += (total - len(rows) * X[own].mean(axis=0)) / (len(rows) + own.sum())
        counts[own] += len(rows) / own.sum()
    return X, counts


def _main_part(residuals: np.ndarray) -> np.ndarray:
    """The leading eigenvectors of the rows' covariance, each as long as the deviation along it."""
    R = residuals / np.float32(np.sqrt(len(residuals)))
    if len(R) < R.shape[1]:
        return np.linalg.eigh(R @ R.T)[1][:, -_RANK:].T @ R
    values, vectors = np.linalg.eigh(R.T @ R)
    return (vectors * np.sqrt(values.clip(0)))[:, -_RANK:].T.copy()
