"""One store's arrays in a study's channels and bands: chosen, put in order, and interpolated."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.naming import listed
from raytl.common.windows import matrices, n_entries, triangles
from raytl.errors import InputError, unknown
from raytl.readers.channels import canonical, pick
from raytl.storage.store import Store

log = logging.getLogger(__name__)

_BLOCK = 256  # windows whose covariance matrices are unfolded together


def positions(names: Sequence[str], among: Sequence[str]) -> list[int | None]:
    """Where each channel stands among others, in whatever spelling."""
    found = {canonical(name).casefold(): i for i, name in enumerate(among)}
    return [found.get(canonical(name).casefold()) for name in names]


def chosen_layout(store: Store, channels: Sequence[str], bands: Sequence[str]) -> Layout:
    """The layout of these channels and bands of a store, or of all. It may lack some of the channels."""
    layout = store.layout
    if not (channels or bands):
        return layout
    if not is_grid(layout):
        raise InputError(
            f"The features of {store.files.location} are not one value for each channel and band, so "
            "--channels and --bands cannot choose among them. Choose them in `raytl extract`."
        )
    for name in bands:
        if name.casefold() not in map(str.casefold, layout.bands):
            raise unknown(f"band of {store.files.location}:", name, layout.bands)
    kept = [band for band in layout.bands if not bands or band.casefold() in map(str.casefold, bands)]
    found = zip(channels, positions(channels, layout.channels), strict=True)
    names = list(dict.fromkeys(canonical(name) if i is None else layout.channels[i] for name, i in found))
    grid = [(channel, band) for channel in layout.channels for band in layout.bands]
    stored, names = dict(zip(grid, layout.feature_names, strict=True)), names or layout.channels
    columns = [stored.get((channel, band), f"{channel}_{band}") for channel in names for band in kept]
    return Layout(names, kept, columns, layout.from_signal, layout.smoothed)


def is_grid(layout: Layout) -> bool:
    """Whether the features are each channel's bands in turn."""
    return len(layout.feature_names) == len(layout.montage) * len(layout.bands)


@dataclass(frozen=True)
class ChannelMap:
    """Features that are not named by channel and band count as channels with one band."""

    channels: list[int]  # the store's channel for each of the study's; the nearest, where it has none
    bands: list[int]
    n_bands: int  # of the store
    interpolated: Mapping[str, int]  # the study's channels that the store lacks, with their positions
    matrix: np.ndarray | None = None  # (the study's channels, the store's), if any is interpolated
    linear: bool = False  # the features are powers

    @classmethod
    def of(cls, store: Store, wanted: Layout, linear: bool = False) -> "ChannelMap":
        own = store.layout
        if not (is_grid(own) and is_grid(wanted)):
            return cls(pick(own.feature_names, wanted.feature_names, "feature"), [0], 1, {})
        bands, found = pick(own.bands, wanted.bands, "band"), positions(wanted.channels, own.channels)
        if not (lacking := {wanted.channels[i]: i for i, place in enumerate(found) if place is None}):
            return cls([place or 0 for place in found], bands, len(own.bands), {})

        from raytl.extraction.montage import interpolation, nearest

        near = [own.channels.index(name) for name, _ in nearest(own.channels, wanted.channels)]
        return cls(near, bands, len(own.bands), lacking, interpolation(own.channels, wanted.channels), linear)

    def announce(self, store: Store) -> None:
        """Say which channels are interpolated, and warn of those that no electrode lies near."""
        if not (names := list(self.interpolated)):
            return

        from raytl.extraction.montage import NEAR_CM, nearest

        found = dict(zip(names, nearest(store.layout.channels, names), strict=True))
        log.warning(
            "%s lacks %s: interpolated from its other electrodes.", store.files.location, listed(names)
        )
        if far := [f"{name} ({cm:.0f} cm from {by})" for name, (by, cm) in found.items() if cm > NEAR_CM]:
            log.warning(
                "No electrode of %s lies near %s. Interpolation is a poor estimate there, and these sources "
                "may add nothing to the calibration.", store.files.location, listed(far),
            )  # fmt: skip

    def identity(self) -> list[object]:
        matrix = None if self.matrix is None else self.matrix.round(6).tolist()
        return [self.channels, self.bands, matrix]

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The study's arrays, from the store's. An interpolated channel has its nearest one's quality."""
        maps = {
            "features": self._features,
            "covariances": self._covariances,
            "signal": self._signal,
            "quality": lambda measures: measures.take(self.channels, axis=1),
        }
        return {name: maps[name](array) if name in maps else array for name, array in arrays.items()}

    def _features(self, X: np.ndarray) -> np.ndarray:
        """The logarithms of the band powers are interpolated, as on a scalp map."""
        grid = X.reshape(len(X), -1, self.n_bands).take(self.bands, axis=2)
        out = grid.take(self.channels, axis=1)
        if self.matrix is not None:
            matrix = self.matrix[rows := list(self.interpolated.values())]
            out[:, rows] = np.exp(matrix @ np.log(grid)) if self.linear else matrix @ grid
        return out.reshape(len(X), -1)

    def _covariances(self, stored: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            entries = matrices(np.arange(stored.shape[2]))[np.ix_(self.channels, self.channels)]
            return stored.take(triangles(entries), axis=2).take(self.bands, axis=1)
        out = np.empty((len(stored), len(self.bands), n_entries(len(self.channels))), np.float32)
        for start in range(0, len(stored), _BLOCK):
            block = matrices(stored[start : start + _BLOCK, self.bands])
            out[start : start + _BLOCK] = triangles(self.matrix @ block @ self.matrix.T)
        return out

    def _signal(self, signal: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            return signal.take(self.channels, axis=1)
        return self.matrix.astype(np.float32) @ signal
