"""What is done to each person's windows before a method learns from them: scaling, recentring, alignment.

Each is fitted to every source on all its windows, and to the new person as a step that their model stores.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from raytl.common.packed import width
from raytl.common.state import stored
from raytl.common.steps import State, Step
from raytl.common.windows import Windows
from raytl.methods.contract.sources import Source, Sources
from raytl.methods.solvers.geometry import SHRINKAGE, TangentSpace, centred_on, inverse_root
from raytl.methods.solvers.rank import RankRepair


class Preprocessing(Protocol):
    """A change that the sources and the new person undergo alike, each by their own statistics."""

    def source(self, source: Source) -> Source:
        """The source after the change."""

    def fit(self, calibration: Windows, unlabelled: Windows, sources: Sources) -> Step | None:
        """Any change for a new person, who may have no windows. The sources are as yet unchanged."""


def scaling(X: np.ndarray, y: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The shift and scale of features, or of signals.

    A feature gets its mean and standard deviation, in which with `y` every class counts equally.
    A channel of a signal is not shifted, and gets its deviation in the median window.
    """
    if X.ndim == 3:
        usual = np.median(X.std(axis=2), axis=0)[:, None]
        return np.zeros_like(usual), np.where(usual > 0, usual, np.float32(1))
    weights = None if y is None else 1.0 / np.bincount(y)[y]
    mean = np.average(X.astype(np.float64), axis=0, weights=weights)
    spread = np.sqrt(np.average((X - mean) ** 2, axis=0, weights=weights))
    constant = spread <= 1e-7 * np.abs(mean)
    return mean.astype(np.float32), np.where(constant, 1.0, spread).astype(np.float32)


@stored("scaling")
@dataclass(frozen=True)
class Scaling:
    """The step that shifts and scales one array."""

    array: str
    shift: np.ndarray
    scale: np.ndarray

    def __call__(self, windows: Windows, state: State) -> Windows:
        return windows.with_arrays(**{self.array: (windows.arrays[self.array] - self.shift) / self.scale})


@dataclass(frozen=True)
class Standardization:
    """Scales a person by their labelled windows, or else by their unlabelled ones."""

    array: str
    labelled: bool

    def source(self, source: Source) -> Source:
        return source.changed(f"z{int(self.labelled)}", self._standardized)

    def fit(self, calibration: Windows, unlabelled: Windows, sources: Sources) -> Scaling:
        return self._step(calibration if self.labelled else unlabelled)

    def _step(self, windows: Windows) -> Scaling:
        return Scaling(self.array, *scaling(windows.arrays[self.array], windows.y if self.labelled else None))

    def _standardized(self, windows: Windows) -> Windows:
        return self._step(windows)(windows, State())


class SameRank:
    """Gives a person's later covariances the rank of their calibration's. It leaves the sources alone."""

    def source(self, source: Source) -> Source:
        return source

    def fit(self, calibration: Windows, unlabelled: Windows, sources: Sources) -> Step | None:
        if "covariances" not in calibration.arrays or not len(calibration):
            return None
        return RankRepair.of(calibration.arrays["covariances"])


@stored("tangent-vectors")
@dataclass(frozen=True)
class TangentVectors:
    """The step that recentres the covariances, and puts their tangent vectors in place of the features."""

    space: TangentSpace

    def __call__(self, windows: Windows, state: State) -> Windows:
        return windows.with_arrays(features=self.space(windows.arrays["covariances"]))


@dataclass(frozen=True)
class Recentring:
    """Takes tangent vectors at a person's Riemannian mean: that of their calibration, or of all windows."""

    shrinkage: float = SHRINKAGE
    on_unlabelled: bool = False

    def space(self, source: Source) -> TangentSpace:
        """The tangent space at a source's mean, which methods share."""
        return source.cached(
            "tangent-space",
            {"shrinkage": self.shrinkage},
            lambda: centred_on(source.windows.arrays["covariances"], self.shrinkage),
        )

    def source(self, source: Source) -> Source:
        shapes = {"features": (width({"covariances": source.shapes["covariances"]}),)}
        change = partial(_only, "features", TangentVectors(self.space(source)))
        return source.changed(f"tangent{self.shrinkage}", change, shapes)

    def fit(self, calibration: Windows, unlabelled: Windows, sources: Sources) -> TangentVectors:
        windows = unlabelled if self.on_unlabelled or not len(calibration) else calibration
        return TangentVectors(self.target_space(windows.arrays["covariances"], sources))

    def target_space(self, covariances: np.ndarray, sources: Sources) -> TangentSpace:
        """The tangent space at the mean of these covariances or, without any, of the sources' means."""
        if len(covariances):
            return centred_on(covariances, self.shrinkage)
        means = np.array([self.space(source).reference for source in sources], np.float32)
        return replace(centred_on(means, 0.0), shrinkage=self.shrinkage)


@stored("spatial-filter")
@dataclass(frozen=True)
class SpatialFilter:
    """The step that multiplies the signal by a matrix."""

    matrix: np.ndarray  # (n_channels, n_channels)

    def __call__(self, windows: Windows, state: State) -> Windows:
        return windows.with_arrays(signal=self.matrix @ windows.arrays["signal"])


@dataclass(frozen=True)
class EuclideanAlignment:
    """Whitens a person's signal by its mean covariance (He and Wu, 2020)."""

    on_unlabelled: bool = False

    def source(self, source: Source) -> Source:
        return source.changed("aligned", partial(_only, "signal", _whitening(self._covariance(source))))

    def fit(self, calibration: Windows, unlabelled: Windows, sources: Sources) -> SpatialFilter:
        windows = unlabelled if self.on_unlabelled or not len(calibration) else calibration
        if len(windows):
            return _whitening(_mean_covariance(windows))
        return _whitening(np.mean([self._covariance(source) for source in sources], axis=0))

    def _covariance(self, source: Source) -> np.ndarray:
        return source.cached("mean-covariance", {}, lambda: _mean_covariance(source.windows))


def _mean_covariance(windows: Windows) -> np.ndarray:
    signal = windows.arrays["signal"]
    return (signal @ signal.swapaxes(1, 2)).mean(axis=0, dtype=float) / signal.shape[2]


def _whitening(covariance: np.ndarray) -> SpatialFilter:
    return SpatialFilter(inverse_root(covariance).astype(np.float32))


def _only(name: str, step: Step, windows: Windows) -> Windows:
    return step(windows, State()).only(name)
