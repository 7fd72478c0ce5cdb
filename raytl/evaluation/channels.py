"""One store's arrays in a study's channels and bands: chosen, put in order, and interpolated."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.naming import listed
from raytl.common.windows import matrices, n_entries, submatrices, triangles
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


def without_covariances(store: Store, channels: Sequence[str]) -> list[str]:
    """Those of these channels that a store has, but not in its covariances."""
    own = store.layout
    found = zip(channels, positions(channels, own.channels), strict=True)
    return [name for name, i in found if i is not None and own.channels[i] not in own.in_covariances]


def with_shared_covariances(layout: Layout, stores: Sequence[Store], n_tested: int) -> Layout:
    """A study's covariances leave out every channel that those of one of its stores do.

    The stores after the first `n_tested` are only sources. For a headset, theirs are interpolated instead.
    """
    lacking = set[str]()
    for i, store in enumerate(stores):
        absent = without_covariances(store, layout.channels)
        if absent and i >= n_tested and 2 * len(layout.channels) <= len(store.layout.in_covariances):
            from raytl.extraction.montage import has_position

            absent = [name for name in absent if not has_position(name)]
        lacking.update(absent)
    shared = [name for name in layout.channels if name not in lacking]
    return replace(layout, covariance_channels=shared if lacking else None)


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
    columns: list[int] | None = None  # the store's for each of the study's features, if these are no grid
    covariances: "ChannelMap | None" = None  # between their channels, if those are not all

    @classmethod
    def of(cls, store: Store, wanted: Layout, linear: bool = False) -> "ChannelMap":
        own, columns = store.layout, None
        if not (is_grid(own) and is_grid(wanted)):
            columns = pick(own.feature_names, wanted.feature_names, "feature")
            if not (own.from_signal and wanted.from_signal):
                return cls(columns, [0], 1, {})
        bands = pick(own.bands, wanted.bands, "band"), len(own.bands)
        found = replace(cls._between(own.channels, wanted.channels, *bands), linear=linear, columns=columns)
        if own.covariance_channels is wanted.covariance_channels is None:
            return found
        return replace(found, covariances=cls._between(own.in_covariances, wanted.in_covariances, *bands))

    @classmethod
    def _between(cls, have: list[str], want: list[str], bands: list[int], n_bands: int) -> "ChannelMap":
        found = positions(want, have)
        if not (lacking := {want[i]: i for i, place in enumerate(found) if place is None}):
            return cls([place or 0 for place in found], bands, n_bands, {})

        from raytl.extraction.montage import interpolation, nearest

        near = [have.index(name) for name, _ in nearest(have, want)]
        return cls(near, bands, n_bands, lacking, interpolation(have, want))

    def announce(self, store: Store) -> None:
        """Say which channels are interpolated, and warn of those that no electrode lies near."""
        mixed = self.covariances.interpolated if self.covariances else ()
        if names := [name for name in mixed if name not in self.interpolated]:
            log.warning(
                "%s keeps no covariances of %s: interpolated from those that it keeps. For the measured "
                "ones, extract it with --covariances.", store.files.location, listed(names),
            )  # fmt: skip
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
        return [
            self.channels,
            self.bands,
            matrix,
            self.columns,
            self.covariances and self.covariances.identity(),
        ]

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The study's arrays, from the store's. An interpolated channel has its nearest one's quality."""
        maps = {
            "features": self._features,
            "covariances": (self.covariances or self)._covariances,
            "signal": self._signal,
            "quality": lambda measures: measures.take(self.channels, axis=1),
        }
        return {name: maps[name](array) if name in maps else array for name, array in arrays.items()}

    def _features(self, X: np.ndarray) -> np.ndarray:
        """The logarithms of the band powers are interpolated, as on a scalp map."""
        if self.columns is not None:
            return X.take(self.columns, axis=1)
        grid = X.reshape(len(X), -1, self.n_bands).take(self.bands, axis=2)
        out = grid.take(self.channels, axis=1)
        if self.matrix is not None:
            matrix = self.matrix[rows := list(self.interpolated.values())]
            out[:, rows] = np.exp(matrix @ np.log(grid)) if self.linear else matrix @ grid
        return out.reshape(len(X), -1)

    def _covariances(self, stored: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            return submatrices(stored, self.channels).take(self.bands, axis=1)
        out = np.empty((len(stored), len(self.bands), n_entries(len(self.channels))), np.float32)
        for start in range(0, len(stored), _BLOCK):
            block = matrices(stored[start : start + _BLOCK, self.bands])
            out[start : start + _BLOCK] = triangles(self.matrix @ block @ self.matrix.T)
        return out

    def _signal(self, signal: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            return signal.take(self.channels, axis=1)
        return self.matrix.astype(np.float32) @ signal
