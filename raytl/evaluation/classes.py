"""A study's classes: made by its `--label` rule, matched across stores, and refused if they are ratings."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from raytl.common.dataset import TrialInfo
from raytl.common.naming import listed, natural_key
from raytl.errors import InputError, unknown
from raytl.methods.contract.inputs import MOST_CLASSES
from raytl.readers.labelling.rules import LABEL, Rule, as_number, spelled
from raytl.readers.text.decoding import key
from raytl.storage.store import Entry, Store

log = logging.getLogger(__name__)

_FEW = 5  # so many numbers are taken as classes, whatever they are
_RATING = re.compile("valence|arousal|dominance|liking|familiarity|rating", re.IGNORECASE)


def labelled(stores: Sequence[Store], text: str | None) -> list[dict[str, Entry]]:
    """Each store's entries, with the classes of this rule as labels. A trial without a class has ""."""
    rule, found, values = Rule.parse(text) if text else None, [], set[str | float]()
    qualified: set[str] = set()
    names: dict[str, str] = {}  # the first spelling of each class, which later stores take over
    for store in stores:
        trials = [trial for entry in store.entries.values() for trial in entry.trials]
        folder = re.split(r"[/\\]", store.files.location.url)[-1]
        try:
            own = rule and rule.in_store(folder).fitted_to(trials, store.header["read"].get("label_column"))
            entries = {name: _relabelled(entry, own, names) for name, entry in store.entries.items()}
        except InputError as error:
            raise InputError(f"Cannot apply --label {text!r} to {store.files.location}. {error}") from None
        present = own.values(trials) if own else set()
        values |= present
        qualified |= {f"{key(folder)}:{spelled(value)}" for value in present}
        names = {key(t.label): t.label for entry in entries.values() for t in entry.trials} | names
        found.append(entries)
    for value in rule.groups if rule else ():
        if value not in values and value not in qualified:
            raise unknown("value in --label:", spelled(value), sorted(map(spelled, values), key=natural_key))
    for store, entries in zip(stores, found, strict=True):
        _check(store, rule, {name: entry.trials for name, entry in entries.items()})
    return found


def _relabelled(entry: Entry, rule: Rule | None, names: Mapping[str, str]) -> Entry:
    if not (rule or names):
        return entry

    def relabel(trials: list[TrialInfo]) -> list[TrialInfo]:
        labels = rule.labels(trials, entry.trials) if rule else [trial.label for trial in trials]
        usual = {label: names.get(key(label), label) for label in set(labels)}
        return [replace(trial, label=usual[label]) for trial, label in zip(trials, labels, strict=True)]

    sessions = [replace(s, trials=relabel(s.trials), dropped=relabel(s.dropped)) for s in entry.sessions]
    return replace(entry, sessions=sessions)


def _check(store: Store, rule: Rule | None, trials: Mapping[str, list[TrialInfo]]) -> None:
    location, everything = store.files.location, [trial for own in trials.values() for trial in own]
    people = {name: found for name, own in trials.items() if (found := [t.label for t in own if t.label])}
    classes = sorted({label for labels in people.values() for label in labels}, key=natural_key)
    if not (classes or rule):
        columns = list(dict.fromkeys(name for trial in everything for name in trial.metadata))
        raise InputError(
            f"{location} has no labels. Make them with --label from its columns: {listed(columns)}. "
            "A rule is a column, or a threshold such as 'COLUMN>5' or 'COLUMN>median'."
            if columns
            else f"{location} has neither labels nor metadata. Extract it again with labels."
        )
    if rule and (not classes or (len(classes) < 2 and rule.cuts)):
        raise InputError(
            f"--label {rule.text!r} gives {f'only the class {classes[0]}' if classes else 'no class'} in "
            f"{location}. `raytl inspect` shows each column's values."
        )
    if not (rule and (rule.cuts or rule.groups)):
        column = rule.columns[0] if rule else store.header["read"].get("label_column") or LABEL
        _refuse_ratings(f"The labels of {location}", column, classes, list(people.values()))
    if len(classes) > MOST_CLASSES:
        raise InputError(
            f"{location} has {len(classes)} classes, and the limit is {MOST_CLASSES}. Join or choose some, "
            "as in --label 'negative=anger,fear;positive=joy'."
        )
    if n_left_out := len(everything) - sum(map(len, people.values())):
        without = [name for name in trials if name not in people]
        log.warning(
            "Left out %d of the %d trials of %s, which have no class%s.", n_left_out, len(everything),
            location, f", among them all of subject {listed(without)}" * bool(without),
        )  # fmt: skip


def _refuse_ratings(opening: str, column: str, classes: list[str], people: list[list[str]]) -> None:
    """Numbers such as flicker rates are classes too. Everyone has those, and mostly in several trials."""
    numbers = [number for number in map(as_number, classes) if number is not None]
    if len(numbers) < len(classes) or len(classes) <= _FEW:
        return
    shared = fmean(len(set(labels)) for labels in people) / len(classes)
    repeated = fmean(len(labels) / len(set(labels)) for labels in people) >= 2
    fractions = any(number % 1 for number in numbers)
    low, high = min(numbers), max(numbers)
    said = (
        f"{opening} look like a continuous rating, with {len(classes)} values from {low:g} to {high:g}. "
        f"raytl classifies, so divide the rating: --label '{column}>{(low + high) / 2:.3g}' or "
        f"--label '{column}>median'."
    )
    if _RATING.search(column) or shared < 0.5 or (fractions and not (shared > 0.9 and repeated)):
        raise InputError(
            f"{said} If these are classes, list them: --label '{column}:{';'.join(classes[:3])};...'."
        )
    if shared < 0.9:
        log.warning("%s Each value is now taken as a class.", said)
