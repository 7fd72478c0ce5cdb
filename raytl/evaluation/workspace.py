"""Stores, seen as the sources and targets of one design. Workers load through it only what they use."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from raytl.common.dataset import SubjectFeatures, TrialInfo, window_columns
from raytl.common.naming import natural_key
from raytl.common.state import from_tree, to_tree
from raytl.common.steps import apply
from raytl.common.windows import Windows
from raytl.errors import InputError, unknown
from raytl.evaluation.code import code_digest
from raytl.evaluation.copies import Copies, Place, copies_across
from raytl.evaluation.held_out import by_column, parts_of
from raytl.evaluation.lru import LRUCache
from raytl.evaluation.protocols import Domain, Population
from raytl.evaluation.settings import Design, MethodSpec
from raytl.evaluation.view import View
from raytl.features.quality.screening import repairable
from raytl.features.quality.summary import PersonSummary, SourceSummary
from raytl.features.recipe import Recipe
from raytl.features.smoothing import by_trial, smoothing_steps
from raytl.methods.contract.sources import Memo, Source, Sources
from raytl.methods.contract.splits import Split, calibration_rows, split
from raytl.methods.contract.tags import Tags
from raytl.storage.cache import DiskCache
from raytl.storage.files import digest
from raytl.storage.records import read_record
from raytl.storage.store import Session, Store

T = TypeVar("T")

log = logging.getLogger(__name__)


def class_indices(labels: Iterable[Any], classes: Sequence[str]) -> np.ndarray:
    """The position of each label among the classes."""
    names, inverse = np.unique(np.asarray(labels), return_inverse=True)
    return np.array([list(classes).index(str(name)) for name in names], dtype=np.intp)[inverse]


def _halves(trials: Sequence[TrialInfo], classes: Sequence[str]) -> tuple[slice, list[TrialInfo]]:
    """The rows of the longest trial, and its halves under the names of the first two classes."""
    lengths = [trial.n_windows for trial in trials]
    longest = lengths.index(n := max(lengths))
    halves = [
        replace(trials[longest], label=label, n_windows=size)
        for label, size in zip(classes, (n // 2, n - n // 2), strict=False)
        if size
    ]
    return slice(start := sum(lengths[:longest]), start + n), halves


def _only_trials(person: SubjectFeatures, shown: np.ndarray) -> SubjectFeatures:
    """The trials in this mask, with the dropped windows of those and of lost trials that have a class."""
    kept = person.only(np.repeat(shown, [trial.n_windows for trial in person.trials]))
    if not (lost := person.dropped):
        return kept
    before, fraction = np.divmod(lost.arrays["position"], 1)
    before, labels = before.astype(int), window_columns(lost.trials)[0]
    position = np.r_[0, np.cumsum(shown)][before + 1] - 1 + fraction
    wanted = (labels != "") & ((fraction > 0) | shown[before])
    lost = replace(lost, arrays={**lost.arrays, "position": position})
    return replace(kept, dropped=lost.only(wanted) if wanted.any() else None)


def _check_channels(view: View, tested: bool) -> None:
    """Only sources are interpolated: a score on a target's interpolated channel would describe no headset."""
    for store, prefix, channels in view.members:
        for name in channels.interpolated if channels and tested and not prefix else ():
            raise unknown(f"channel of {store.files.location}:", name, store.layout.channels)
        if channels:
            channels.announce(store)


