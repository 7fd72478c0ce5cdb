"""Permutation importance: what a model loses when one band or channel is shuffled among windows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.windows import Windows, matrices, triangles
from raytl.features.recipe import Recipe

_ENOUGH = 500  # a shorter test is shuffled several times, until about this many windows are scored
_MOST_SHUFFLES = 5
_RIDGE = 1e-6  # of the mean variance; an average reference leaves a covariance matrix singular


class Part(NamedTuple):
    """A band, a channel, or one column of features that have neither."""

    kind: str
    name: str
    position: int


def importance(
    score: Callable[[Windows], float], test: Windows, layout: Layout, recipe: Recipe, seed: int
) -> dict[str, dict[str, float]]:
    """By kind and name, the `score` of the test windows less their score with that part shuffled."""
    rng, whole = np.random.default_rng(seed), score(test)
    shuffles = [rng.permutation(len(test)) for _ in range(min(_MOST_SHUFFLES, -(-_ENOUGH // len(test))))]
    found: dict[str, dict[str, float]] = {}
    for part in _parts(layout):
        scores = [score(shuffled(test, part, donors, layout, recipe)) for donors in shuffles]
        found.setdefault(part.kind, {})[part.name] = round(whole - float(np.mean(scores)), 9)
    return found


def _parts(layout: Layout) -> Iterator[Part]:
    kinds = {"band": layout.bands, "channel": layout.channels} if layout.montage else {}
    for kind, names in (kinds or {"feature": layout.feature_names}).items():
        yield from (Part(kind, name, i) for i, name in enumerate(names))


def shuffled(windows: Windows, part: Part, donors: np.ndarray, layout: Layout, recipe: Recipe) -> Windows:
    """The windows, each with this part of every array taken from the window that `donors` names."""

    def swapped(array: np.ndarray, axis: int) -> np.ndarray:
        result = array.copy()
        own = result.swapaxes(1, axis)[:, part.position]
        own[:] = own[donors]
        return result

    arrays, X = dict(windows.arrays), windows.arrays["features"]
    if part.kind == "feature":
        return windows.with_arrays(features=swapped(X, 1))
    grid = X.reshape(len(X), len(layout.channels), len(layout.bands))
    arrays["features"] = swapped(grid, 1 if part.kind == "channel" else 2).reshape(X.shape)
    if part.kind == "channel":
        arrays |= {name: swapped(arrays[name], 1) for name in ("signal", "quality") if name in arrays}
        if "covariances" in arrays:
            arrays["covariances"] = _with_channel_of(arrays["covariances"], donors, part.position)
    else:
        if "covariances" in arrays:
            arrays["covariances"] = swapped(arrays["covariances"], 1)
        if "signal" in arrays:
            arrays["signal"] = _with_band_of(arrays["signal"], donors, recipe.bands[part.name], recipe.window)
    return windows.with_arrays(**arrays)


def _with_channel_of(covariances: np.ndarray, donors: np.ndarray, channel: int) -> np.ndarray:
    """The channel gets the donor's regression on the other channels, and its residual variance.

    A row and a column that were simply copied would not leave the matrix positive definite.
    """
    C = matrices(covariances).astype(float)
    eye = np.eye(C.shape[-1])
    ridge = _RIDGE * np.trace(C, axis1=-2, axis2=-1)[..., None, None] / len(eye) + np.finfo(np.float32).tiny
    precision = np.linalg.solve(C + ridge * eye, eye[:, [channel]])[donors, ..., 0]
    residual = 1 / precision[..., channel]
    weights = eye[channel] - precision * residual[..., None]
    row = np.einsum("...i,...ij->...j", weights, C)
    row[..., channel] = (row * weights).sum(axis=-1) + residual
    C[..., channel, :] = C[..., :, channel] = row
    return triangles(C).astype(covariances.dtype)


def _with_band_of(
    signal: np.ndarray, donors: np.ndarray, edges: tuple[float, float], seconds: float
) -> np.ndarray:
    spectrum = np.fft.rfft(signal)
    hertz = np.arange(spectrum.shape[-1]) / seconds
    inside = (edges[0] <= hertz) & (hertz <= edges[1])
    spectrum[..., inside] = spectrum[..., inside][donors]
    return np.fft.irfft(spectrum, signal.shape[-1]).astype(signal.dtype)
