"""Samples in, windows of features out. Files and live signals both pass through here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from raytl.common.packed import pack, width
from raytl.common.windows import Info, Windows, matrices, n_entries, submatrices, triangles
from raytl.errors import InputError
from raytl.features.columns import Columns
from raytl.features.quality.measures import N_MEASURES, SIZE, measure, quality_bins
from raytl.features.recipe import LARGEST_SAMPLE, Recipe
from raytl.features.reference import Interpolation, Reference, mixing, signal_rows
from raytl.features.spectrum import BandSpectrum

if TYPE_CHECKING:
    from raytl.features.filters import FilteredWindows


class FeatureStream:
    """Compute a recipe's features from samples that arrive in chunks of any size.

    A window is dropped if one of its channels is flat for half of it, or holds a value that is not finite.
    With `covariances`, each row goes on with the upper triangle of each band's covariance matrix.
    With a recipe that keeps `samples`, it ends in those of each channel.

    Asymmetries and named reference electrodes need the names of the `channels`. A reference electrode that is
    not among them comes as a further row of the samples. A recipe's `baseline` is left to the caller.

    Attributes
    ----------
    n_dropped : int
        Windows dropped so far.
    faults : (n_channels,) int
        How many of them each channel spoiled.
    """

    _interpolation: Interpolation | None = None
    _info = Info()

    def __init__(
        self,
        recipe: Recipe,
        sfreq: float,
        n_channels: int,
        *,
        covariances: bool = False,
        channels: Sequence[str] | None = None,
    ) -> None:
        named = recipe.reference_electrodes or set(recipe.features) - {"de", "psd"}
        if len(channels) != n_channels if channels is not None else named:
            raise InputError(f"channels must be a list of {n_channels} names, one for each channel.")
        channels = channels or [str(number + 1) for number in range(n_channels)]
        self._n_rows = len(signal_rows(recipe, channels))
        self._reference = Reference(recipe, channels) if recipe.reference else None
        self._columns = None if recipe.is_grid else Columns.of(recipe, channels)
        self.sfreq = sfreq
        self.n_channels = n_channels
        self.flat_reference = np.zeros(self._n_rows, bool)  # the named electrodes that were flat in a window
        self.n_dropped = 0
        self.faults = np.zeros(n_channels, int)
        self._spectrum = BandSpectrum(recipe, sfreq)
        self._hop = max(1, round((recipe.step or recipe.window) * sfreq))
        self._filter = None
        if recipe.bandpass or recipe.notch:
            from raytl.features.filters import CausalFilter, recipe_sections  # scipy.signal is slow to import

            self._filter = CausalFilter(recipe_sections(recipe, sfreq), self._n_rows)
        self._extras: dict[str, FilteredWindows] = {}
        kept, self._surplus = np.arange(n_channels)[self._info.in_covariances], False
        if covariances:
            from raytl.features.covariance import BandCovariance

            # `_mend` mixes all channels, so it needs the covariances of those that are not kept too.
            mends = recipe.reference == "average" or self._interpolation is not None
            self._surplus = mends and len(kept) < n_channels
            rows = slice(None) if mends else self._info.in_covariances
            self._extras["covariances"] = BandCovariance(recipe, sfreq, n_channels, rows)
        if recipe.samples:
            from raytl.features.samples import WindowSamples

            self._extras["signal"] = WindowSamples(recipe, sfreq, n_channels)
        shapes = {
            "features": ((len(self._columns.kinds) if self._columns else n_channels) * len(recipe.bands),),
            **{name: extra.shape for name, extra in self._extras.items()},
            "quality": (n_channels, N_MEASURES),
        }
        if covariances:
            shapes["covariances"] = len(recipe.bands), n_entries(len(kept))
        self.n_columns = width(shapes)
        empty = {name: np.empty((0, *shape), np.float32) for name, shape in shapes.items()}
        self._nothing = replace(Windows.of(empty), info=self._info), np.empty(0, bool)
        self.restart()

    def restart(self, time: float = 0.0) -> None:
        """Mark a gap: no window spans it, the filters start afresh, and the next sample is at `time`."""
        self._origin = time
        self._n_seen = self._next_start = 0
        self._raw = self._filtered = np.empty((self._n_rows, 0), np.float32)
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
        if samples.ndim != 2 or len(samples) != self._n_rows or samples.dtype.kind not in "fiu":
            raise InputError(
                f"samples must be numbers of shape ({self._n_rows} channels, any number of samples), "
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
        common = self._reference.of(filtered) if self._reference else None
        if self._reference and common is not None and self._extras:
            fresh = self._reference.applied(fresh, common[:, -fresh.shape[1] :])
        more = {
            name: one.push(fresh, range(first, rest, self._hop), rest) for name, one in self._extras.items()
        }
        if not len(starts):
            return self._nothing

        n, every = self.n_channels, self._windows(raw, first)
        windows, reference = every[:n], None if common is None else self._windows(common, first)
        passed = self._windows(filtered, first)[:n] if self._filter else windows
        X, measures = self._compute(windows, passed, reference)
        flat, average = _flat(every), bool(self._reference and self._reference.average)
        faulty = flat[:n] | self._unreadable(X, passed if average else None)
        if self._filter:
            missing = np.asarray(~self._windows(np.abs(raw) < LARGEST_SAMPLE, first).all(axis=2))
            faulty |= missing[:n]
            if self._reference and not average:
                faulty |= missing[self._reference.rows].any(axis=0)
        if self._reference and not average:
            self.flat_reference |= flat.any(axis=1) & self._reference.rows
        arrays = {"features": X, **more, "quality": measures}
        if faulty.any():
            if measures.size:
                measures[faulty.T, SIZE] = np.where(flat[:n], 0, np.nan).T[faulty.T]
            if average or self._interpolation:
                faulty = self._mend(arrays, faulty, passed, None if average else reference)
            self.faults += faulty.sum(axis=1)
            self.n_dropped += int(faulty.any(axis=0).sum())
        if self._columns:
            arrays["features"] = self._columns.from_entropy(X)
        if self._surplus:
            arrays["covariances"] = submatrices(arrays["covariances"], np.array(self._info.covariance_mask))
        found = Windows.of(arrays, time=self._origin + starts / self.sfreq)
        return replace(found, info=self._info), np.asarray(~faulty.any(axis=0))

    def _unreadable(self, X: np.ndarray, unreferenced: np.ndarray | None) -> np.ndarray:
        """Which of (n_channels, n_windows) give no finite feature. An average hides whose fault that is."""
        found = np.zeros((self.n_channels, len(X)), bool)
        if (rows := ~np.isfinite(X).all(axis=1)).any():
            own = X[rows] if unreferenced is None else self._spectrum(unreferenced[:, rows])
            found[:, rows] = ~np.isfinite(own).reshape(len(own), self.n_channels, -1).all(axis=2).T
            found[:, rows & ~found.any(axis=0)] = True  # the channels are all the same
        return found

    def _mend(
        self, arrays: dict[str, np.ndarray], faulty: np.ndarray, windows: np.ndarray, named: np.ndarray | None
    ) -> np.ndarray:
        """Compute the faulty windows again from their sound channels. Return the faults that remain."""
        average, remaining = bool(self._reference and self._reference.average), faulty.copy()
        for lost in np.unique(faulty.T[faulty.any(axis=0) & ~faulty.all(axis=0)], axis=0):
            rows, (matrix, mended) = (
                (lost == faulty.T).all(axis=1),
                mixing(lost, average, self._interpolation),
            )
            if not (average or mended.any()):
                continue
            sound = windows[np.ix_(~lost, rows)] - (0 if named is None else named[:, rows])
            X = arrays["features"][rows] = self._spectrum(np.tensordot(matrix[:, ~lost], sound, 1))
            single = matrix.astype(np.float32)
            if "covariances" in arrays:
                mixed = single @ matrices(arrays["covariances"][rows]) @ single.T
                arrays["covariances"][rows] = triangles(mixed)
            if "signal" in arrays:
                arrays["signal"][rows] = single @ arrays["signal"][rows]
            finite = np.isfinite(X).reshape(len(X), len(lost), -1).all(axis=2).T
            remaining[:, rows] = (lost & ~mended)[:, None] | ~finite
            if arrays["quality"].size:
                size = arrays["quality"][..., SIZE]
                size[remaining.T & (size > 0)] = np.nan
        return remaining

    def _compute(
        self, raw: np.ndarray, filtered: np.ndarray, reference: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        X = self._spectrum.with_extra(filtered, reference)[0]
        return X, np.empty((raw.shape[1], 0, N_MEASURES), np.float32)

    def _windows(self, samples: np.ndarray, first: int) -> np.ndarray:
        return sliding_window_view(samples, self._spectrum.length, axis=1)[:, first :: self._hop]


class MeasuringStream(FeatureStream):
    """Also measures the quality of each window, and drops none.

    Quality is measured before the reference is changed, so that a fault stays with its electrode. The
    `ignored` channels count as missing. With a `covariance_mask`, the covariances have only those channels.
    """

    def __init__(
        self,
        recipe: Recipe,
        sfreq: float,
        n_channels: int,
        *,
        covariances: bool = False,
        channels: Sequence[str] | None = None,
        ignored: Sequence[int] = (),
        interpolation: Interpolation | None = None,
        covariance_mask: Sequence[bool] | None = None,
    ) -> None:
        self._ignored, self._interpolation = list(ignored), interpolation
        self._info = Info(covariance_mask=covariance_mask)
        super().__init__(recipe, sfreq, n_channels, covariances=covariances, channels=channels)
        self._spectrum = BandSpectrum(recipe, sfreq, quality_bins(recipe.window, sfreq))
        # What the filters remove does no harm. But a narrow band-pass leaves too little to judge by.
        self._narrow = bool(recipe.bandpass and (recipe.bandpass[0] > 4 or recipe.bandpass[1] < 30))

    def measure(self, samples: np.ndarray) -> tuple[Windows, np.ndarray]:
        """All windows that these samples complete, and a mask of those that `push` would keep."""
        if self._ignored and samples.dtype.kind in "fiu":
            samples = samples.astype(np.result_type(samples, np.float32))
            samples[self._ignored] = np.nan
        return self._advance(samples)

    @property
    def nothing(self) -> Windows:
        """No window, in the shape of those that `measure` gives."""
        return self._nothing[0]

    @property
    def time(self) -> float:
        """Of the next sample, in seconds."""
        return self._origin + self._n_seen / self.sfreq

    def _compute(
        self, raw: np.ndarray, filtered: np.ndarray, reference: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        X, variances = self._spectrum.with_extra(filtered, reference)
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
