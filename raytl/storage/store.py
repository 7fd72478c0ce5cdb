"""Feature stores. The header names the index entries, and each entry names one subject's groups."""

import hashlib
import logging
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures, TrialInfo, all_recorded, window_columns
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
_SLUG = r"[A-Za-z0-9_]*-[0-9a-f]{8}"

log = logging.getLogger(__name__)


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
    recorded: dict[str, list[Any]] = field(default_factory=dict)  # as in `SubjectFeatures`; since format 3

    @property
    def n_windows(self) -> int:
        return sum(trial.n_windows for trial in self.trials)

    @property
    def trials(self) -> list[TrialInfo]:
        return [trial for session in self.sessions for trial in session.trials]


@dataclass(frozen=True)
class StoreFiles:
    """Reads and writes the subjects of one store."""

    location: Location
    store_id: str  # of the recipe and the layout

    def write(self, features: SubjectFeatures, origin: str, fingerprint: str) -> Entry:
        """Write one subject's groups. They are part of the store once an `Update` commits the entry."""
        inputs = [part for name, part in features.arrays.items() if name in INPUTS and part.size]
        if not all(np.isfinite([part.min(), part.max()]).all() for part in inputs):
            raise InputError(f"Subject {features.subject} has NaN or infinite features. Check its files.")
        if not (group := self._folder(features.subject) / "zarr.json").exists():
            group.write_json(group_metadata({}))
        names = dict.fromkeys(trial.session for trial in features.trials)
        sessions = [self._write_session(features, name) for name in names]
        about = features.window, features.sfreq, features.notes, sessions, features.quality, features.recorded
        return Entry(features.subject, self.store_id, origin, fingerprint, *about)

    def write_entry(self, entry: Entry, name: str) -> None:
        """Write an entry whose groups are in place to this file of the index."""
        (self.location / "index" / name).write_json(asdict(entry))

    def free_name(self, entry: Entry, in_use: Collection[str]) -> str:
        """The file for a new entry: the subject's own, unless readers are using that."""
        slug = self.slug(entry.subject)
        return f"{slug}.{digest(asdict(entry))[:12]}.json" if f"{slug}.json" in in_use else f"{slug}.json"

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
            read = partial(self._checked, entry, session)
            read("zarr.json")  # only to check it
            arrays = {name: read_array(read, prefix + where) for name, where in stored.items()}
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
            for name in session.checksums:
                self._checked(entry, session, name)

    def _checked(self, entry: Entry, session: Session, name: str) -> bytes:
        """One of a session's files."""
        file = self._folder(entry.subject) / session.digest / name
        fix = f"Run the same `raytl extract` again to rebuild subject {entry.subject}."
        try:
            data = file.read()
        except FileNotFoundError:
            raise DamagedError(f"{file} is missing. {fix}") from None
        if zlib.crc32(data) != session.checksums.get(name):
            raise DamagedError(f"{file} is damaged: its checksum is wrong. {fix}")
        return data

    def _folder(self, subject: str) -> Location:
        return self.location / "subjects" / self.slug(subject)

    def slug(self, subject: str) -> str:
        """A file name that is safe everywhere, and differs for names that differ only in case."""
        slug = f"{re.sub(r'[^A-Za-z0-9]', '_', subject)[:40]}-{digest(subject)[:8]}"
        # Zarr reserves the names that start with two underscores. A store that has one already keeps it.
        reserved = slug.startswith("__") and not (self.location / "subjects" / slug).exists()
        return "s" * reserved + slug


@dataclass(frozen=True)
class Store:
    """A store's header and index. Features are loaded on request."""

    files: StoreFiles
    header: dict[str, Any]
    entries: dict[str, Entry]  # by subject, in natural order

    @classmethod
    def of(cls, location: Location, header: dict[str, Any], entries: Iterable[object]) -> "Store":
        """The store of those entries that are sound and belong to this header."""
        own = {e.subject: e for e in entries if isinstance(e, Entry) and e.store_id == header["id"]}
        in_order = {subject: own[subject] for subject in sorted(own, key=natural_key)}
        return cls(StoreFiles(location, header["id"]), header, in_order)

    @cached_property
    def layout(self) -> Layout:
        return Layout(**self.header["layout"])

    @cached_property
    def classes(self) -> list[str]:
        """The labels. A trial without one has the label "", which is no class."""
        labels = {trial.label for entry in self.entries.values() for trial in entry.trials}
        return sorted(labels - {""}, key=natural_key)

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

    def recorded(self, subjects: Iterable[str]) -> dict[str, list[Any]]:
        """What the files of these subjects said of their preprocessing, and what was interpolated."""
        return all_recorded(self.entries[name].recorded for name in subjects)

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


def open_store(where: str | Location) -> Store:
    """Read the header and the index. A store that is not whole is refused, or says what it lacks."""
    location = Location.of(where)
    header, before = read_header(location, "store"), None
    while header != before:  # an extraction may commit meanwhile
        found = read_entries(location, index_names(location, header))
        before, header = header, read_header(location, "store")
    if unfinished := header.get("unfinished"):
        cause = (
            f"An extraction from {unfinished} into {location} was interrupted, failed or is still running."
        )
        if not found:
            raise InputError(f"{cause} Run the same `raytl extract` again to finish the store.")
        log.warning("%s This is the store as it was before. Run that extraction again to finish it.", cause)
    entries = []
    for entry in found.values():
        if isinstance(entry, InputError):
            raise entry
        entries.append(entry)
    # Formats 1 and 2 leave entries of another recipe behind, where an --overwrite did not get to them.
    if lacking := [*header.get("failed", ()), *(e.subject for e in entries if e.store_id != header["id"])]:
        log.warning("%s lacks subject(s) %s, whose extraction failed.", location, ", ".join(lacking))
    return Store.of(location, header, entries)


def index_names(location: Location, header: Mapping[str, Any]) -> list[str]:
    """The files of a store's entries. Formats 1 and 2 do not list them: there, each folder needs one."""
    if "index" in header:
        return list(header["index"])
    names = [name for name in (location / "index").names() if re.fullmatch(r"[^.].*\.json", name)]
    folders = {name for name in (location / "subjects").names() if re.fullmatch(_SLUG, name)}
    return names + [f"{slug}.json" for slug in sorted(folders - set(map(slug_of, names)))]


def slug_of(index_name: str) -> str:
    """The folder of the subject whose entry is in this file."""
    return index_name.partition(".")[0]


def read_entries(location: Location, names: Iterable[str]) -> dict[str, Entry | InputError]:
    """Each of these files' entry, or why it has none."""
    return {name: _read_entry(location / "index" / name) for name in names}


def _on_disk(person: SubjectFeatures) -> dict[str, np.ndarray]:
    arrays = {_STORED[name][0]: flat(array) for name, array in person.arrays.items() if name in _STORED}
    return {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()} | {
        "time": np.ascontiguousarray(person.time, float)
    }


def _read_entry(file: Location) -> Entry | InputError:
    try:
        fields = file.read_json()
        sessions = [
            Session(**s | {key: [TrialInfo(**t) for t in s[key]] for key in s.keys() & {"trials", _DROPPED}})
            for s in fields["sessions"]
        ]
        return Entry(**fields | {"sessions": sessions})
    except (FileNotFoundError, InputError, KeyError, TypeError, AttributeError) as error:
        state = "missing" if isinstance(error, FileNotFoundError) else "damaged"
        return DamagedError(
            f"{file} is {state}, so the store lacks a subject. Run the same `raytl extract` again to rebuild "
            "it. If its recordings are gone, add --overwrite."
        )
