"""`--label`: rules that make classes from the trials' labels and metadata. They are parsed, never run."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from raytl.common.dataset import TrialInfo
from raytl.common.naming import listed
from raytl.errors import InputError, unknown
from raytl.readers.text.decoding import clean, key, plain_name

LABEL = "label"  # the column that holds the label which a trial got at extraction

_NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)"
_CUT = rf"([^<>=,&;]+)(>=?) *({_NUMBER}|median)"
_CUTS = re.compile(rf"{_CUT}(?: *(?:[,&;]| and ) *{_CUT})?(?:[ ,;]*(?:gap[ =]*|±|\+-) *({_NUMBER}))?", re.I)
_FORMS = (
    "Write a column (emotion), a threshold (arousal>5, arousal>median, arousal>5 gap 0.5), quadrants "
    "(valence>5,arousal>5) or a regrouping (negative=anger,fear;positive=joy)."
)
_LONGEST = 5000
_TOLERANCE = 1e-6  # a rating that lies on the edge of a gap is inside it, however it was rounded

Value = str | float


class Cut(NamedTuple):
    """Where a rating is divided into low and high."""

    threshold: float | None  # None for the person's median
    inclusive: bool  # the threshold itself is high


@dataclass(frozen=True)
class Rule:
    """Without `cuts` and `groups`, each value of the column is a class."""

    text: str
    columns: tuple[str, ...]
    cuts: tuple[Cut, ...] = ()  # one for each column
    gap: float = 0.0
    groups: Mapping[Value, str] = field(default_factory=dict)  # the class of each value

    @classmethod
    def parse(cls, text: str) -> "Rule":
        if not (text := clean(text)) or len(text) > _LONGEST:
            raise InputError(f"A rule has 1 to {_LONGEST} characters. {_FORMS}")
        if match := _CUTS.fullmatch(text):
            found = [match.groups()[i : i + 3] for i in (0, 3) if match[i + 1]]
            columns = tuple(column.strip() for column, _, _ in found)
            if len(set(map(key, columns))) < len(columns) or (gap := _number(match[7] or "0") or 0) < 0:
                raise InputError(f"{text!r} names a column twice, or has a gap below 0. {_FORMS}")
            return cls(text, columns, tuple(Cut(_number(at), sign == ">=") for _, sign, at in found), gap)
        if re.search("[<>]", text):
            raise InputError(f"{text!r} is no rule. {_FORMS}")
        if not re.search("[=;]", text):
            return cls(text, (text,))
        prefix = re.match(r"([^=;:]+):", text)
        groups = _groups(text[prefix.end() :] if prefix else text)
        return cls(text, (prefix[1].strip() if prefix else LABEL,), groups=groups)

    def in_store(self, name: str) -> "Rule":
        """With the values that are written as STORE:VALUE for the store of this name, which come first."""
        parts = {value: str(value).partition(":") for value in self.groups}
        own = {
            _plain(rest): self.groups[value]
            for value, (store, _, rest) in parts.items()
            if rest and store == key(name)
        }
        return replace(self, groups={**self.groups, **own})

    def fitted_to(self, trials: Sequence[TrialInfo], label_column: str | None = None) -> "Rule":
        """The rule with its columns as these trials have them. `label_column` is what gave their labels."""
        names = {_key(name): name for trial in trials for name in trial.metadata}
        if any(trial.label for trial in trials):
            names = {LABEL: LABEL, key(label_column or LABEL): LABEL} | names
        if self.groups and self.columns == (LABEL,) and self.groups.keys().isdisjoint(self.values(trials)):
            # The values may say which column is meant.
            others = (replace(self, columns=(name,)) for name in names.values())
            if len(found := [rule for rule in others if self.groups.keys() <= rule.values(trials)]) == 1:
                return found[0]
            if LABEL not in names and names:
                raise InputError(f"Begin the rule with a column and a colon: {listed([*names.values()])}.")
        if not names:
            raise InputError("The trials have neither labels nor metadata.")
        for column in self.columns:
            if key(column) not in names:
                raise unknown("column", column, dict.fromkeys(names.values()))
        return replace(self, columns=tuple(names[key(column)] for column in self.columns))

    def values(self, trials: Sequence[TrialInfo]) -> set[Value]:
        """What these trials have in the first column, spelled as the keys of `groups`."""
        found = {_value(trial, self.columns[0]) for trial in trials}
        return {_plain(value) for value in found if value is not None}

    def labels(self, trials: Sequence[TrialInfo], person: Sequence[TrialInfo] = ()) -> list[str]:
        """Each trial's class, or "" if it has none. A median is over `person`, or else over `trials`."""
        if not self.cuts:
            return [self._class_of(_value(trial, self.columns[0])) for trial in trials]
        thresholds = [
            _median(person or trials, column) if cut.threshold is None else cut.threshold
            for column, cut in zip(self.columns, self.cuts, strict=True)
        ]
        return [
            self._side([_rating(trial, c) - at for c, at in zip(self.columns, thresholds, strict=True)])
            for trial in trials
        ]

    def _class_of(self, value: Value | None) -> str:
        if value is None:
            return ""
        return self.groups.get(_plain(value), "") if self.groups else spelled(value)

    def _side(self, above: list[float]) -> str:
        """The class of a trial whose ratings lie this far above their thresholds."""
        if any(map(math.isnan, above)) or (self.gap and max(map(abs, above)) <= self.gap + _TOLERANCE):
            return ""
        high = [by >= 0 if cut.inclusive else by > 0 for by, cut in zip(above, self.cuts, strict=True)]
        words = ["high" if each else "low" for each in high]
        initials = [column[0].upper() for column in self.columns]
        if len(set(initials)) == 1:
            return "-".join(words)
        return "".join(word[0].upper() + initial for word, initial in zip(words, initials, strict=True))


