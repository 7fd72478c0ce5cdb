"""A person's labelled windows: choosing among them, and joining them to earlier ones."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures, window_columns
from raytl.common.naming import listed
from raytl.common.packed import flat
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.quality.screening import repairable
from raytl.methods.contract.splits import calibration_rows
from raytl.models.inputs import Inputs
from raytl.readers.labelling.rules import LABEL, Rule
from raytl.readers.text.decoding import key as plain

log = logging.getLogger(__name__)


def by_rule(
    person: SubjectFeatures, text: str, label_column: str | None, classes: list[str]
) -> SubjectFeatures:
    """With the classes that a model's `--label` gives, unless the recordings are labelled with those."""
    given = {plain(trial.label) for trial in person.trials}
    direct = given <= set(map(plain, classes))
    try:
        rule = Rule.parse(text).fitted_to(person.trials, label_column)
    except InputError as error:
        if direct:
            return person
        raise InputError(
            f"The model's classes come from --label {text!r}. {error} Give what the rule needs, or label the "
            f"recordings as {listed(classes)}."
        ) from None
    if (
        direct
        and rule.columns == (LABEL,)
        and (rule.cuts or not set(rule.labels(person.trials)) >= {*classes})
    ):
        return person
    labels = rule.labels(person.trials)
    if not any(labels):
        raise InputError(
            f"The model's --label {text!r} gives none of the trials a class. Check their labels."
        )
    if left_out := [trial.name for trial, label in zip(person.trials, labels, strict=True) if not label]:
        log.warning(
            "Left out trial %s, to which the model's --label %r gives no class.", listed(left_out), text
        )
    if any(cut.threshold is None for cut in rule.cuts):
        log.info("The median of --label %r is that of these %d trials.", text, len(labels))
    trials = [replace(trial, label=label) for trial, label in zip(person.trials, labels, strict=True)]
    return replace(person, trials=trials).only(window_columns(trials)[0] != "")


@dataclass(frozen=True)
class Calibration:
    """Unsmoothed and unrepaired windows. A personal model keeps them, so that more can be added."""

    windows: Windows  # with class indices
    used: np.ndarray  # (n_channels,) bool
    one_sitting: bool  # some class has all its trials in one recording

    @classmethod
    def of(
        cls, person: SubjectFeatures, layout: Layout, classes: list[str], used: np.ndarray
    ) -> "Calibration":
        labels = (windows := person.windows(layout)).y
        if "" in labels:
            raise InputError(f"Give labels=, with one of {', '.join(classes)} for each trial.")
        index = {plain(name): k for k, name in enumerate(classes)} | {n: k for k, n in enumerate(classes)}
        found = {name: index.get(name, index.get(plain(name))) for name in dict.fromkeys(labels.tolist())}
        if strange := [name for name, k in found.items() if k is None]:
            raise InputError(f"Calibration has the labels {strange}, but the sources only {classes}.")
        y = np.array([found[name] for name in labels.tolist()])
        files = Counter(label for label, _ in {(trial.label, trial.file) for trial in person.trials})
        return cls(replace(windows, y=y), used, min(files.values()) == 1)

    def first(self, n: int | None, n_trials: int | None, classes: list[str]) -> "Calibration":
        """The windows that `raytl evaluate` would calibrate on, or all if neither number is given."""
        if not (n or n_trials) or not len(windows := self.windows[repairable(self.windows, self.used)]):
            return self
        windows = windows[calibration_rows(windows.y, windows.trial, n or 0, n_trials or 1)]
        if short := [f"{classes[k]}: {m}" for k, m in enumerate(np.bincount(windows.y)) if 0 < m < (n or 0)]:
            log.warning("Some first trials give fewer than %d windows (%s).", n, "; ".join(short))
        return replace(self, windows=windows)

    def after(self, earlier: "Calibration", inputs: Inputs) -> "Calibration":
        """The earlier windows, and then those of these that are new."""
        used = inputs.checked(earlier.used & self.used, "With the earlier calibration, that leaves out")
        old, new = earlier.windows, self.windows
        seen = set(zip(old.y.tolist(), earlier.keys(used), strict=True))
        fresh = np.array([pair not in seen for pair in zip(new.y.tolist(), self.keys(used), strict=True)])
        if not fresh.any():
            raise InputError("The personal model has all of these windows already. Add other recordings.")
        if not fresh.all():
            log.warning("Left out %d windows that the personal model has already.", (~fresh).sum())
        later = replace(new, trial=new.trial + old.trial.max() + 1)[fresh]
        return Calibration(Windows.join([replace(old, info=new.info), later]), used, one_sitting=False)

    def twins(self) -> list[tuple[int, int]]:
        """The pairs of trials of which one holds most of the other's windows."""
        keys: dict[int, set[bytes]] = {}
        for trial, key in zip(self.windows.trial.tolist(), self.keys(self.used), strict=True):
            keys.setdefault(trial, set()).add(key)
        return [
            (a, b)
            for a, b in combinations(keys, 2)
            if 2 * len(keys[a] & keys[b]) > min(len(keys[a]), len(keys[b]))
        ]

    def keys(self, used: np.ndarray) -> list[bytes]:
        """Equal for windows of the same samples, although the features' last digits depend on the batch."""
        measures = self.windows.arrays.get("quality")
        values = self.windows.X if measures is None else flat(measures[:, used, :2])
        coarse = np.ascontiguousarray(values, np.float32).view(np.uint32) >> (0 if measures is None else 12)
        return [row.tobytes() for row in coarse]
