"""Extracted features in memory: what extraction hands to storage, and storage to evaluation."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raytl.common.packed import flat, pack
from raytl.common.windows import Info, Windows, n_entries

MOST_CHANNELS = 64  # in covariances by default, and in `auto`'s tangent vectors; both grow with its square


@dataclass(frozen=True)
class Layout:
    """What the columns of a feature matrix mean. All subjects of a store share one layout."""

    channels: list[str]  # empty where a table's columns name none
    bands: list[str]
    feature_names: list[str]
    from_signal: bool  # computed by a recipe, as opposed to read ready-made
    smoothed: bool  # the features arrived smoothed, so smoothing may cross any split within a trial
    covariance_channels: list[str] | None = None  # those that the covariances have, in order; None for all

    @property
    def in_covariances(self) -> list[str]:
        """The channels that the covariances have, if there are any."""
        return self.channels if self.covariance_channels is None else self.covariance_channels

    @property
    def covariance_mask(self) -> tuple[bool, ...] | None:
        """As in `Info`."""
        chosen = self.covariance_channels
        return None if chosen is None else tuple(name in chosen for name in self.channels)

    @property
    def montage(self) -> tuple[str, ...]:
        """The channels, if the columns are each one's bands in turn; else nothing."""
        mixed = any(re.match("(de|psd|dasm|rasm|dcau):", name) for name in self.feature_names[:1])
        return tuple(self.channels) if self.bands and not mixed else ()

    def shapes(self, n_samples: int = -1) -> dict[str, tuple[int, ...]]:
        """The shape of one window in each kind of input."""
        return {
            "features": (len(self.feature_names),),
            "covariances": (len(self.bands), n_entries(len(self.in_covariances))),
            "signal": (len(self.channels), n_samples),
        }


@dataclass(frozen=True)
class TrialInfo:
    """One stimulus with one label."""

    session: str
    name: str
    label: str
    n_windows: int  # at least 1
    file: str  # relative to the input
    metadata: dict[str, str | float] = field(default_factory=dict, hash=False)  # ratings, the clip and so on


@dataclass(frozen=True)
class SubjectFeatures:
    """All windows of one person, trial after trial in recording order, session after session."""

    subject: str
    arrays: Mapping[str, np.ndarray]  # as in `Windows`: float32 and unsmoothed, with the features first
    time: np.ndarray  # (n_windows,) float64: each window's start in seconds from the start of its trial
    trials: list[TrialInfo]
    window: float | None  # seconds; None for a table without a clock, whose `time` counts rows
    sfreq: float | None  # None for ready features
    notes: list[str] = field(default_factory=list)  # what was dropped, and why
    quality: dict[str, Any] | None = None  # counts of the signal's faults, as storage/README.md lists them
    # The windows that were dropped. No method learns from them and none is scored on them, but a fold gives
    # them to the quality monitor as a headset would. Their array "position" places each one's trial among
    # `trials`: at 2 it is the third, and at 2.5 it was lost between the third and the fourth.
    dropped: "SubjectFeatures | None" = None
    # What its files say of "reference", "highpass" and "lowpass", each as a list of the distinct answers; and
    # the channels that were "interpolated".
    recorded: dict[str, list[Any]] = field(default_factory=dict)
    baseline: Any = None  # that of the last trial, for a personal model to keep

    def windows(self, layout: Layout) -> Windows:
        """With each window's label as `y`, and the position of its trial."""
        info = Info(tuple(layout.channels), self.window, layout.covariance_mask)
        return Windows(self.arrays, *window_columns(self.trials), self.time, info)

    def only(self, rows: np.ndarray) -> "SubjectFeatures":
        """The windows in this mask, and the trials that keep any."""
        if rows.all():
            return self
        counts = np.bincount(window_columns(self.trials)[1][rows], minlength=len(self.trials)).tolist()
        trials = [replace(trial, n_windows=n) for trial, n in zip(self.trials, counts, strict=True) if n]
        found = np.flatnonzero(rows)
        unbroken = len(found) and found[-1] - found[0] < len(found)  # then views will do
        chosen = slice(found[0], found[-1] + 1) if unbroken else found
        arrays = {name: array[chosen] for name, array in self.arrays.items()}
        return replace(self, arrays=arrays, time=self.time[rows], trials=trials, dropped=None)

    def dropping(self, rows: np.ndarray) -> "SubjectFeatures":
        """With the windows in this mask moved to `dropped`."""
        if not rows.any():
            return self
        trial, n = window_columns(self.trials)[1], len(self.trials)
        kept = np.bincount(trial[~rows], minlength=n) > 0
        position = np.cumsum(kept) - 1 + ~kept * np.arange(1, n + 1) / (n + 1)
        dropped = replace(self, arrays={**self.arrays, "position": position[trial]}).only(rows)
        return replace(self.only(~rows), dropped=dropped)

    @classmethod
    def join(cls, parts: Sequence["SubjectFeatures"]) -> "SubjectFeatures":
        """One person's sessions, one after another. All but their windows and trials is the first one's."""
        if len(parts) == 1:
            return parts[0]
        dropped, n_before = [], 0
        for part in parts:
            if own := part.dropped:
                dropped.append(
                    replace(own, arrays={**own.arrays, "position": own.arrays["position"] + n_before})
                )
            n_before += len(part.trials)
        return replace(
            parts[0],
            arrays={name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays},
            time=np.concatenate([part.time for part in parts]),
            trials=[trial for part in parts for trial in part.trials],
            dropped=cls.join(dropped) if dropped else None,
            recorded=all_recorded(part.recorded for part in parts),
        )

    @property
    def X(self) -> np.ndarray:
        """The features, (n_windows, n_features)."""
        return self.arrays["features"]

    # What `extract_arrays` offers beside them, with one flat row per window.

    @property
    def covariances(self) -> np.ndarray | None:
        return flat(self.arrays["covariances"]) if "covariances" in self.arrays else None

    @property
    def samples(self) -> np.ndarray | None:
        return flat(self.arrays["signal"]) if "signal" in self.arrays else None

    @property
    def measures(self) -> np.ndarray | None:
        return self.arrays.get("quality")

    @property
    def rows(self) -> np.ndarray:
        return pack(self.arrays)


def all_recorded(records: Iterable[Mapping[str, Sequence[Any]]]) -> dict[str, list[Any]]:
    """Join several of `SubjectFeatures.recorded`."""
    joined: dict[str, list[Any]] = {}
    for record in records:
        for name, values in record.items():
            joined[name] = list(dict.fromkeys([*joined.get(name, ()), *values]))
    return joined


def window_columns(trials: Sequence[TrialInfo]) -> tuple[np.ndarray, np.ndarray]:
    """Each window's label, and the position of its trial."""
    lengths = [trial.n_windows for trial in trials]
    return np.repeat([trial.label for trial in trials], lengths), np.repeat(np.arange(len(trials)), lengths)
