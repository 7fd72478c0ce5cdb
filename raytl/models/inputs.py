"""A new person's recordings as a model's windows, even where they lack some of its channels."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures
from raytl.common.naming import listed
from raytl.common.validation import validated
from raytl.common.windows import triangles
from raytl.errors import InputError, unknown
from raytl.features.quality.imputer import going_without, most_lost
from raytl.features.recipe import Recipe
from raytl.readers.base import grid_names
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
            "`raytl extract --channels` and train again."
            if self.repairs
            else "This model is from an earlier raytl, and needs them all. Run `raytl calibrate` again."
        )
        raise InputError(f"{opening} the model's channel(s) {listed(self.names(~used))}. {fix}")

    def names(self, mask: np.ndarray) -> list[str]:
        return [name for name, chosen in zip(self.layout.channels, mask, strict=False) if chosen]

    def windows(
        self, recording: Recording, options: Mapping[str, Any], used: np.ndarray, labelled: bool = False
    ) -> tuple[SubjectFeatures, np.ndarray]:
        """The windows, with NaN for what a missing channel would give, and `used` without such channels."""
        options = {key: value for key, value in options.items() if labelled or key not in _LABELLING}
        present = np.ones(len(used), bool)
        while True:
            try:
                features = self._extract(recording, options, labelled, present)
                break
            except InputError as error:
                absent = np.isin(self.layout.channels, _missing(error))
                if not (self.layout.from_signal and (absent & present).any()):
                    raise
                present &= ~absent
                if not present.any():
                    raise InputError(
                        f"{error} If the model's channels are there under other names, rename them."
                    ) from error
                self.checked(used & present, f"{name_of(recording)} leaves out")
        if lost := self.names(used & ~present):
            log.warning("%s: %s", name_of(recording), going_without(lost))
        for note in features.notes:
            log.warning("%s", note)
        return features if present.all() else _widened(features, present), used & present

    def _extract(
        self, recording: Recording, options: Mapping[str, Any], labelled: bool, present: np.ndarray
    ) -> SubjectFeatures:
        from raytl.extraction import extract_arrays, extract_person, extract_recording

        layout = self.layout
        if not present.all():
            names = self.names(present)
            layout = replace(layout, channels=names, feature_names=grid_names(names, layout.bands))
        how: dict[str, Any] = {
            "recipe": self.recipe.model_copy(update={"drop_bad": False}),
            "layout": layout,
            "covariances": self.covariances,
            "keep_faulty": self.repairs,
        }
        if not isinstance(recording, str | os.PathLike):
            for name in options.keys() - {*_FOR_ARRAYS, *ReadOptions.model_fields}:
                raise unknown("keyword", name, _FOR_ARRAYS)
            return extract_arrays(recording, **how, **{k: v for k, v in options.items() if k in _FOR_ARRAYS})[
                0
            ]
        read = validated(ReadOptions, {key: self.read[key] for key in _INHERITED} | dict(options))
        features = (extract_person if labelled else extract_recording)(
            Location.of(recording).url, read, **how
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


def _widened(features: SubjectFeatures, present: np.ndarray) -> SubjectFeatures:
    """With NaN for all that the channels which are not `present` would give."""
    where = {  # the axis that depends on the channels, and its entries that they give
        "features": (1, present.repeat(features.X.shape[1] // present.sum())),
        "covariances": (2, triangles(np.outer(present, present))),
    }
    arrays = {}
    for name, values in features.arrays.items():
        axis, mask = where.get(name, (1, present))
        arrays[name] = np.full(
            (*values.shape[:axis], len(mask), *values.shape[axis + 1 :]), np.nan, np.float32
        )
        np.moveaxis(arrays[name], axis, 0)[mask] = np.moveaxis(values, axis, 0)
    return replace(features, arrays=arrays)
