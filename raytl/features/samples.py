"""Each window's own signal, at one rate for all devices, for the networks that learn their own features."""

import numpy as np
from scipy.interpolate import make_interp_spline

from raytl.features.filters import FilteredWindows, butterworth
from raytl.features.recipe import Recipe

_ORDER = 4
_BLOCK = 2**18  # samples that are interpolated together


class WindowSamples(FilteredWindows):
    """`recipe.n_samples` microvolts of each channel, filtered to `recipe.sample_band`."""

    def __init__(self, recipe: Recipe, sfreq: float, n_channels: int) -> None:
        length = round(recipe.window * sfreq)
        super().__init__([butterworth(_ORDER, *recipe.sample_band, sfreq)], length, n_channels)
        self._positions = np.minimum(np.arange(recipe.n_samples) * sfreq / recipe.sample_rate, length - 1)
        self.shape = n_channels, recipe.n_samples

    def _values(self, windows: np.ndarray) -> np.ndarray:
        n, _, n_channels, length = windows.shape
        out, step = np.empty((n, n_channels, len(self._positions)), np.float32), 1 + _BLOCK // windows[0].size
        for start in range(0, n, step):
            part = windows[start : start + step, 0]
            spline = make_interp_spline(
                np.arange(length), part, min(3, length - 1), axis=2, check_finite=False
            )
            out[start : start + step] = spline(self._positions)
        return out
