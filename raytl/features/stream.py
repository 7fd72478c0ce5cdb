"""Samples in, windows of features out. Files and live signals both pass through here."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from raytl.common.packed import pack, width
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.quality.measures import N_MEASURES, SIZE, measure, quality_bins
from raytl.features.recipe import LARGEST_SAMPLE, Recipe
from raytl.features.spectrum import BandSpectrum

if TYPE_CHECKING:
    from raytl.features.filters import FilteredWindows


class FeatureStream:
    """Compute a recipe's features from samples that arrive in chunks of any size.

    A window is dropped if one of its channels is flat for half of it, or holds a value that is not finite.
    With `covariances`, each row goes on with the upper triangle of each band's covariance matrix.
    With a recipe that keeps `samples`, it ends in those of each channel.

    Attributes
    ----------
    n_dropped : int
        Windows dropped so far.
    faults : (n_channels,) int
        How many of them each channel spoiled.
    """

    def __init__(self, recipe: Recipe, sfreq: float, n_channels: int, *, covariances: bool = False) -> None:
        self.sfreq = sfreq
        self.n_channels = n_channels
        self.n_dropped = 0
        self.faults = np.zeros(n_channels, int)
        self._spectrum = BandSpectrum(recipe, sfreq)
        self._hop = max(1, round((recipe.step or recipe.window) * sfreq))
        self._filter = None
        if recipe.bandpass or recipe.notch:
            from raytl.features.filters import CausalFilter, recipe_sections  # scipy.signal is slow to import

            self._filter = CausalFilter(recipe_sections(recipe, sfreq), n_channels)
        self._extras: dict[str, FilteredWindows] = {}
        if covariances:
            from raytl.features.covariance import BandCovariance

            self._extras["covariances"] = BandCovariance(recipe, sfreq, n_channels)
        if recipe.samples:
            from raytl.features.samples import WindowSamples

            self._extras["signal"] = WindowSamples(recipe, sfreq, n_channels)
        shapes = {
            "features": (n_channels * len(recipe.bands),),
            **{name: extra.shape for name, extra in self._extras.items()},
            "quality": (n_channels, N_MEASURES),
        }
        self.n_columns = width(shapes)
        empty = {name: np.empty((0, *shape), np.float32) for name, shape in shapes.items()}
        self._nothing = Windows.of(empty), np.empty(0, bool)
        self.restart()

    def restart(self, time: float = 0.0) -> None:
        """Mark a gap: no window spans it, the filters start afresh, and the next sample is at `time`."""
        self._origin = time
        self._n_seen = self._next_start = 0
        self._raw = self._filtered = np.empty((self.n_channels, 0), np.float32)
        if self._filter:
            self._filter.restart()
        for extra in self._extras.values():
            extra.restart()

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take (n_channels, k) samples in microvolts, and return the windows that they complete.

        Returns
        -------
        times : (n,) float64
            Each window's start in seconds.
        X : (n, n_columns) float32
            Channel by channel, then band by band; then any covariances, and any samples.
        """
        windows, whole = self._advance(samples)
        windows = windows if whole.all() else windows[whole]
        return windows.time, pack(windows.arrays)

    def _advance(self, samples: np.ndarray) -> tuple[Windows, np.ndarray]:
        samples = np.asarray(samples)
        if samples.ndim != 2 or len(samples) != self.n_channels or samples.dtype.kind not in "fiu":
            raise InputError(
                f"samples must be numbers of shape ({self.n_channels} channels, any number of samples), "
                f"not {samples.dtype} of shape {samples.shape}."
            )
        if not samples.size:
            return self._nothing
        fresh = self._filter.push(samples) if self._filter else samples
        raw = _join(self._raw, samples)
        filtered = _join(self._filtered, fresh) if self._filter else raw
        self._n_seen += samples.shape[1]
        first = self._next_start - (self._n_seen - raw.shape[1])
        starts = np.arange(self._next_start, self._n_seen - self._spectrum.length + 1, self._hop)
        self._next_start += len(starts) * self._hop
        rest = first + len(starts) * self._hop
        self._raw = raw[:, rest:].copy()  # a copy, since the caller may reuse its buffer
        if self._filter:
            self._filtered = filtered[:, rest:].copy()
        more = {
            name: one.push(fresh, range(first, rest, self._hop), rest) for name, one in self._extras.items()
        }
        if not len(starts):
            return self._nothing

        windows = self._windows(raw, first)
        X, measures = self._compute(windows, self._windows(filtered, first) if self._filter else windows)
        faulty = flat = _flat(windows)
        if not np.isfinite(X).all():
            faulty = faulty | ~np.isfinite(X).reshape(len(X), self.n_channels, -1).all(axis=2).T
        if self._filter:
            faulty = faulty | ~self._windows(np.abs(raw) < LARGEST_SAMPLE, first).all(axis=2)
        whole = np.asarray(~faulty.any(axis=0))
        if not whole.all():
            self.faults += faulty.sum(axis=1)
            self.n_dropped += int((~whole).sum())
            if measures.size:
                measures[faulty.T, SIZE] = np.where(flat, 0, np.nan).T[faulty.T]
        arrays = {"features": X, **more, "quality": measures}
        return Windows.of(arrays, time=self._origin + starts / self.sfreq), whole

    def _compute(self, raw: np.ndarray, filtered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._spectrum(filtered), np.empty((raw.shape[1], 0, N_MEASURES), np.float32)

    def _windows(self, samples: np.ndarray, first: int) -> np.ndarray:
        return sliding_window_view(samples, self._spectrum.length, axis=1)[:, first :: self._hop]


class MeasuringStream(FeatureStream):
    """Also measures the quality of each window, and drops none."""

    def __init__(self, recipe: Recipe, sfreq: float, n_channels: int, *, covariances: bool = False) -> None:
        super().__init__(recipe, sfreq, n_channels, covariances=covariances)
        self._spectrum = BandSpectrum(recipe, sfreq, quality_bins(recipe.window, sfreq))
        # What the filters remove does no harm. But a narrow band-pass leaves too little to judge by.
        self._narrow = bool(recipe.bandpass and (recipe.bandpass[0] > 4 or recipe.bandpass[1] < 30))

    def measure(self, samples: np.ndarray) -> tuple[Windows, np.ndarray]:
        """All windows that these samples complete, and a mask of those that `push` would keep."""
        return self._advance(samples)

    def _compute(self, raw: np.ndarray, filtered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X, variances = self._spectrum.with_extra(filtered)
        if self._narrow:
            filtered, variances = raw, self._spectrum.with_extra(raw)[1]
        return X, measure(raw, filtered, variances, self.sfreq)


def _join(kept: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate([kept, new], axis=1) if kept.size else new


def _flat(windows: np.ndarray) -> np.ndarray:
    """Which of (n_channels, n_windows, length) are constant over their first, middle or last half."""
    n = windows.shape[2]
    half = max(2, n // 2)
    # Each half holds one of these pairs of neighbours, which rules out nearly all windows cheaply.
    flat = windows[..., half - 2] == windows[..., half - 1]
    flat |= windows[..., n - half] == windows[..., n - half + 1]
    if flat.any():
        suspects = windows[flat]
        halves = (suspects[:, start : start + half] for start in (0, (n - half) // 2, n - half))
        flat[flat] = np.any([(part == part[:, :1]).all(axis=1) for part in halves], axis=0)
    return flat
