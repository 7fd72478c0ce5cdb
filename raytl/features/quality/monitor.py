"""The step that judges the windows which a model is about to label, and repairs those that lack a channel."""

from dataclasses import dataclass

import numpy as np

from raytl.common.state import stored
from raytl.common.steps import State
from raytl.common.windows import Windows
from raytl.features.columns import Columns
from raytl.features.quality.faults import Fault
from raytl.features.quality.imputer import ChannelImputer, log_grid, most_lost
from raytl.features.quality.limits import Limits
from raytl.features.quality.outliers import OutlierDetector

# A flagged window keeps this much of its classifier's opinion, so that its label is still the likeliest.
_KEPT_CONFIDENCE = 1e-3
RINGING = 4.0  # times a band's usual power


@stored("quality-monitor")
@dataclass(frozen=True)
class QualityMonitor:
    """Adds the arrays "faults", (n, n_channels), and "blank": the windows that tell nothing of the person.

    Tables have no limits, and models of format 1 have nothing else.
    """

    used: np.ndarray  # a mask of the channels that count; the others are imputed, and have no faults
    limits: Limits | None = None
    outliers: OutlierDetector | None = None
    imputer: ChannelImputer | None = None
    ringing: float | None = None  # `RINGING`, except in models before format 3
    columns: Columns | None = None  # unless the features are each channel's bands in turn

    def __call__(self, windows: Windows, state: State) -> Windows:
        used = self.used if state.used is None else state.used
        faults, blank = self.faults(windows, used), np.zeros(len(windows), bool)
        if self.ringing and self.imputer and self.imputer.spatial is not None and len(windows):
            earlier = state.memory.setdefault(id(self), np.zeros(len(used), bool))
            faults = _ringing(faults, *self.imputer.relative_power(windows), self.ringing, earlier, used)
        if self.imputer and (lost := (faults >= Fault.FLAT) | ~used).any():
            # The channels that were left out on purpose leave room for one more to fail.
            blank = (lost.sum(axis=1) > max(most_lost(len(used)), (~used).sum() + 1)) | lost.all(axis=1)
            windows = self.imputer.fill(windows, lost | blank[:, None])
        if self.outliers and (sound := ~faults.any(axis=1)).any():
            X = self.grid(windows.arrays["features"][sound])
            faults[sound] = Fault.UNUSUAL * self.outliers.unusual(X, used)
        return windows.with_arrays(faults=faults, blank=blank)

    def grid(self, X: np.ndarray) -> np.ndarray:
        """What the outlier detector judges of these features."""
        return log_grid(X, bool(self.imputer and self.imputer.linear), self.columns)

    def faults(self, windows: Windows, used: np.ndarray) -> np.ndarray:
        """The faults that the limits find."""
        if self.limits and "quality" in windows.arrays:
            return self.limits.faults(windows.arrays["quality"], used)
        return np.zeros((len(windows), len(used)), np.uint8)


def _ringing(
    faults: np.ndarray,
    filtered: np.ndarray,
    own: np.ndarray,
    limit: float,
    earlier: np.ndarray,
    used: np.ndarray,
) -> np.ndarray:
    """Also flag the channels into which the band filters have carried an artefact from the window before.

    Such a channel is loud, and either was flagged there or is far louder than its own spectrum explains.
    `earlier` marks the channels that were flagged before these windows, and is brought up to date.
    """
    loud, unexplained = (filtered > limit) & used, filtered > limit**2 * np.maximum(own, 1)
    for row in np.flatnonzero(loud.any(axis=1)):
        rings = loud[row] & (unexplained[row] | (faults[row - 1] > 0 if row else earlier))
        faults[row, rings & (faults[row] == 0)] = Fault.RINGING
    earlier[:] = faults[-1] > 0
    return faults


def without_confidence(proba: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """The probabilities as a deployed model gives them: those of flagged windows are nearly even."""
    return np.where(
        flagged[:, None], (1 - _KEPT_CONFIDENCE) / proba.shape[1] + _KEPT_CONFIDENCE * proba, proba
    )
