"""Permutation importance: what a model loses when one band or channel is shuffled among windows."""

import re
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
    kinds = {"band": layout.bands, "channel": layout.channels} if layout.channels and layout.bands else {}
    for kind, names in (kinds or {"feature": layout.feature_names}).items():
        yield from (Part(kind, name, i) for i, name in enumerate(names))


def shuffled(windows: Windows, part: Part, donors: np.ndarray, layout: Layout, recipe: Recipe) -> Windows:
    """The windows, each with this part of every array taken from the window that `donors` names."""

    def swapped(array: np.ndarray) -> np.ndarray:
        result = array.copy()
        result[:, part.position] = array[donors, part.position]
        return result

    arrays, X = dict(windows.arrays), windows.arrays["features"]
    if part.kind == "feature":
        return windows.with_arrays(features=swapped(X))
    arrays["features"] = np.where(_columns(part, layout), X[donors], X)
    if part.kind == "channel":
        arrays |= {name: swapped(arrays[name]) for name in ("signal", "quality") if name in arrays}
        if "covariances" in arrays and part.name in layout.in_covariances:
            position = layout.in_covariances.index(part.name)
            arrays["covariances"] = _with_channel_of(arrays["covariances"], donors, position)
    else:
        if "covariances" in arrays:
            arrays["covariances"] = swapped(arrays["covariances"])
        if "signal" in arrays:
            arrays["signal"] = _with_band_of(arrays["signal"], donors, recipe.bands[part.name], recipe.window)
    return windows.with_arrays(**arrays)


def _columns(part: Part, layout: Layout) -> np.ndarray:
    """A mask of the features that come from this band or channel. An asymmetry comes from two channels."""
    place, band = np.divmod(np.arange(len(layout.feature_names)), len(layout.bands))
    if part.kind == "band" or layout.montage:
        return np.equal(band if part.kind == "band" else place, part.position)
    named = re.compile(rf"[:-]{re.escape(part.name)}[-_]")  # as in "dasm:F3-F4_alpha"
    return np.array([bool(named.search(name)) for name in layout.feature_names])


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
