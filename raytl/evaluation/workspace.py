"""A store, seen as the sources and targets of one design. Workers load through it only what they use."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from raytl.common.dataset import SubjectFeatures, TrialInfo, window_columns
from raytl.common.naming import natural_key
from raytl.evaluation.copies import Copies, Place, copies_in
from raytl.evaluation.lru import LRUCache
from raytl.evaluation.protocols import Domain, Population
from raytl.evaluation.settings import Design, MethodSpec
from raytl.evaluation.splits import Split, split_target
from raytl.features.recipe import Recipe
from raytl.features.smoothing import smooth, stages
from raytl.methods.contract.rows import Covariances, Samples
from raytl.methods.contract.sources import Memo, Source, Sources, Windows
from raytl.methods.contract.state import from_tree, to_tree
from raytl.storage.cache import DiskCache
from raytl.storage.files import digest
from raytl.storage.records import read_record
from raytl.storage.store import Session, Store

T = TypeVar("T")

log = logging.getLogger(__name__)


def class_indices(labels: Iterable[Any], classes: Sequence[str]) -> np.ndarray:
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


def _part(features: SubjectFeatures, rows: slice | np.ndarray, trials: list[TrialInfo]) -> SubjectFeatures:
    arrays = {name: array[rows] for name, array in features.arrays.items()}
    return replace(features, arrays=arrays, time=features.time[rows], trials=trials)


@dataclass(frozen=True)
class Workspace:
    """Small enough to send to every worker: it holds the store's index, and no features."""

    store: Store
    design: Design
    population: Population
    cache: DiskCache
    lru: LRUCache
    copies: Copies
    hidden: frozenset[Place] = frozenset()  # trials that repeat those of a target or of someone left out
    halved: bool = False  # each domain is only its longest trial, whose halves are two classes

    @classmethod
    def of(cls, store: Store, design: Design, cache: DiskCache, without: Sequence[str] = ()) -> "Workspace":
        """The store less the subjects in `without`, and less all copies of them."""
        copies, named = Copies(copies_in(store)), {store.find(subject) for subject in without}
        left_out = named.union(*map(copies.people, named))
        if also := sorted(left_out - named, key=natural_key):
            log.warning("Also left out, as copies of those who are: subject %s.", ", ".join(also))
        sessions = {
            name: [s.name for s in e.sessions] for name, e in store.entries.items() if name not in left_out
        }
        own = Design(**design.model_dump(include=set(Design.model_fields)))
        whole = cls(store, own, Population.of(design.protocol, sessions), cache, LRUCache(), copies)
        hidden = copies.twins(place for name in named for place in whole._places(Domain(name, None)))
        whole = replace(whole, hidden=frozenset(hidden))
        domains = tuple(domain for domain in whole.population.domains if whole._places(domain))
        barred = {domain: found for domain in domains if (found := whole._copies_of(domain, domains))}
        return whole.among(Population(design.protocol, domains, barred))

    def among(self, population: Population) -> "Workspace":
        return replace(self, population=population)

    def apart_from(self, target: Domain) -> "Workspace":
        """The workspace in which this target's sources are read: its trials stand nowhere else."""
        twins = self._twins(target)
        return replace(self, hidden=self.hidden | twins) if twins else self

    @cached_property
    def identity(self) -> str:
        """A hash of the design and of all features and labels that its folds can touch."""
        content = [[domain, self._content(domain)] for domain in self.population.domains]
        return digest([self.design.model_dump(), content, self.copies.groups])

    def trials(self, domain: Domain) -> list[TrialInfo]:
        trials = list(self._places(domain).values())
        return _halves(trials, self.store.classes)[1] if self.halved else trials

    def repeats(self, domain: Domain) -> list[int]:
        """The positions of a domain's trials that stand earlier in it too."""
        return [] if self.halved else self.copies.repeats(list(self._places(domain)))

    def split(self, domain: Domain, features: SubjectFeatures) -> Split:
        """Split what `read` gave for a target. Of trials that stand twice in it, only the first is used."""
        labels, trials = window_columns(features.trials)
        rows, design = np.flatnonzero(~np.isin(trials, self.repeats(domain))), self.design
        columns = labels[rows], trials[rows], features.time[rows]
        split = split_target(*columns, features.window, design.calibration, design.calibration_trials)
        return Split(rows[split.calibration], rows[split.test], split.within_trial)

    def classes(self, domains: Iterable[Domain]) -> list[str]:
        for domain in (domains := list(domains)):
            if domain not in self._labels:
                self._labels[domain] = {trial.label for trial in self.trials(domain)}
        return sorted(set().union(*(self._labels[domain] for domain in domains)), key=natural_key)

    def covariances(self, method: Any) -> Covariances | None:
        """The covariances in this method's rows, if it reads any and the store has them."""
        if not (getattr(method, "reads_covariances", False) and self.store.has_covariances):
            return None
        return Covariances(len(self.store.layout.bands), len(self.store.layout.channels))

    def samples(self, method: Any) -> Samples | None:
        """The samples in this method's rows, if it reads any and the store has them."""
        if not (getattr(method, "reads_samples", False) and self.store.header["recipe"].get("samples")):
            return None
        return Samples(len(self.store.layout.channels), Recipe(**self.store.header["recipe"]).n_samples)

    def smoothing(self, method: Any) -> str:
        """What smooths this method's rows. A mean of several windows' samples would be no signal."""
        return "none" if self.samples(method) else stages(self.design.smooth).features

    def read(self, domain: Domain, method: Any = None) -> SubjectFeatures:
        """A domain's features, with what else this method reads."""
        return self._read(domain, bool(self.covariances(method)), bool(self.samples(method)))

    def _read(self, domain: Domain, covariances: bool, samples: bool) -> SubjectFeatures:
        sessions = self._sessions(domain)
        features = self.store.read(
            domain.subject, ["features", *["covariances"] * covariances, *["signal"] * samples], sessions
        )
        if len(places := self._places(domain)) < len(features.trials):
            shown = [
                Place(domain.subject, s.name, i) in places for s in sessions for i in range(len(s.trials))
            ]
            rows = np.repeat(shown, [trial.n_windows for trial in features.trials])
            features = _part(features, rows, list(places.values()))
        return _part(features, *_halves(features.trials, self.store.classes)) if self.halved else features

    def sources(
        self, domains: Sequence[Domain], method: Any, memo: Memo, classes: Sequence[str] = ()
    ) -> Sources:
        """These domains as a method's sources. Their classes are the only ones that it hears of."""
        classes, members = list(classes) or self.classes(domains), []
        covariances, samples = self.covariances(method), self.samples(method)
        how = classes, self.smoothing(method), bool(covariances), bool(samples)
        for domain in domains:
            key = digest([self._content(domain), *how])
            load = partial(self.lru, ("windows", key), partial(self._windows, domain, *how))
            members.append(Source(self.population.name(domain), key, len(classes), load, memo))
        return Sources.laid_out(members, classes, self.store.layout, covariances, samples)

    def memo(self, spec: MethodSpec) -> Memo:
        """Keeps what is fitted on sources in the cache, where every worker finds it."""
        code = spec.identity()["code"]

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
            if (place := Place(domain.subject, session.name, i)) not in self.hidden
        }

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

    def _windows(
        self, domain: Domain, classes: Sequence[str], smoothing: str, covariances: bool, samples: bool
    ) -> Windows:
        features = self._read(domain, covariances, samples)
        labels, trials = window_columns(features.trials)
        windows = Windows(smooth(features.rows, trials, smoothing), class_indices(labels, classes), trials)
        for array in vars(windows).values():
            array.flags.writeable = False
        return windows
