"""Taking windows relative to the baseline that was recorded before them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from raytl.common.state import stored
from raytl.common.windows import Windows, diagonal_entries
from raytl.features.columns import Columns
from raytl.features.quality.measures import SIZE

_SLACK = 1e-3  # seconds


@stored("baseline")
@dataclass(frozen=True)
class Baseline:
    """The means of a stretch of rest. They are NaN for a channel that was flat or missing throughout."""

    features: np.ndarray  # (n_features,)
    variances: np.ndarray | None  # (n_bands, the channels of the covariances), if the windows have those
    lost: np.ndarray  # (n_channels,) bool

    @classmethod
    def of(cls, windows: Windows, columns: Columns) -> "Baseline | None":
        """None if no window has a sound channel."""
        sound = windows.arrays["quality"][..., SIZE] > 0
        if "whole" in windows.arrays:  # its bad channels were interpolated
            sound |= windows.arrays["whole"][:, None]
        if not sound.any():
            return None
        variances = None
        if (upper := windows.arrays.get("covariances")) is not None:
            counted = sound[:, None, windows.info.in_covariances]
            variances = _mean(upper[..., diagonal_entries(upper.shape[2])], counted)
        return cls(_mean(windows.X, ~columns.touched_by(~sound)), variances, sound.sum(axis=0) == 0)

    def remove_from(self, windows: Windows, columns: Columns) -> None:
        """Subtract it from logarithms, and divide powers by it. This changes the arrays in place."""
        arrays, linear = windows.arrays, columns.linear
        with np.errstate(all="ignore"):
            np.subtract(windows.X, np.where(linear, 0, self.features), out=windows.X)
            if linear.any():
                windows.X[:, linear] /= self.features[linear]
            if self.variances is not None and "covariances" in arrays:
                scale, (rows, others) = self.variances**-0.5, np.triu_indices(self.variances.shape[1])
                arrays["covariances"][:] *= scale[:, rows] * scale[:, others]
        if self.lost.any():
            size = arrays["quality"][..., SIZE]
            size[self.lost & (size > 0)], arrays["whole"][:] = np.nan, False


def _mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (np.where(counted, values, 0).sum(axis=0, dtype=float) / counted.sum(axis=0)).astype(
            np.float32
        )


@dataclass
class Baselines:
    """Follows one recording or stream, and takes each window relative to the latest baseline before it."""

    columns: Columns
    latest: Baseline | None = None
    spans: list[tuple[float, float]] = field(
        default_factory=list
    )  # the baselines' starts and ends, in seconds
    given: bool = False  # the user chose the baseline, so the recording's events do not count
    n_taken: int = 0  # baselines that the signal itself gave
    n_early: int = 0  # windows that came before the first of these
    _rest: list[Windows] = field(default_factory=list)
    _name: Hashable = None

    def add(self, windows: Windows, name: Hashable) -> None:
        """Take the next windows of the baseline of this name."""
        if name != self._name:
            self._settle()
        self._rest, self._name = [*self._rest, windows], name

    def push(self, windows: Windows, seconds: float) -> Windows:
        """Those of these windows, `seconds` long, that are no baseline and have one before them."""
        within = _span_of(windows.time, seconds, self.spans)
        parts = [windows[:0]]
        for rows in np.split(np.arange(len(windows)), np.flatnonzero(np.diff(within)) + 1):
            if not len(rows):
                continue
            part = windows[rows[0] : rows[-1] + 1]
            if within[rows[0]] >= 0:
                self.add(windows[rows], int(within[rows[0]]))
                continue
            self._settle()
            self.n_early += 0 if self.n_taken else len(part)
            if self.latest:
                self.latest.remove_from(part, self.columns)
                parts.append(part)
        return Windows.join(parts)

    def _settle(self) -> None:
        if self._rest and (found := Baseline.of(Windows.join(self._rest), self.columns)):
            self.latest, self.n_taken = found, self.n_taken + 1
        self._rest = []


def _span_of(time: np.ndarray, seconds: float, spans: Sequence[tuple[float, float]]) -> np.ndarray:
    """The position of the span that holds each window whole, or -1."""
    within = np.full(len(time), -1)
    for position, (start, end) in enumerate(spans):
        within[(time > start - _SLACK) & (time + seconds < end + _SLACK)] = position
    return within
