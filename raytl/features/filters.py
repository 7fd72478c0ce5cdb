"""Causal filters, whose state carries over from one chunk of samples to the next."""

import numpy as np
from scipy import signal

from raytl.features.recipe import Recipe

_ORDER = 4
_NOTCH_QUALITY = 30.0


class CausalFilter:
    """A recipe's Butterworth band-pass and notch. It starts as if the first sample had always been there."""

    def __init__(self, recipe: Recipe, sfreq: float, n_channels: int) -> None:
        sections = []
        if recipe.bandpass:
            sections.append(signal.butter(_ORDER, recipe.bandpass, "bandpass", fs=sfreq, output="sos"))
        if recipe.notch:
            sections.append(signal.tf2sos(*signal.iirnotch(recipe.notch, _NOTCH_QUALITY, fs=sfreq)))
        self._sos = np.concatenate(sections)
        self._last = np.zeros((n_channels, 1))
        self._state: np.ndarray | None = None

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._last[:] = 0
        self._state = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Filter (n_channels, k) samples, k >= 1."""
        finite = np.isfinite(samples)
        if not finite.all():  # hold the last good value, or one NaN would stay in the state for ever
            latest = np.maximum.accumulate(finite * np.arange(1, samples.shape[1] + 1), axis=1)
            samples = np.take_along_axis(np.hstack([self._last, samples]), latest, axis=1)
        self._last[:] = samples[:, -1:]
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sos)[:, None, :] * samples[None, :, :1]
        filtered, self._state = signal.sosfilt(self._sos, samples, zi=self._state)
        return filtered.astype(np.float32)
