"""Screening a calibration for failed channels and empty windows, and learning what is usual in it."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from raytl.common.naming import listed
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.quality.faults import WORDS, Fault
from raytl.features.quality.imputer import ChannelImputer, borrowed, going_without, log_grid, most_lost
from raytl.features.quality.limits import Limits
from raytl.features.quality.measures import SIZE
from raytl.features.quality.monitor import QualityMonitor
from raytl.features.quality.outliers import OutlierDetector
from raytl.features.quality.summary import SourceSummary, least_spread
from raytl.features.recipe import Recipe

_SOURCES_WORTH = 60  # windows of the person's own, in how the channels go together


@dataclass(frozen=True)
class Screened:
    """A calibration that is fit to learn from."""

    windows: Windows  # those that were kept, as they were recorded
    monitor: QualityMonitor | None = None  # for this person's later windows
    notes: list[str] = field(default_factory=list)  # what was left out, and why

    def repaired(self) -> Windows:
        """The windows, with the failed channels imputed."""
        if not (self.monitor and self.monitor.imputer):
            return self.windows
        return self.monitor.imputer.fill(self.windows, np.tile(~self.monitor.used, (len(self.windows), 1)))


def repairable(windows: Windows, used: np.ndarray | slice = slice(None)) -> np.ndarray:
    """A mask of the windows in which few channels are flat or not finite. Only these count as recorded."""
    if "quality" not in windows.arrays:
        return np.ones(len(windows), bool)
    size = windows.arrays["quality"][..., SIZE]
    return (~(size[:, used] > 0)).sum(axis=1) <= most_lost(size.shape[1])


def screen(
    windows: Windows, sources: SourceSummary, recipe: Recipe, used: np.ndarray | None = None
) -> Screened:
    """Leave out the channels that failed, beyond those that are not `used`, and the windows without EEG."""
    usual = sources.monitor if used is None else replace(sources.monitor, used=used)
    if not len(windows):
        return Screened(windows, usual)
    if "quality" not in windows.arrays or usual.limits is None:
        spread = sources.spread
        X = usual.grid(windows.X)
        outliers = None if spread is None else OutlierDetector.of(X, windows.y, spread, widen=True)
        return Screened(windows, replace(usual, outliers=outliers))
    measures, notes = windows.arrays["quality"][:, usual.used], list[str]()
    faults = np.zeros((len(windows), len(usual.used)), np.uint8)
    faults[:, usual.used] = Limits.own(measures, windows.y, usual.limits.gain).faults(measures)
    used = _working_channels(windows, faults, usual.used, notes)
    windows = windows[_sound_windows(windows, faults, used, recipe.drop_bad, notes)]
    return Screened(windows, _own_monitor(windows, used, usual.limits.gain, sources, recipe), notes)


def _working_channels(windows: Windows, faults: np.ndarray, used: np.ndarray, notes: list[str]) -> np.ndarray:
    groups = [faults[windows.y == k] for k in np.unique(windows.y)]
    dead = np.any([np.isin(g, (Fault.FLAT, Fault.MISSING)).mean(axis=0) > 0.5 for g in groups], axis=0)
    wild = np.all([((g >= Fault.MUSCLE) & (g < Fault.OFF)).mean(axis=0) > 0.75 for g in groups], axis=0)
    for failed in (dead, wild & ~dead):
        if failed.any() and (failed | ~used).sum() <= most_lost(len(used)):
            cause = WORDS[np.bincount(faults[:, failed].ravel())[1:].argmax() + 1]
            notes.append(f"A channel is bad ({cause}): {going_without(_names(windows, failed))}")
            used = used & ~failed
    return used


def _sound_windows(
    windows: Windows, faults: np.ndarray, used: np.ndarray, drop_bad: bool, notes: list[str]
) -> np.ndarray:
    keep, worst = windows.arrays["quality"][:, used, SIZE].min(axis=1) > 0, faults[:, used].max(axis=1)
    sound = keep & (worst < (Fault.UNUSUAL if drop_bad else Fault.FLAT))
    for k in np.unique(windows.y):  # a class that is spoiled throughout stays, and the verdict says so
        if 2 * sound[own := windows.y == k].sum() >= own.sum():
            keep &= sound | ~own
    if not keep.all():
        causes = ", ".join(f"{n} {word}" for word, n in Counter(WORDS[worst[~keep]].tolist()).most_common())
        why = f"{causes}, in {listed(_names(windows, faults[~keep].any(axis=0) & used), 5)}"
        if not keep.any():
            raise InputError(f"No window is usable ({why}). Check the headset, and record again.")
        notes.append(f"Dropped {(~keep).sum()} of {len(keep)} calibration windows ({why}).")
    return keep


def _own_monitor(
    windows: Windows, used: np.ndarray, gain: float, sources: SourceSummary, recipe: Recipe
) -> QualityMonitor:
    measures, usual = windows.arrays["quality"].copy(), sources.monitor.imputer
    measures[:, ~used] = measures[:, used].mean(axis=1, keepdims=True)
    if usual:
        windows = usual.fill(windows, np.tile(~used, (len(windows), 1)))
    else:
        windows = windows.with_arrays(features=borrowed(windows.X, ~used))
    columns = sources.monitor.columns
    imputer = ChannelImputer.of(windows, recipe.is_linear, columns, recipe.reference == "average")
    if usual:
        imputer = imputer.toward(usual, _SOURCES_WORTH / (_SOURCES_WORTH + len(windows)), mean=False)
        imputer = replace(imputer, noisy=usual.noisy)
    least = least_spread(recipe) if sources.spread is None else sources.spread
    outliers = OutlierDetector.of(
        log_grid(windows.X, recipe.is_linear, columns), windows.y, least, widen=False
    )
    limits = Limits.own(measures, windows.y, gain)
    return QualityMonitor(used, limits, outliers, imputer, sources.monitor.ringing, columns)


def _names(windows: Windows, mask: np.ndarray) -> list[str]:
    return [name for name, chosen in zip(windows.info.channels, mask, strict=True) if chosen]
