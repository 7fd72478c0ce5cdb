"""Feature stores. A subject's groups are written first; the index entry that names them commits it."""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures, TrialInfo, window_columns
from raytl.common.naming import natural_key
from raytl.common.packed import Shapes, flat
from raytl.common.windows import INPUTS
from raytl.errors import InputError, unknown
from raytl.storage.files import Location, digest
from raytl.storage.folders import read_header
from raytl.storage.records import DamagedError, encode, group_metadata, read_array

# The name of each of a window's arrays on disk, where it has one flat row per window; and of that row's axis.
_STORED = {
    "features": ("features", "feature"),
    "covariances": ("covariances", "entry"),
    "signal": ("samples", "sample"),
    "quality": ("quality", "measure"),
}
_DIMENSIONS = {"time": ("window",), **{name: ("window", axis) for name, axis in _STORED.values()}}
_DROPPED = "dropped"


@dataclass(frozen=True)
class Session:
    """What the index says of one session."""

    name: str
    digest: str  # of its arrays and its trials
    trials: list[TrialInfo]
    checksums: dict[str, int]  # CRC-32 of each file of its group
    dropped: list[TrialInfo] = field(default_factory=list)  # the trials of `SubjectFeatures.dropped`

    def has(self, array: str) -> bool:
        """Whether it keeps this array of its windows."""
        return f"{_STORED[array][0]}/zarr.json" in self.checksums

    @property
    def has_covariances(self) -> bool:
        return self.has("covariances")


@dataclass(frozen=True)
class Entry:
    """What the index says of one subject."""

    subject: str
    store_id: str
    origin: str  # the input that it came from
    fingerprint: str  # of its input files and of how they were read
    window: float | None
    sfreq: float | None
    notes: list[str]
    sessions: list[Session]
    quality: dict[str, Any] | None = None  # ready features have none, and nor has format 1

    @property
    def n_windows(self) -> int:
        return sum(trial.n_windows for session in self.sessions for trial in session.trials)


