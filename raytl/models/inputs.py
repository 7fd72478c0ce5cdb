"""A new person's recordings as a model's windows, even where they lack some of its channels."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures
from raytl.common.naming import listed
from raytl.common.validation import validated
from raytl.common.windows import Windows
from raytl.errors import InputError, unknown
from raytl.extraction import extract_arrays, extract_person, extract_recording
from raytl.extraction.electrodes import among, electrodes, respelled
from raytl.extraction.recorded import Recorded, mismatch
from raytl.extraction.subject import GIVE_BASELINE, Use
from raytl.features.baseline import Baseline, Baselines
from raytl.features.columns import Columns
from raytl.features.quality.imputer import going_without, most_lost
from raytl.features.recipe import Recipe
from raytl.readers.channels import MissingChannels, canonical
from raytl.readers.options import ReadOptions
from raytl.storage.files import Location

Recording = Any  # a path, an array of (channels, samples), an MNE Raw or Epochs, or a list of the last three

# How the model's own tables or ratings were read: a new person's are read alike.
_INHERITED = (
    "subject_column",
    "label_column",
    "session_column",
    "trial_column",
    "ignore_columns",
    "log",
    "rating",
    "threshold",
    "gap",
)
_LABELLING = ("pattern", "labels", "events", "event_duration", "sessions")
_FOR_ARRAYS = ("labels", "sfreq", "channels", "unit", "events", "event_duration", "subject")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """How one model reads recordings."""

    recipe: Recipe
    layout: Layout
    covariances: bool
    read: Mapping[str, Any]  # the options with which its sources were read
    repairs: bool  # it can fill in lost channels
    recorded: Recorded  # what the files that it learned from said of their preprocessing
    calibrated: bool = False
    baseline: Baseline | None = None  # the last of the calibration
    left_out: Sequence[str] = ()  # the channels that the user does without

    @property
    def electrodes(self) -> list[str]:
        """All that is read: the channels, and then any other reference electrodes."""
        return electrodes(self.recipe, self.layout.channels)

    @property
    def ignored(self) -> Sequence[str]:
        """The channels that stay out of an average reference."""
        return self.left_out if self.recipe.reference == "average" else ()

    def without(self, names: Iterable[str] | str) -> "Inputs":
        """For a user who does without these channels too."""
        asked = self.names(~self.used(names))
        self.check_reference(asked, "That leaves out")
        return replace(self, left_out=among(self.layout.channels, [*self.left_out, *asked]))

    def check_reference(self, lost: Sequence[str], opening: str) -> None:
        """Refuse to go on without a reference electrode, since every channel depends on it."""
        if needed := among(respelled(self.recipe).reference_electrodes, lost):
            raise InputError(
                f"{opening} {listed(needed)}, which the model's reference needs. Record it, or extract with "
                "another --reference and train again."
            )

    def compare(self, name: str, recorded: Recorded) -> None:
        """Warn if a recording was preprocessed otherwise than those that the model learned from."""
        whose = "the calibration" if self.calibrated else "the model's sources"
        if warning := mismatch(name, recorded, whose, self.recorded, self.recipe):
            log.warning("%s", warning)

    def baselines(
        self, given: Recording | float | None, options: Mapping[str, Any], used: np.ndarray
    ) -> Baselines | None:
        """What follows a signal's baselines. `given` is a recording of rest, or its first seconds."""
        if not self.recipe.baseline:
            if given is not None:
                raise InputError(
                    "This model's features are not relative to a baseline. Leave out --baseline."
                )
            return None
        columns = Columns.of(self.recipe, self.layout.channels)
        if given is None:
            return Baselines(columns, self.baseline)
        if isinstance(given, Real):
            return Baselines(columns, spans=[(0.0, self.checked_rest(given))], given=True)
        plain = replace(self, recipe=self.recipe.model_copy(update={"baseline": None}))
        if not (found := Baseline.of(plain.windows(given, options, used)[0].windows(self.layout), columns)):
            raise InputError(f"{name_of(given)} is flat or missing throughout. Record the baseline again.")
        return Baselines(columns, found, given=True)

    def checked_rest(self, seconds: Any) -> float:
        """The length of a baseline, if it holds a window."""
        if not self.recipe.window <= seconds < np.inf:
            raise InputError(
                f"A baseline must last at least one window, {self.recipe.window:g} s, not {seconds}."
            )
        return float(seconds)

    def without_own_baseline(self, what: str) -> None:
        """Say what becomes of windows that have no baseline of their own before them."""
        if self.baseline is None:
            log.warning("Left out %s, for want of a baseline. %s", what, GIVE_BASELINE)
        else:
            log.warning(
                "The calibration's last baseline serves for %s. A fresh one is better. %s",
                what,
                GIVE_BASELINE,
            )

    def used(self, without: Iterable[str] | str) -> np.ndarray:
        """A mask of the channels that count. A table whose columns name no channels counts as one."""
        spelled = {name.casefold(): i for i, name in enumerate(self.layout.channels)}
        used = np.ones(max(1, len(spelled)), bool)
        for name in [without] if isinstance(without, str) else without:
            if not self.layout.from_signal:
                raise InputError("This model was made from ready features, so it needs all of its columns.")
            if (position := spelled.get(name.casefold(), spelled.get(canonical(name).casefold()))) is None:
                raise unknown("channel of the model:", name, self.layout.channels)
            used[position] = False
        return self.checked(used, "That leaves out")

    def checked(self, used: np.ndarray, opening: str) -> np.ndarray:
        """`used`, unless too many channels are lost. `opening` begins the error's sentence."""
        if used.all() or (self.repairs and (~used).sum() <= most_lost(len(used))):
            return used
        fix = (
            f"The model can do without {most_lost(len(used))} of its {len(used)}. For fewer channels, run "
            "`raytl train --channels` with those that you have."
            if self.repairs
            else "This model is from an earlier raytl, and needs them all. Run `raytl calibrate` again."
        )
        raise InputError(f"{opening} the model's channel(s) {listed(self.names(~used))}. {fix}")

    def names(self, mask: np.ndarray) -> list[str]:
        return [name for name, chosen in zip(self.layout.channels, mask, strict=False) if chosen]

    def windows(
        self,
        recording: Recording,
        options: Mapping[str, Any],
        used: np.ndarray,
        labelled: bool = False,
        baselines: Baselines | None = None,
        reducer: Callable[[np.ndarray], Callable[[Windows], Windows]] | None = None,
        quiet: bool = False,
    ) -> tuple[SubjectFeatures, np.ndarray]:
        """The windows, and `used` without the channels that the recording lacks or marks as bad.

        A `reducer` is given that mask, and returns the function by which each block of windows is replaced.
        """
        options = {key: value for key, value in options.items() if labelled or key not in _LABELLING}
        present = np.ones(len(used), bool)
        while True:
            reduce = reducer(used & present) if reducer else None
            use = Use(self.names(~present), self.ignored, deepcopy(baselines), reduce)
            try:
                features = self._extract(recording, options, labelled, use)
                break
            except InputError as error:
                absent = np.isin(self.layout.channels, _missing(error))
                if (absent | ~present).all() and self.layout.from_signal:
                    raise InputError(
                        f"{error} If the model's channels are there under other names, rename them."
                    ) from error
                self.check_reference(_missing(error), f"{name_of(recording)} lacks")
                if not (self.layout.from_signal and (absent & present).any()):
                    raise
                present &= ~absent
                self.checked(used & present, f"{name_of(recording)} leaves out")
        if quiet:
            return features, used & present
        if lost := self.names(used & ~present):
            log.warning("%s: %s", name_of(recording), going_without(lost))
        if use.baselines and use.baselines.n_early and not use.baselines.given:
            self.without_own_baseline(f"{use.baselines.n_early} windows of {name_of(recording)}")
        self.compare(name_of(recording), features.recorded)
        for note in features.notes:
            log.warning("%s", note)
        return features, used & present

    def _extract(
        self, recording: Recording, options: Mapping[str, Any], labelled: bool, use: Use
    ) -> SubjectFeatures:
        how: dict[str, Any] = {
            "recipe": self.recipe.model_copy(update={"drop_bad": False}),
            "layout": self.layout,
            "covariances": self.covariances,
            "keep_faulty": self.repairs,
        }
        if not isinstance(recording, str | os.PathLike):
            for name in options.keys() - {*_FOR_ARRAYS, *ReadOptions.model_fields}:
                raise unknown("keyword", name, _FOR_ARRAYS)
            given = {key: value for key, value in options.items() if key in _FOR_ARRAYS}
            return extract_arrays(recording, **how, **given, _use=use)[0]
        read = validated(ReadOptions, {key: self.read[key] for key in _INHERITED} | dict(options))
        features = (extract_person if labelled else extract_recording)(
            Location.of(recording).url, read, **how, use=use
        )
        if (unit := self.read["unit"]) not in (None, "uV") and not read.unit:
            log.warning("The model's recordings needed --unit %s. If this one does too, give it.", unit)
        return features


def name_of(recording: Recording) -> str:
    return str(recording) if isinstance(recording, str | os.PathLike) else "The signal"


def _missing(error: BaseException | None) -> list[str]:
    while error is not None and not isinstance(error, MissingChannels):
        error = error.__cause__
    return error.names if error else []
