"""How the channels vary together in each band: one covariance matrix per band and window."""

from functools import cache

import numpy as np

from raytl.common.windows import n_entries
from raytl.features.filters import FilteredWindows, butterworth
from raytl.features.recipe import Recipe

_ORDER = 3
_BLOCK = 2**16  # samples that are worked on together, so that they stay in the processor's cache


def window_covariances(windows: np.ndarray) -> np.ndarray:
    """Upper triangles, (n, n_bands, n_entries), for windows of shape (n, n_bands, n_channels, n_samples)."""
    n, n_bands, n_channels, length = windows.shape
    out, step = np.empty((n, n_bands, n_entries(n_channels)), np.float32), max(1, _BLOCK // windows[0].size)
    cells, shares = _upper_cells(n_channels), np.full((length, 1), 1 / length, windows.dtype)
    for start in range(0, n, step):
        part = windows[start : start + step]
        centred = np.subtract(part, part @ shares, order="C")
        products = centred @ centred.swapaxes(2, 3)
        out[start : start + step] = products.reshape(len(part), n_bands, -1).take(cells, axis=2) / length
    return out


@cache
def _upper_cells(n_channels: int) -> np.ndarray:
    return np.flatnonzero(np.tri(n_channels).T)


class BandCovariance(FilteredWindows):
    """Each band's upper triangle, in square microvolts, for the channels that `rows` indexes."""

    def __init__(
        self, recipe: Recipe, sfreq: float, n_channels: int, rows: np.ndarray | slice = slice(None)
    ) -> None:
        edges, size = recipe.covariance_edges.values(), len(np.arange(n_channels)[rows])
        filters = [butterworth(_ORDER, *band, sfreq) for band in edges]
        super().__init__(filters, round(recipe.window * sfreq), size)
        self.shape, self._rows = (len(edges), n_entries(size)), rows

    def push(self, samples: np.ndarray, starts: range, rest: int) -> np.ndarray:
        return super().push(samples[self._rows], starts, rest)

    def _values(self, windows: np.ndarray) -> np.ndarray:
        return window_covariances(windows)
