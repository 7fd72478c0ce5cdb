"""The people and trials that stand twice in the data, and what a fold must therefore leave out."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from raytl.common.dataset import window_columns
from raytl.evaluation.channels import ChannelMap, chosen_layout, is_grid, positions, with_shared_covariances
from raytl.evaluation.view import View
from raytl.features.copies import find_copies
from raytl.storage.copies import read_copies, write_copies
from raytl.storage.store import Store

log = logging.getLogger(__name__)

Group = dict[str, Any]  # as `storage/README.md` describes it

_NAMED = 10


class Place(NamedTuple):
    """Where a trial lies in a store."""

    subject: str
    session: str
    position: int  # among the session's trials


def copies_in(store: Store) -> list[Group]:
    """One group for each set of subjects that shares trials. A store without a record is searched."""
    recorded = read_copies(store)
    return _search(store) if recorded is None else recorded


def copies_across(view: View) -> list[Group]:
    """The groups within each of a view's stores, and those that span several."""
    groups = [_renamed(group, prefix) for store, prefix, _ in view.members for group in copies_in(store)]
    if len(view.members) == 1:
        return groups
    prefixes = {name: member.prefix for name, (member, _) in view.origins.items()}
    return groups + [g for g in _search(_measured(view)) if len({prefixes[s] for s in g["subjects"]}) > 1]


def _renamed(group: Group, prefix: str) -> Group:
    trials = [
        [trial | {"subject": prefix + trial["subject"]} for trial in twins] for twins in group["trials"]
    ]
    return group | {"subjects": [prefix + name for name in group["subjects"]], "trials": trials}


def _measured(view: View) -> View:
    """With all the channels that every store has measured, if there are any: copies are equal in those."""
    stores = [member.store for member in view.members]
    shared = [
        name
        for name in stores[0].layout.channels
        if all(
            is_grid(store.layout) and positions([name], store.layout.channels) != [None] for store in stores
        )
    ]
    if not shared:
        return view
    layout = with_shared_covariances(chosen_layout(stores[0], shared, view.layout.bands), stores, len(stores))
    members = {m.prefix: m._replace(channels=ChannelMap.of(m.store, layout)) for m in view.members}
    return replace(view, origins={name: (members[m.prefix], own) for name, (m, own) in view.origins.items()})


def record_copies(store: Store) -> None:
    """Find a store's copies, keep them in it, and name them."""
    if (groups := read_copies(store)) is None:
        write_copies(store, groups := _search(store))
    for group in groups[:_NAMED]:
        log.warning("%s.", describe_group(group))
    if len(groups) > _NAMED:
        log.warning("`raytl inspect %s` lists all %d groups of copies.", store.files.location, len(groups))


def describe_group(group: Group, trials: bool = True) -> str:
    """A group in one sentence, without its full stop. With `trials` it names the first few."""
    how, (*others, last) = "exact" if group["exact"] else "near", group["subjects"]
    who = f"Subjects {', '.join(others)} and {last}" if others else f"Subject {last}"
    if group["same_person"]:
        return f"{who} are {how} copies of one person"
    said = f"{who} {'share' if others else 'holds'} {how} copies of {len(group['trials'])} trial(s)"
    sets = "; ".join(" = ".join(map(_trial_name, twins[:4])) for twins in group["trials"][:3])
    return f"{said}: {sets}{' and more' * (len(group['trials']) > 3)}" if trials else said


def _trial_name(trial: dict[str, Any]) -> str:
    return (
        f"subject {trial['subject']}, session {trial['session']}, trial {trial['trial']} ({trial['label']})"
    )


@dataclass(frozen=True)
class Copies:
    """Answers a fold's questions about a store's groups."""

    groups: Sequence[Group] = ()

    def people(self, subject: str) -> set[str]:
        """The other names under which this person stands."""
        same = (g["subjects"] for g in self.groups if g["same_person"] and subject in g["subjects"])
        return {name for names in same for name in names} - {subject}

    def twins(self, places: Iterable[Place]) -> set[Place]:
        """Every other place where one of these trials stands."""
        return {twin for place in places for twin in self._sets.get(place, ()) if twin != place}

    def repeats(self, places: Sequence[Place]) -> list[int]:
        """The positions in `places` of trials that stand earlier in it too."""
        first: dict[Place, int] = {}
        return [i for i, p in enumerate(places) if first.setdefault(self._sets.get(p, [p])[0], i) != i]

    @cached_property
    def _sets(self) -> dict[Place, list[Place]]:
        sets: dict[Place, list[Place]] = {}
        for trials in (trials for group in self.groups for trials in group["trials"]):
            places = (Place(t["subject"], t["session"], t["position"]) for t in trials)
            joined = list(dict.fromkeys(twin for place in places for twin in sets.get(place, [place])))
            sets |= dict.fromkeys(joined, joined)
        return sets


def _search(store: Store) -> list[Group]:
    trials = [
        (Place(entry.subject, session.name, i), trial)
        for entry in store.entries.values()
        for session in entry.sessions
        for i, trial in enumerate(session.trials)
    ]
    found, shared = defaultdict(list), Counter[tuple[str, str]]()
    for copy in find_copies(_people(store)):
        members = [trials[i] for i in copy.trials]
        subjects = tuple(dict.fromkeys(place.subject for place, _ in members))
        found[subjects].append((members, copy.exact))
        for place, trial in members:
            shared.update({(place.subject, other): trial.n_windows for other in subjects})

    def same_person(subjects: tuple[str, ...]) -> bool:
        """Most of one's windows stand in the other, for the first with each of the rest."""
        return len(subjects) > 1 and all(
            any(2 * shared[a, b] > store.entries[a].n_windows for a, b in (pair, pair[::-1]))
            for pair in ((subjects[0], other) for other in subjects[1:])
        )

    return [
        {
            "subjects": list(subjects),
            "same_person": same_person(subjects),
            "exact": all(exact for _, exact in sets),
            "trials": [
                [place._asdict() | {"trial": trial.name, "label": trial.label} for place, trial in members]
                for members, _ in sets
            ],
        }
        for subjects, sets in found.items()
    ]


def _people(store: Store) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    for entry in store.entries.values():
        person = store.read(entry.subject, ["features"])
        yield person.X, window_columns(person.trials)[0], np.array([t.n_windows for t in person.trials])
