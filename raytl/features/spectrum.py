"""Band power of Hann windows, and the DE or PSD that follows from it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from raytl.features.recipe import Recipe

# Windows are worked on in batches of about this many samples, so that every intermediate stays in the cache.
_BATCH_SAMPLES = 200_000
# Beyond this many bins an FFT is cheaper than the matrix product.
_MAX_DIRECT_BINS = 400


class BandSpectrum:
    """Turn windows into one feature per band.

    The result is the periodogram of SciPy (periodic Hann window, mean removed), summed over each band.
    Only the bins inside a band are computed, as matrix products. The window and the cosines are symmetric
    about the middle sample and the sines antisymmetric, so folding the samples there halves the work.

    `extra` names further ranges of bins, whose variances `with_extra` gives from the same pass.
    """

    def __init__(self, recipe: Recipe, sfreq: float, extra: Sequence[range] = ()) -> None:
        recipe.check_rate(sfreq)
        n = self.length = round(recipe.window * sfreq)
        self._entropy = recipe.grid_feature == "de"
        self._linear = recipe.is_linear
        bands = [recipe.bins(name) for name in recipe.bands]
        own, every = sorted(set().union(*bands)), [*bands, *extra]
        self._bins = bins = np.array([*own, *sorted(set().union(*extra) - set(own))])
        hann = _hann(n)
        self._hann = hann.astype(np.float32)

        # One-sided variance per squared coefficient. The Nyquist bin has no mirror image.
        variance = np.where(2 * bins == n, 1, 2) / (n * (hann @ hann))
        weights = np.stack([variance * ((bins >= band.start) & (bins < band.stop)) for band in every], axis=1)
        widths = np.array([len(band) for band in bands])
        weights[:, : len(bands)] *= 2 * np.pi * np.e if self._entropy else n / sfreq / widths
        # The extra bins get products of their own, so that they cannot change how the features are rounded.
        self._parts = [np.s_[: len(own)], np.s_[len(own) :]]
        self._weights = weights[: len(own), : len(bands)].astype(np.float32)
        self._extra = weights[:, len(bands) :].astype(np.float32)

        self._direct = len(own) <= _MAX_DIRECT_BINS
        if self._direct:
            self._waves = [_waves(n, tuple(bins[part].tolist())) for part in self._parts]

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """Map (n_channels, n_windows, length) microvolts to (n_windows, n_channels * n_bands) float32."""
        return self.with_extra(windows)[0]

    def with_extra(
        self, windows: np.ndarray, reference: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features, and the variances of (n_channels, n_windows, n_extra).

        The features are of each channel less the windows of `reference`, (1, n_windows, length), and the
        variances of the channel as it is. The transform is linear, so one pass gives both.
        """
        n_channels, n_windows, n = windows.shape
        out = np.empty((n_channels, n_windows, self._weights.shape[1]), np.float32)
        extra = np.empty((n_channels, n_windows, self._extra.shape[1]), np.float32)
        rows = max(16, _BATCH_SAMPLES // n)
        channels = max(1, rows // max(n_windows, 1))
        transform = self._folded if self._direct else self._fft
        with np.errstate(all="ignore"):  # flat and broken windows are the caller's to drop
            for first in range(0, n_windows, rows):
                common = None if reference is None else transform(reference[:, first : first + rows])[0]
                for channel in range(0, n_channels, channels):
                    batch = np.s_[channel : channel + channels, first : first + rows]
                    inside, outside = transform(windows[batch])
                    referenced = None if common is None else _power(*map(_less, inside, common))
                    own, further = _power(*inside), _power(*outside)
                    power = own if referenced is None else referenced
                    out[batch] = (power @ self._weights).reshape(out[batch].shape)
                    variances = own @ self._extra[self._parts[0]] + further @ self._extra[self._parts[1]]
                    extra[batch] = variances.reshape(extra[batch].shape)
            if not self._linear:
                np.log(out, out=out)
            if self._entropy:
                out *= 0.5
        return out.transpose(1, 0, 2).reshape(n_windows, n_channels * out.shape[2]), extra

    def _folded(self, windows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The real and the imaginary coefficients: of the bands' bins, and of the extra ones."""
        half = self.length // 2
        # One pass in memory order brings the batch into the cache. The halves are then copied, because NumPy
        # is several times slower at arithmetic on strided rows.
        windows = windows.astype(np.float32, order="C").reshape(-1, self.length)
        front, back = windows[:, 1 : half + 1].copy(), windows[:, : -half - 1 : -1].copy()
        odd = front - back
        front += back
        # Measuring from the first sample takes that sample out of the sums, and keeps a large offset from
        # using up float32's digits.
        front -= 2 * windows[:, :1]
        return [(front @ cos, odd @ sin) for cos, sin in self._waves]

    def _fft(self, windows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        centred = (windows - windows.mean(axis=-1, keepdims=True)).astype(np.float32).reshape(-1, self.length)
        spectrum = np.fft.rfft(centred * self._hann)
        return [
            (spectrum.real[:, self._bins[part]], spectrum.imag[:, self._bins[part]]) for part in self._parts
        ]


def _hann(n: int) -> np.ndarray:
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(n) / n)


@lru_cache(maxsize=8)  # each trial asks for the same
def _waves(n: int, bins: tuple[int, ...]) -> list[np.ndarray]:
    """The tapered cosines and sines of these bins, for windows that are folded about their middle."""
    phase, hann = 2 * np.pi * np.outer(np.arange(n), bins) / n, _hann(n)[:, None]
    cos, sin = hann * np.cos(phase), hann * np.sin(phase)
    cos -= cos.mean(axis=0)  # removes the window's mean; the sines already sum to zero
    if n % 2 == 0:
        cos[n // 2] /= 2  # the middle sample is folded onto itself
    return [wave[1 : n // 2 + 1].astype(np.float32) for wave in (cos, sin)]


def _less(coefficients: np.ndarray, common: np.ndarray) -> np.ndarray:
    return np.asarray(coefficients.reshape(-1, *common.shape) - common).reshape(coefficients.shape)


def _power(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """It overwrites both."""
    real *= real
    imaginary *= imaginary
    real += imaginary
    return real
