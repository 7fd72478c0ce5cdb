"""Windows of EEG: the one type that extraction, stores, folds, methods and streams pass around."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Literal, get_args

import numpy as np

from raytl.common.state import stored

Input = Literal["features", "covariances", "signal"]
INPUTS: tuple[Input, ...] = get_args(Input)

GAP_SECONDS = 5.0  # between calibration and test, where they have to share a trial


@stored("info")
@dataclass(frozen=True)
class Info:
    """What is known of the recording that windows were cut from."""

    channels: Sequence[str] = ()  # empty where a table's columns name none
    window: float | None = 1.0  # seconds; None for a table without a clock, whose time counts rows
    covariance_mask: Sequence[bool] | None = None  # the channels that the covariances have; None for all

    @property
    def in_covariances(self) -> np.ndarray | slice:
        """Indexes the channels that the covariances have."""
        return slice(None) if self.covariance_mask is None else np.array(self.covariance_mask)


@stored("windows")
@dataclass(frozen=True)
class Windows:
    """Named arrays with one row per window. Folds share them, so never write to them.

    ==============  ==================================  ===========================================
    "features"      (n, n_features)                     channel by channel, then band by band
    "covariances"   (n, n_bands, n_entries)             upper triangles; `matrices` unfolds them
    "signal"        (n, n_channels, n_samples)          microvolts
    "quality"       (n, n_channels, N_MEASURES)         what `features.quality.measures` measures
    ==============  ==================================  ===========================================
    """

    arrays: Mapping[str, np.ndarray]
    y: np.ndarray  # labels, or class indices once a method has them; 0 where there are none
    trial: np.ndarray  # one number per trial, rising in recording order
    time: np.ndarray  # each window's start in seconds
    info: Info = field(default_factory=Info)

    @classmethod
    def of(
        cls,
        arrays: Mapping[str, np.ndarray],
        y: np.ndarray | None = None,
        trial: np.ndarray | None = None,
        time: np.ndarray | None = None,
    ) -> "Windows":
        """By default they are unlabelled, of one trial, and one second apart."""
        zeros = np.zeros(len(next(iter(arrays.values()))), np.intp)
        time = np.arange(float(len(zeros))) if time is None else time
        return cls(arrays, zeros if y is None else y, zeros if trial is None else trial, time)

    @classmethod
    def join(cls, parts: Sequence["Windows"]) -> "Windows":
        """The rows of these parts, one part after another."""
        first, *others = filled = [part for part in parts if len(part)] or parts[:1]
        if not others:
            return first
        arrays = {name: np.concatenate([part.arrays[name] for part in filled]) for name in first.arrays}
        y, trial, time = map(np.concatenate, zip(*((p.y, p.trial, p.time) for p in filled), strict=True))
        return cls(arrays, y, trial, time, first.info)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> "Windows":
        arrays = {name: array[rows] for name, array in self.arrays.items()}
        return Windows(arrays, self.y[rows], self.trial[rows], self.time[rows], self.info)

    @property
    def X(self) -> np.ndarray:
        """The first array: the features, or else the input that `only` chose for a method."""
        return next(iter(self.arrays.values()))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one window in each array."""
        return {name: array.shape[1:] for name, array in self.arrays.items()}

    def only(self, *names: str) -> "Windows":
        """With those of these arrays that it has, in this order."""
        return replace(self, arrays={name: self.arrays[name] for name in names if name in self.arrays})

    def with_arrays(self, **arrays: np.ndarray) -> "Windows":
        """With these arrays added or replaced."""
        return Windows({**self.arrays, **arrays}, self.y, self.trial, self.time, self.info)


def n_entries(n_channels: int) -> int:
    """How many numbers a covariance matrix takes: its upper triangle, row by row."""
    return n_channels * (n_channels + 1) // 2


def matrices(triangles: np.ndarray) -> np.ndarray:
    """Symmetric matrices, (..., n, n), from their upper triangles, (..., n_entries)."""
    size = isqrt(2 * triangles.shape[-1])
    places, (rows, columns) = np.empty((size, size), np.intp), np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return triangles.take(places, axis=-1)


def triangles(symmetric: np.ndarray) -> np.ndarray:
    """Undo `matrices`."""
    return symmetric[..., *np.triu_indices(symmetric.shape[-1])]


def diagonal_entries(n: int) -> np.ndarray:
    """Where a triangle of `n` entries has its matrix's diagonal."""
    return np.flatnonzero(np.equal(*np.triu_indices(isqrt(2 * n))))


def submatrices(upper: np.ndarray, channels: list[int] | np.ndarray) -> np.ndarray:
    """The triangles of some channels, by their positions or a mask, from those of all."""
    entries = matrices(np.arange(upper.shape[-1]))[channels][:, channels]
    return upper.take(triangles(entries), axis=-1)


def evenly(n: int, limit: int) -> np.ndarray:
    """At most `limit` of the positions below `n`, evenly spaced."""
    return np.arange(n) if n <= limit else (2 * np.arange(limit) + 1) * n // (2 * limit)