@dataclass(frozen=True)
class StoreFiles:
    """Reads and writes the subjects of one store."""

    location: Location
    store_id: str  # of the recipe and the layout: entries with another are leftovers of an overwrite

    def entry(self, subject: str) -> Entry | None:
        """A subject's entry, if there is a sound one."""
        try:
            entry = _read_entry(self._index(subject))
        except (FileNotFoundError, InputError):
            return None
        return entry if entry.store_id == self.store_id else None

    def write(self, features: SubjectFeatures, origin: str, fingerprint: str) -> Entry:
        """Add or replace one subject."""
        if not all(np.isfinite(part).all() for name, part in features.arrays.items() if name in INPUTS):
            raise InputError(f"Subject {features.subject} has NaN or infinite features. Check its files.")
        for group in (self.location / "subjects", self._folder(features.subject)):
            (group / "zarr.json").write_json(group_metadata({}))
        names = dict.fromkeys(trial.session for trial in features.trials)
        sessions = [self._write_session(features, name) for name in names]
        entry = Entry(
            features.subject,
            self.store_id,
            origin,
            fingerprint,
            features.window,
            features.sfreq,
            features.notes,
            sessions,
            features.quality,
        )
        self.commit(entry)
        for name in set(self._folder(entry.subject).names()) - {"zarr.json", *(s.digest for s in sessions)}:
            (self._folder(entry.subject) / name).remove()
        return entry

    def commit(self, entry: Entry) -> None:
        """Write a subject's entry, whose groups are in place."""
        self._index(entry.subject).write_json(asdict(entry))

    def _write_session(self, person: SubjectFeatures, name: str) -> Session:
        def own(whole: SubjectFeatures) -> SubjectFeatures:
            return whole.only(
                np.array([t.session == name for t in whole.trials])[window_columns(whole.trials)[1]]
            )

        kept, dropped = own(person), own(person.dropped) if person.dropped else None
        about = {"subject": person.subject, "session": name, "trials": [asdict(t) for t in kept.trials]}
        arrays, lost = _on_disk(kept), dropped.trials if dropped else []
        if dropped and lost:
            position = dropped.arrays["position"] - [t.session for t in person.trials].index(name)
            more = _on_disk(dropped) | {"position": position}
            arrays |= {f"{_DROPPED}_{key}": array for key, array in more.items()}
        content = hashlib.sha256(digest([about, person.window, list(map(asdict, lost))]).encode())
        for array in arrays.values():
            content.update(array.data)
        key, files = content.hexdigest()[:24], encode({**about, **arrays}, _DIMENSIONS)
        for file, data in files.items():
            (self._folder(person.subject) / key / file).write(data)
        return Session(name, key, kept.trials, {file: zlib.crc32(d) for file, d in files.items()}, lost)

    def read(
        self, entry: Entry, sessions: Sequence[Session], shapes: Shapes | None = None, dropped: bool = False
    ) -> SubjectFeatures:
        """Load the arrays in `shapes`, by default the features, of these sessions of one subject."""
        shapes = shapes or {"features": (-1,)}

        def load(session: Session, prefix: str, trials: list[TrialInfo], *more: str) -> SubjectFeatures:
            stored = {name: _STORED[name][0] for name in shapes} | {name: name for name in ("time", *more)}
            files = self._checked_files(entry, session, [prefix + name for name in stored.values()])
            arrays = {name: read_array(files, prefix + where) for name, where in stored.items()}
            time = arrays.pop("time")
            arrays |= {name: arrays[name].reshape(len(time), *shape) for name, shape in shapes.items()}
            about = entry.window, entry.sfreq, entry.notes, entry.quality
            return SubjectFeatures(entry.subject, arrays, time, trials, *about)

        parts = [load(session, "", session.trials) for session in sessions]
        for i, session in enumerate(sessions):
            if dropped and session.dropped:
                parts[i] = replace(
                    parts[i], dropped=load(session, f"{_DROPPED}_", session.dropped, "position")
                )
        return SubjectFeatures.join(parts)

    def verify(self, entry: Entry) -> None:
        """Raise `DamagedError` unless every file of this subject is as it was written."""
        for session in entry.sessions:
            self._checked_files(entry, session)

    def remove_others(self, keep: Sequence[str]) -> None:
        """Delete every subject but these."""
        slugs = {self._name(subject) for subject in keep}
        for folder, suffix in (("index", ".json"), ("subjects", "")):
            for name in (self.location / folder).names():
                if name != "zarr.json" and name.removesuffix(suffix) not in slugs:
                    (self.location / folder / name).remove()

    def _checked_files(self, entry: Entry, session: Session, arrays: Sequence[str] = ()) -> dict[str, bytes]:
        """The files of these arrays, or all of the session's."""
        files, fix = {}, f"Run the same `raytl extract` again to rebuild subject {entry.subject}."
        for name, checksum in session.checksums.items():
            if arrays and name.partition("/")[0] not in (*arrays, "zarr.json"):
                continue
            file = self._folder(entry.subject) / session.digest / name
            try:
                files[name] = file.read()
            except FileNotFoundError:
                raise DamagedError(f"{file} is missing. {fix}") from None
            if zlib.crc32(files[name]) != checksum:
                raise DamagedError(f"{file} is damaged: its checksum is wrong. {fix}")
        return files

    def _folder(self, subject: str) -> Location:
        return self.location / "subjects" / self._name(subject)

    def _index(self, subject: str) -> Location:
        return self.location / "index" / f"{self._name(subject)}.json"

    def _name(self, subject: str) -> str:
        """Zarr reserves the names that start with two underscores. A store that has one already keeps it."""
        slug = _slug(subject)
        reserved = slug.startswith("__") and not (self.location / "index" / f"{slug}.json").exists()
        return "s" * reserved + slug


