"""Who is the target, and who are its sources."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

Protocol = Literal[
    "cross-subject",
    "cross-subject-all",
    "cross-subject-pooled",
    "cross-session",
    "one-to-one",
    "one-to-one-session",
    "within-subject",
]

DESCRIPTIONS: dict[str, str] = {
    "cross-subject": "Leave-one-subject-out: each subject is the target once in each session; "
    "the other subjects' same session gives the sources.",
    "cross-subject-all": "Leave-one-subject-out: each subject is the target once in each session; "
    "every session of the other subjects is a source.",
    "cross-subject-pooled": "Leave-one-subject-out: each subject is the target once, with all "
    "sessions together; "
    "the other subjects are the sources.",
    "cross-session": "Each session in turn is the target; the same subject's other sessions are the sources.",
    "one-to-one": "Each subject in turn is the target of each other subject alone, session by session.",
    "one-to-one-session": "Each session in turn is the target of each other session of that subject alone.",
    "within-subject": "Each session's trials are cross-validated: every trial is tested once, "
    "by a model that "
    "was trained on that session's other trials.",
}


class Domain(NamedTuple):
    """One session of a subject, or all of them where `session` is None."""

    subject: str
    session: str | None


class Fold(NamedTuple):
    """A target. Its sources follow from the protocol, so a plan's size is linear in its folds."""

    target: Domain
    source: Domain | None = None  # the only source, in the one-to-one protocols


@dataclass(frozen=True)
class Population:
    """The domains of a study under one protocol."""

    protocol: Protocol
    domains: tuple[Domain, ...]
    barred: Mapping[Domain, frozenset[Domain]] = field(default_factory=dict)  # each target's copies
    # Subjects, where not all may take the role.
    as_targets: frozenset[str] | None = None
    as_sources: frozenset[str] | None = None

    @classmethod
    def of(cls, protocol: Protocol, sessions: Mapping[str, Sequence[str]]) -> "Population":
        """`sessions` lists each subject's sessions."""
        if protocol == "cross-subject-pooled":
            return cls(protocol, tuple(Domain(subject, None) for subject in sessions))
        return cls(protocol, tuple(Domain(subject, s) for subject, names in sessions.items() for s in names))

    @property
    def within_subject(self) -> bool:
        return self.protocol in ("cross-session", "one-to-one-session", "within-subject")

    @property
    def targets(self) -> list[Domain]:
        return [d for d in self.domains if self.as_targets is None or d.subject in self.as_targets]

    @property
    def all_sources(self) -> list[Domain]:
        return [d for d in self.domains if self.as_sources is None or d.subject in self.as_sources]

    def name(self, domain: Domain) -> str:
        """What a source is called in results."""
        return f"{domain.subject}/{domain.session}" if self._several_sessions else domain.subject

    def folds(self, targets: Iterable[str] = ()) -> Iterator[Fold]:
        """The folds of these subjects, or of all. A domain without sources has none."""
        wanted = set(targets)
        for target in self.targets:
            if (not wanted or target.subject in wanted) and (sources := self.sources(Fold(target))):
                yield from (
                    (Fold(target, s) for s in sources) if "one-to-one" in self.protocol else [Fold(target)]
                )

    def sources(self, fold: Fold) -> list[Domain]:
        if fold.source is not None:
            return [fold.source]
        if self.protocol == "within-subject":
            return [fold.target]  # less the trials under test; see `Workspace.parts`
        (subject, session), copies = fold.target, self.barred.get(fold.target, frozenset())
        allowed = [d for d in self.all_sources if d not in copies]
        if self.within_subject:
            return [d for d in allowed if d.subject == subject and d.session != session]
        others = [d for d in allowed if d.subject != subject]
        # The sessions of another store have nothing to do with the target's, whatever their names.
        if self.protocol == "cross-subject-all" or self.as_targets is not None:
            return others
        # Where sessions are named by date, nobody else has the same one: then all of theirs serve.
        return [d for d in others if d.session == session] or others

    def inner(self, fold: Fold) -> "Population":
        """The population in which a search for this fold runs: the fold's target is not part of it."""
        return replace(self, domains=tuple(self.sources(Fold(fold.target))), as_targets=None)

    @cached_property
    def _several_sessions(self) -> bool:
        return len({domain.session for domain in self.domains}) > 1
