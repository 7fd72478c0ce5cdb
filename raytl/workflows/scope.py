"""What an extraction may replace in an existing store, what it must keep, and what it has removed."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from raytl.common.dataset import all_recorded
from raytl.common.naming import listed, natural_key
from raytl.errors import InputError
from raytl.readers.base import is_chosen
from raytl.storage.folders import differences, refuse_changes
from raytl.storage.store import Entry, Session
from raytl.storage.update import Update

_LABELLING = ("rating", "threshold", "gap", "label_column")  # reading options that give a label its meaning
_NO_TALLY = "Its sessions were extracted separately, so their faults are not counted. Extract all at once."

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Scope:
    """The subjects and sessions that an extraction names. Where it names none, it covers all."""

    subjects: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()

    def kept(self, entry: Entry | None) -> list[Session]:
        """The stored sessions that lie outside."""
        if entry is None:
            return []
        inside = is_chosen(entry.subject, self.subjects)
        return [s for s in entry.sessions if not (inside and is_chosen(s.name, self.sessions))]

    def check(self, update: Update, origin: str, overwrite: bool) -> None:
        """Refuse other settings unasked, and other settings for only a part of a store."""
        changes, location = update.changes, update.files.location
        refuse_changes(location, changes, overwrite)
        if update.damaged and self.sessions:
            log.warning(
                "The index of %s is damaged. A subject who is rebuilt gets only the sessions that you name.",
                location,
            )
        outside = [entry for entry in update.stored.values() if self.kept(entry)]
        if update.old and any(entry.origin == origin for entry in outside):
            was, now = ({key: h["read"].get(key) for key in _LABELLING} for h in (update.old, update.fields))
            changes += differences(was, now)
        if changes and outside:
            raise InputError(
                f"{location} was made with other settings ({'; '.join(changes[:4])}), and holds more than "
                f"you named, of subject(s) {names(entry.subject for entry in outside)}. To extract all of "
                "it again, leave out --subjects and --sessions. Otherwise choose another --out."
            )


def names(subjects: Iterable[str]) -> str:
    """Subjects or sessions for a message, in natural order."""
    return listed(sorted(subjects, key=natural_key), 200)


def lost_sessions(stored: Entry, sessions: Iterable[str]) -> list[str]:
    """The stored sessions that are not among these, in any spelling."""
    given = tuple(sessions)
    return [session.name for session in stored.sessions if not is_chosen(session.name, given)]


def merged(new: Entry, stored: Entry, kept: Sequence[Session]) -> Entry:
    """A subject's new sessions together with the stored ones that are `kept`."""
    if new.window != stored.window:
        raise InputError(
            f"Its stored session {kept[0].name} has windows of {stored.window} s, and this input has "
            f"{new.window} s. Choose another --out."
        )
    by_name = {session.name: session for session in (*kept, *new.sessions)}
    sessions = [by_name[name] for name in sorted(by_name, key=natural_key)]
    if {session.digest for session in sessions} == {session.digest for session in stored.sessions}:
        return replace(stored, origin=new.origin, fingerprint=new.fingerprint)
    read_again = {trial.file for s in stored.sessions if s not in kept for trial in s.trials}
    notes = [note for note in stored.notes if note.partition(": ")[0] not in read_again] + new.notes
    quality = None
    if new.quality and stored.quality and len(kept) == len(stored.sessions):
        quality = _added(stored.quality, new.quality)
    elif new.quality:  # the counts of a replaced session cannot be taken out of a subject's
        notes.append(_NO_TALLY)
    recorded = all_recorded([stored.recorded, new.recorded])
    return replace(
        new, sessions=sessions, notes=list(dict.fromkeys(notes)), quality=quality, recorded=recorded
    )


def _added(old: Any, new: Any) -> Any:
    """The sum of two trees of counts. What is no count stays as it was."""
    if isinstance(old, dict):
        return old | {key: _added(old[key], value) if key in old else value for key, value in new.items()}
    if isinstance(old, list):
        return [_added(*pair) for pair in zip(old, new, strict=True)]
    return old + new if type(old) is int else old


def removals(before: Mapping[str, Entry], after: Mapping[str, Entry]) -> list[str]:
    """The subjects, sessions and trials that a store had and has no more, in words."""
    sessions, trials, losers = defaultdict(list), Counter[str](), []
    for subject in before.keys() & after.keys():
        lost = lost_sessions(before[subject], (session.name for session in after[subject].sessions))
        for name in lost:
            sessions[name].append(subject)
        was, now = (
            Counter(trial.file for s in entries[subject].sessions if s.name not in lost for trial in s.trials)
            for entries in (before, after)
        )
        trials += was - now
        losers += [subject] * bool(was - now)
    lines = [f"subject(s) {names(gone)}"] if (gone := before.keys() - after.keys()) else []
    lines += [f"session {name} of subject(s) {names(sessions[name])}" for name in sorted(sessions)]
    if losers:
        lines.append(
            f"{trials.total()} trial(s) of subject(s) {names(losers)}, from {listed(sorted(trials))}"
        )
    return lines