@dataclass(frozen=True)
class Workspace:
    """Small enough to send to every worker: it holds the store's index, and no features."""

    store: View
    design: Design
    population: Population
    cache: DiskCache
    lru: LRUCache
    copies: Copies
    hidden: frozenset[Place] = frozenset()  # trials that repeat those of a target or of someone left out
    halved: bool = False  # each domain is only its longest trial, whose halves are two classes
    tested: frozenset[Place] = frozenset()  # in one of its `parts`: the trials that nothing may learn from

    @classmethod
    def of(
        cls, store: Store, design: Design, cache: DiskCache, without: Sequence[str] = (), tested: bool = True
    ) -> "Workspace":
        """What the design chooses of its stores, less the subjects in `without` and all copies of them.

        Unless the subjects of `store` are `tested`, they are sources beside those of the source stores.
        """
        view = View.chosen(store, design, tested)
        _check_channels(view, tested)
        copies, named = Copies(copies_across(view)), set(map(view.find, (*design.exclude, *without)))
        left_out = named.union(*map(copies.people, named))
        if also := sorted(left_out - named, key=natural_key):
            log.warning("Also left out, as copies of those who are: subject %s.", ", ".join(also))
        view = view.without(left_out)
        sessions = {name: [s.name for s in view.entries[name].sessions] for name in view.subjects}
        own = Design(**design.model_dump(include=set(Design.model_fields)))
        population = Population.of(design.protocol, sessions)
        if population.within_subject and (design.sources or design.source_store):
            raise InputError(
                f"The {design.protocol} protocol trains on the target's own recordings, so it takes neither "
                "--sources nor --source-store. Choose a cross-subject protocol."
            )
        apart = tested and bool(design.source_store)
        offered = [name for name in view.entries if not (apart and name in store.entries)]
        population = replace(
            population,
            as_targets=frozenset(store.entries) if apart else None,
            as_sources=frozenset([view.find(name, offered) for name in design.sources] or offered),
        )
        whole = cls(view, own, population, cache, LRUCache(), copies)
        hidden = copies.twins(place for name in named for place in whole._places(Domain(name, None)))
        whole = replace(whole, hidden=frozenset(hidden))
        domains = tuple(domain for domain in whole.population.domains if whole._places(domain))
        barred = {domain: found for domain in domains if (found := whole._copies_of(domain, domains))}
        return whole.among(replace(population, domains=domains, barred=barred))

    def among(self, population: Population) -> "Workspace":
        return replace(self, population=population)

    def apart_from(self, target: Domain) -> "Workspace":
        """The workspace in which this target's sources are read: its trials stand nowhere else."""
        gone = self._twins(target) | self.tested | self.copies.twins(self.tested)
        return replace(self, hidden=self.hidden | gone) if gone else self

    @property
    def cross_validates(self) -> bool:
        """Whether a target's trials take turns to be tested."""
        return bool(self.design.unseen or self.design.protocol == "within-subject")

    def parts(self, target: Domain) -> list["Workspace"]:
        """A workspace for each part of a target's trials that is tested together."""
        if self.tested or not self.cross_validates:
            return [self]
        own = self._places(target)
        parts = self._unseen if self.design.unseen else parts_of({p: trial.label for p, trial in own.items()})
        return [replace(self, tested=frozenset(part)) for part in parts if not own.keys().isdisjoint(part)]

    @cached_property
    def everyone(self) -> dict[Place, TrialInfo]:
        """The trials of all domains."""
        return {p: trial for domain in self.population.domains for p, trial in self._places(domain).items()}

    @cached_property
    def _unseen(self) -> list[frozenset[Place]]:
        return by_column(self.everyone, self.design.unseen or "")

    @cached_property
    def identity(self) -> str:
        """A hash of the design and of all features and labels that its folds can touch."""
        content = [[domain, self._content(domain)] for domain in self.population.domains]
        return digest([self.design.model_dump(exclude={"source_store"}), content, self.copies.groups])

    def trials(self, domain: Domain) -> list[TrialInfo]:
        trials = list(self._places(domain).values())
        return _halves(trials, self.store.classes)[1] if self.halved else trials

    def repeats(self, domain: Domain) -> list[int]:
        """The positions of a domain's trials that stand earlier in it too."""
        return [] if self.halved else self.copies.repeats(list(self._places(domain)))

    def split(self, domain: Domain, target: Windows) -> Split:
        """Split what `target` gave. Of trials that stand twice in it, only the first is used."""
        rows = np.flatnonzero(~np.isin(target.trial, self.repeats(domain)))
        if self.cross_validates:
            return self._held_out(domain, target, rows)
        found = split(target.only()[rows], self.design.calibration, self.design.calibration_trials)
        return Split(rows[found.calibration], rows[found.test], found.within_trial)

    def _held_out(self, domain: Domain, target: Windows, rows: np.ndarray) -> Split:
        """Test on the `tested` trials, and calibrate on the first of the others, but on no copy of a test."""
        assert self.tested, "a workspace that cross-validates is split only in its `parts`"
        places, barred = list(self._places(domain)), self.tested | self.copies.twins(self.tested)
        test, spare = (
            rows[np.isin(target.trial[rows], [i for i, place in enumerate(places) if chosen(place)])]
            for chosen in (self.tested.__contains__, lambda place: place not in barred)
        )
        if not (self.design.calibrates and len(spare)):
            return Split(spare[:0], test, within_trial=False)
        n, n_trials = self.design.calibration, self.design.calibration_trials or 1
        return Split(spare[calibration_rows(target.y[spare], target.trial[spare], n, n_trials)], test, False)

    def classes(self, domains: Iterable[Domain]) -> list[str]:
        for domain in (domains := list(domains)):
            if domain not in self._labels:
                self._labels[domain] = {trial.label for trial in self.trials(domain)}
        return sorted(set().union(*(self._labels[domain] for domain in domains)), key=natural_key)

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe(**self.store.header["recipe"])

    def inputs(self, tags: Tags) -> list[str]:
        """What a method with these tags reads of this store."""
        return [name for name in tags.inputs if name in self.store.arrays]

    def read(self, domain: Domain, arrays: Sequence[str], dropped: bool = False) -> SubjectFeatures:
        """Those of these arrays that the store has, for the trials of a domain."""
        person = self.store.read(domain.subject, arrays, self._sessions(domain), dropped)
        person = _only_trials(person, self._shown(domain))
        if not self.halved:
            return person
        rows, halves = _halves(person.trials, self.store.classes)
        arrays_kept = {name: array[rows] for name, array in person.arrays.items()}
        return replace(person, arrays=arrays_kept, time=person.time[rows], trials=halves, dropped=None)

    def target(self, domain: Domain, inputs: Sequence[str] = ()) -> Windows:
        """A new person's windows as their headset gave them, with the dropped ones that can be repaired.

        The array "row" has each one's row in the store, or -1 for a dropped one, which is never scored.
        """
        person, layout = self.read(domain, ["features", *inputs, "quality"], dropped=True), self.store.layout
        lengths = [trial.n_windows for session in self._sessions(domain) for trial in session.trials]
        rows = np.flatnonzero(np.repeat(self._shown(domain), lengths))
        kept = person.windows(layout).with_arrays(row=np.arange(len(person.time)) if self.halved else rows)
        if not person.dropped:
            return kept
        lost = person.dropped.windows(layout)
        lost = replace(lost, trial=lost.arrays["position"]).with_arrays(row=np.full(len(lost), -1))
        # A lost trial must not take the place of a class's last one, which is kept for the test.
        last = dict(zip(kept.y.tolist(), kept.trial.tolist(), strict=True))
        early = lost.trial <= [last.get(label, -1) for label in lost.y.tolist()]
        both = Windows.join([kept, lost[early & repairable(lost)]])
        return both[np.lexsort((both.time, both.trial))]

    def sources(
        self, domains: Sequence[Domain], tags: Tags, memo: Memo, classes: Sequence[str] = ()
    ) -> Sources:
        """These domains as a method's sources. Their classes are the only ones that it hears of."""
        classes, inputs, members = list(classes) or self.classes(domains), self.inputs(tags), []
        shapes = {name: self.store.layout.shapes(self.recipe.n_samples)[name] for name in inputs}
        how = classes, inputs, self.design.smooth if by_trial(self.design.smooth) else "none"
        for domain in domains:
            key = digest([self._content(domain), *how])
            load = partial(self.lru, ("windows", key), partial(self._windows, domain, *how))
            members.append(Source(self.population.name(domain), key, len(classes), shapes, load, memo))
        return Sources(tuple(members), np.array(classes), self.store.layout.montage)

    def summary(self, domains: Sequence[Domain], tags: Tags) -> SourceSummary:
        """What is usual for these sources. Each one's share is computed once, for all methods and folds."""
        arrays, memo = list(dict.fromkeys(["features", *self.inputs(tags)])), self.memo()

        def share(domain: Domain) -> PersonSummary:
            person, layout = self.read(domain, arrays), self.store.layout
            size = person.quality["size"] if person.quality else None
            return PersonSummary.of(person.windows(layout), size, layout, self.recipe)

        keys = (digest([self._content(domain), arrays, self.store.header["id"]]) for domain in domains)
        people = (memo(key, partial(share, domain)) for key, domain in zip(keys, domains, strict=True))
        return SourceSummary.of(people, self.store.layout, self.recipe)

    def memo(self, spec: MethodSpec | None = None) -> Memo:
        """Keeps what is fitted on sources in the cache, where every worker finds it."""
        code = spec.identity()["code"] if spec else code_digest()

        def fetch(name: str, compute: Callable[[], T]) -> T:
            if (record := self.cache.get(name)) is None:
                self.cache.put(name, {"value": to_tree(compute())})
                # Read it back, so that every fold computes with the same types and memory layout.
                record = read_record(self.cache.file(name))
            return from_tree(record["value"])

        def memo(key: str, compute: Callable[[], T]) -> T:
            name = digest([code, key])
            return self.lru(("fitted", name), partial(fetch, name, compute))

        return memo

    @cached_property
    def _labels(self) -> dict[Domain, set[str]]:
        return {}

    def _sessions(self, domain: Domain) -> list[Session]:
        return [s for s in self.store.entries[domain.subject].sessions if domain.session in (None, s.name)]

    def _places(self, domain: Domain) -> dict[Place, TrialInfo]:
        return {
            place: trial
            for session in self._sessions(domain)
            for i, trial in enumerate(session.trials)
            if trial.label and (place := Place(domain.subject, session.name, i)) not in self.hidden
        }

    def _shown(self, domain: Domain) -> np.ndarray:
        """A mask of the stored trials that have a class and are not hidden."""
        places, sessions = self._places(domain), self._sessions(domain)
        return np.array(
            [(domain.subject, s.name, i) in places for s in sessions for i in range(len(s.trials))]
        )

    def _content(self, domain: Domain) -> list[Any]:
        hidden = sorted(place for place in self.hidden if place.subject == domain.subject)
        return [[session.digest for session in self._sessions(domain)], hidden, self.halved]

    def _twins(self, target: Domain) -> set[Place]:
        """Copies of a target's trials outside it. Where sources are other people, all its sessions count."""
        if not self.copies.groups:
            return set()
        own = self._places(target if self.population.within_subject else Domain(target.subject, None))
        return self.copies.twins(own) - own.keys()

    def _copies_of(self, target: Domain, domains: Sequence[Domain]) -> frozenset[Domain]:
        """The same person under another name, and whatever holds nothing but the target's trials."""
        twins, people = self._twins(target), self.copies.people(target.subject)
        touched = people | {place.subject for place in twins}
        return frozenset(
            d
            for d in domains
            if d.subject in touched and (d.subject in people or twins >= set(self._places(d)))
        )

    def _windows(self, domain: Domain, classes: Sequence[str], inputs: list[str], smooth: str) -> Windows:
        windows = apply(smoothing_steps(smooth).before, self.read(domain, inputs).windows(self.store.layout))
        windows = replace(windows, y=class_indices(windows.y, classes))
        for array in (*windows.arrays.values(), windows.y, windows.trial, windows.time):
            array.flags.writeable = False
        return windows