def spelled(value: Value) -> str:
    """A value as the name of a class."""
    return value if isinstance(value, str) else f"{value + 0.0:.15g}"


def as_number(value: Value) -> float | None:
    """The number that a label or a value of the metadata stands for, if any."""
    return _number(value) if isinstance(value, str) else value


def _groups(text: str) -> dict[Value, str]:
    groups, names = dict[Value, str](), dict[str, str]()
    for part in filter(str.strip, text.split(";")):
        name, equals, members = map(str.strip, part.partition("="))
        values = [value.strip() for value in (members if equals else name).split(",")]
        if not (name and all(values)) or "=" in members or "," in name:
            raise InputError(f"{part.strip()!r} is no group. Write CLASS=VALUE,VALUE, with ; between groups.")
        name = names.setdefault(key(name), plain_name(name))
        for value in values:
            if groups.setdefault(_plain(value), name) != name:
                raise InputError(f"{value} is in two classes, {groups[_plain(value)]} and {name}. Keep one.")
    if len(names) < 2:
        raise InputError(f"{text!r} makes fewer than two classes. Put ; between groups, as in a=1,2;b=3,4.")
    return groups


_key = lru_cache(maxsize=4096)(key)


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(rf"{_NUMBER}(e[-+]?[0-9]+)?", text) else None


def _plain(value: Value) -> Value:
    return _key(str(value)) if (number := as_number(value)) is None else number


def _value(trial: TrialInfo, column: str) -> Value | None:
    if column == LABEL and trial.label:
        return trial.label
    return next((value for name, value in trial.metadata.items() if _key(name) == _key(column)), None)


def _rating(trial: TrialInfo, column: str) -> float:
    """NaN where the trial has none."""
    if (value := _value(trial, column)) is None:
        return math.nan
    if (number := as_number(value)) is None:
        raise InputError(
            f"Trial {trial.name} of {trial.file} has the {column} {value!r}, and a threshold needs a number. "
            "Correct it and extract again, or regroup the values."
        )
    return number


def _median(trials: Sequence[TrialInfo], column: str) -> float:
    ratings = [rating for trial in trials if not math.isnan(rating := _rating(trial, column))]
    return median(ratings) if ratings else math.nan
