"""Re-referencing a signal, and mixing the sound channels of a window that lacks some."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.features.recipe import LARGEST_SAMPLE, Recipe


@dataclass(frozen=True)
class Interpolation:
    """Which channels are interpolated wherever they are flat or missing, and how."""

    channels: np.ndarray  # (n_channels,) bool
    # Maps masks of the sound and of the wanted channels to weights of (n_wanted, n_sound), or to None.
    weights: Callable[[np.ndarray, np.ndarray], np.ndarray | None]


def signal_rows(recipe: Recipe, channels: Sequence[str]) -> list[str]:
    """The channels, and then the reference electrodes that are not among them."""
    known = {name.casefold() for name in channels}
    return [*channels, *(name for name in recipe.reference_electrodes if name.casefold() not in known)]


class Reference:
    """The mean of some rows of a signal, which is subtracted from each channel."""

    def __init__(self, recipe: Recipe, channels: Sequence[str]) -> None:
        rows, self.average = signal_rows(recipe, channels), recipe.reference == "average"
        named = [name.casefold() for name in recipe.reference_electrodes]
        self.rows = np.array([self.average or name.casefold() in named for name in rows])
        if self.rows.sum() == 1 and self.rows.argmax() < len(channels):
            raise InputError(
                f"{listed([rows[self.rows.argmax()]])} would be its own reference, and so be 0. Leave it "
                "out of the channels, or choose another --reference."
            )
        self._n_channels, self._weights = len(channels), self.rows / self.rows.sum()
        self._last = np.zeros((len(rows), 1))

    def of(self, samples: np.ndarray) -> np.ndarray:
        """The reference's own signal, (1, k), for samples of (n_rows, k)."""
        with np.errstate(all="ignore"):
            if self.average:
                return self._weights[None].astype(np.result_type(samples, np.float32)) @ samples
            return np.asarray(samples[self.rows].mean(axis=0, keepdims=True))

    def applied(self, samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The channels less their `reference`. A sample that is missing in one channel spoils no other."""
        if self.average and not (np.abs(reference) < LARGEST_SAMPLE / len(samples)).all():
            from raytl.features.filters import held  # scipy.signal is slow to import

            samples = held(samples, self._last)
            reference = self.of(samples)
        self._last[:] = np.where(np.abs(samples[:, -1:]) < LARGEST_SAMPLE, samples[:, -1:], self._last)
        with np.errstate(all="ignore"):
            return np.asarray(samples[: self._n_channels] - reference)


def flat_reference(names: Sequence[str]) -> str:
    """The warning that these reference electrodes were flat."""
    return (
        f"The reference electrode {listed(names)} is flat. That is right if the device recorded against it. "
        "Otherwise every channel has another reference than it should: check the electrode."
    )


def mixing(
    lost: np.ndarray, average: bool, interpolation: Interpolation | None
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that gives every channel from those that are not `lost`, and a mask of the interpolated.

    An average leaves out the lost channels, as MNE's leaves out the bad ones.
    """
    matrix, mended = np.diag(~lost).astype(float), np.zeros_like(lost)
    wanted = lost & interpolation.channels if interpolation else mended
    if interpolation and wanted.any() and (weights := interpolation.weights(~lost, wanted)) is not None:
        matrix[np.ix_(wanted, ~lost)], mended = weights, wanted
    return matrix - average * ~lost / (~lost).sum(), mended
