"""What is usual for the sources, by which a new person's calibration and windows are judged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.state import stored
from raytl.common.windows import Windows, evenly
from raytl.features.columns import Columns
from raytl.features.quality.imputer import ChannelImputer, log_grid
from raytl.features.quality.limits import Limits, gain_of
from raytl.features.quality.monitor import RINGING, QualityMonitor
from raytl.features.quality.outliers import LEAST_LOG_SPREAD, OutlierDetector, robust_spread
from raytl.features.recipe import Recipe

_MEASURED, _POOLED = 1000, 100  # windows of each source


@stored("person-summary")
@dataclass(frozen=True)
class PersonSummary:
    """One source's share of a `SourceSummary`."""

    spread: np.ndarray
    X: np.ndarray  # a few windows, as log amplitudes
    labels: list[str]
    size: float | None  # the usual size of the signal
    imputer: ChannelImputer | None

    @classmethod
    def of(cls, windows: Windows, size: float | None, layout: Layout, recipe: Recipe) -> "PersonSummary":
        linear = layout.from_signal and recipe.is_linear
        columns, average = _columns(layout, recipe), recipe.reference == "average"
        X, y = log_grid(windows.X, linear, columns), np.unique(windows.y, return_inverse=True)[1]
        some, few = evenly(len(y), _MEASURED) if len(y) > _MEASURED else slice(None), evenly(len(y), _POOLED)
        centres = np.array([np.median(X[y == k][:: 1 + len(y) // _MEASURED], axis=0) for k in np.unique(y)])
        imputer = ChannelImputer.of(windows[some], linear, columns, average) if layout.from_signal else None
        return cls(robust_spread(X[some] - centres[y[some]]), X[few], windows.y[few].tolist(), size, imputer)


@stored("source-summary")
@dataclass(frozen=True)
class SourceSummary:
    """The monitor for a person without calibration, and how much a feature varies."""

    monitor: QualityMonitor
    spread: np.ndarray | None = None  # (n_features,) within one person and class; format 1 has none

    @classmethod
    def of(cls, people: Iterable[PersonSummary], layout: Layout, recipe: Recipe) -> "SourceSummary":
        spreads, samples, labels, sizes, imputer = [], [], [], [], None
        for count, person in enumerate(people, 1):
            spreads.append(person.spread)
            samples.append(person.X)
            labels += person.labels
            sizes += [] if person.size is None else [person.size]
            if person.imputer:
                imputer = imputer.toward(person.imputer, 1 / count, mean=True) if imputer else person.imputer
        spread = np.maximum(np.mean(spreads, axis=0), least_spread(recipe) * layout.from_signal)
        gain, n_channels = gain_of(float(np.median(sizes))) if sizes else 1.0, len(layout.channels)
        monitor = QualityMonitor(
            np.ones(max(1, n_channels), bool),
            Limits.fixed(n_channels, gain) if layout.from_signal else None,
            OutlierDetector.of(np.concatenate(samples), np.array(labels), spread, widen=True),
            imputer and replace(imputer, noisy=True),
            RINGING,
            _columns(layout, recipe),
        )
        return cls(monitor, spread)


def least_spread(recipe: Recipe) -> float:
    """`LEAST_LOG_SPREAD` for a recipe's features: the logarithm of a power is twice an amplitude's."""
    return LEAST_LOG_SPREAD * (2 if recipe.log and recipe.features[0] == "psd" else 1)


def _columns(layout: Layout, recipe: Recipe) -> Columns | None:
    return None if recipe.is_grid or not layout.channels else Columns.of(recipe, layout.channels)
