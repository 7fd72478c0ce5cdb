"""Windows whose features are unlike any that a model has seen.

As in the Riemannian potato and its field, a window is judged by its distance from a centre, as a whole and
channel by channel. Here each class has a centre, and the distance is between logarithms of band powers.
"""

from dataclasses import dataclass

import numpy as np

from raytl.common.state import stored

LEAST_LOG_SPREAD = 0.35  # of a band's log amplitude: a later session shifts it by about this much
_WHOLE, _CHANNEL = 3.0, 4.0  # RMS distances, in spreads
_BEYOND_KNOWN = 1.5  # for other people, or features of unknown kind: times the limits, or the 90th percentile


@stored("outlier-detector")
@dataclass(frozen=True)
class OutlierDetector:
    """Where the known windows lie."""

    centres: np.ndarray  # (n_classes, n_features)
    spread: np.ndarray  # (n_features,)
    reach: float = 1.0  # multiplies the limits

    @classmethod
    def of(
        cls, X: np.ndarray, labels: np.ndarray, least: np.ndarray | float, widen: bool
    ) -> "OutlierDetector | None":
        """No spread falls below `least`. `widen` loosens the limits, until most of `X` passes."""
        if not X.shape[1]:
            return None
        names, y = np.unique(labels, return_inverse=True)
        centres = np.array([np.median(X[y == k], axis=0) for k in range(len(names))])
        spread = np.maximum(robust_spread(X - centres[y]), least)
        spread = np.where(spread > 0, spread, np.inf)  # a constant feature tells nothing
        distances = np.sqrt(np.mean(((X - centres[y]) / spread) ** 2, axis=1))
        reach = _BEYOND_KNOWN * float(np.quantile(distances, 0.9)) / _WHOLE if widen else 1.0
        return cls(centres, spread, max(_BEYOND_KNOWN if widen else 1.0, reach))

    def unusual(self, X: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Which channels make a window unusual, (n_windows, n_channels). `X` goes channel by channel."""
        shape = (len(X), len(used), X.shape[1] // len(used))
        squares = np.array(
            [
                (((X - centre) / self.spread) ** 2).reshape(shape).mean(axis=2) * used
                for centre in self.centres
            ]
        )
        nearest = squares[squares.sum(axis=2).argmin(axis=0), np.arange(len(X))] / self.reach**2
        whole = nearest.sum(axis=1, keepdims=True) / used.sum() > _WHOLE**2
        return nearest > np.where(whole, _WHOLE, _CHANNEL) ** 2


def robust_spread(deviations: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, were it Gaussian, from its median absolute value."""
    return 1.4826 * np.median(np.abs(deviations), axis=0)