@dataclass(frozen=True)
class Store:
    """A store's header and index. Features are loaded on request."""

    files: StoreFiles
    header: dict[str, Any]
    entries: dict[str, Entry]  # by subject, in natural order

    @cached_property
    def layout(self) -> Layout:
        return Layout(**self.header["layout"])

    @cached_property
    def classes(self) -> list[str]:
        labels = {t.label for entry in self.entries.values() for s in entry.sessions for t in s.trials}
        return sorted(labels, key=natural_key)

    @cached_property
    def arrays(self) -> list[str]:
        """The arrays that every subject has. Tables have only features, and older formats no quality."""
        sessions = [session for entry in self.entries.values() for session in entry.sessions]
        return [name for name in _STORED if sessions and all(session.has(name) for session in sessions)]

    @property
    def has_covariances(self) -> bool:
        return "covariances" in self.arrays

    def read(
        self, subject: str, arrays: Sequence[str], sessions: Sequence[Session] = (), dropped: bool = False
    ) -> SubjectFeatures:
        """Load those of these arrays that the store has, for these sessions of a subject or for all."""
        shapes = self.layout.shapes() | {"quality": (len(self.layout.channels), -1)}
        entry, wanted = self.entries[subject], {name: shapes[name] for name in arrays if name in self.arrays}
        return self.files.read(entry, sessions or entry.sessions, wanted, dropped)

    def quality(self, subjects: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """The counts of faults of these subjects, or of all, as far as the store has them."""
        return {name: found for name in subjects or self.entries if (found := self.entries[name].quality)}

    def coverage(self, subjects: Sequence[str] = ()) -> dict[str, Any] | None:
        """The share of these subjects' windows that `--drop-bad` kept, if it was on: in all and by class."""
        flagged, windows = Counter[str](), Counter[str]()
        for quality in self.quality(subjects).values():
            for label, (bad, n) in quality["classes"].items() if quality["dropped"] else ():
                flagged[label] += bad
                windows[label] += n
        if not windows:
            return None
        classes = {label: 1 - flagged[label] / windows[label] for label in sorted(windows, key=natural_key)}
        return {"all": 1 - flagged.total() / windows.total(), "classes": classes}

    def find(self, subject: str) -> str:
        """The subject that a user means: 7 will do for 07."""
        if subject in self.entries:
            return subject
        alike = [name for name in self.entries if natural_key(name)[0] == natural_key(subject)[0]]
        if len(alike) != 1:
            raise unknown(f"subject of {self.files.location}:", subject, self.entries)
        return alike[0]


def open_store(where: str | Location, strict: bool = True) -> Store:
    """Read the header and the index. A damaged entry is an error, or is passed over if not `strict`."""
    location = Location.of(where)
    header, entries = read_header(location, "store"), []
    for name in (location / "index").names():
        with nullcontext() if strict else suppress(InputError):
            if re.fullmatch(r"[^.].*\.json", name):
                entries.append(_read_entry(location / "index" / name))
    current = sorted((e for e in entries if e.store_id == header["id"]), key=lambda e: natural_key(e.subject))
    return Store(StoreFiles(location, header["id"]), header, {entry.subject: entry for entry in current})


def _on_disk(person: SubjectFeatures) -> dict[str, np.ndarray]:
    arrays = {_STORED[name][0]: flat(array) for name, array in person.arrays.items() if name in _STORED}
    return {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()} | {
        "time": np.ascontiguousarray(person.time, float)
    }


def _slug(subject: str) -> str:
    """A file name that is safe everywhere, and differs for names that differ only in case."""
    return f"{re.sub(r'[^A-Za-z0-9]', '_', subject)[:40]}-{digest(subject)[:8]}"


def _read_entry(file: Location) -> Entry:
    fields = file.read_json()
    try:
        sessions = [
            Session(**s | {key: [TrialInfo(**t) for t in s[key]] for key in s.keys() & {"trials", _DROPPED}})
            for s in fields["sessions"]
        ]
        return Entry(**fields | {"sessions": sessions})
    except (KeyError, TypeError):
        raise DamagedError(f"{file} is damaged. Run the same `raytl extract` again to rebuild it.") from None
