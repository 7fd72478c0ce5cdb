"""BIDS folders: subjects and sessions from the file names, labels from `events.tsv` or else from the task."""

import json
import logging
import math
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial, reduce

from raytl.common.naming import natural_key
from raytl.errors import InputError
from raytl.readers import files, recordings
from raytl.readers.base import Entry, Event, Header, Metadata, Span
from raytl.readers.channels import canonical, scalp_channels
from raytl.readers.labelling import metadata
from raytl.readers.labelling.housekeeping import is_break
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import read_text
from raytl.readers.text.numbers import read_numbers
from raytl.readers.text.sheets import Sheet, name_in, spellings

_RECORDING = re.compile(r"(^|/)eeg/sub-[^/]+_eeg\.(edf|bdf|vhdr|set|fif)$", re.IGNORECASE)
_ASIDE = re.compile(r"(^|/)(derivatives|sourcedata)/")
_SIDECARS = ("_events.tsv", "_channels.tsv", "_eeg.json")
_TIMING = ("onset", "duration", "sample", "acq time")  # columns that are no metadata

log = logging.getLogger(__name__)


def _entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", posixpath.basename(name)))


def find(listing: dict[str, str], options: ReadOptions) -> list[Entry]:
    """The EEG recordings of a BIDS folder, or none if it is not one."""
    tables = defaultdict(list)
    for name in listing:
        if name.endswith(_SIDECARS):
            tables[posixpath.dirname(name)].append(name)
    names = [name for name in listing if _RECORDING.search(name) and not _ASIDE.search(name)]
    entries, table = [], cache(partial(_table, listing, options))
    for name in sorted(
        names, key=lambda name: (natural_key(_entities(name).get("run", "")), natural_key(name))
    ):
        entities = _entities(name)
        if int(entities.get("split", 1)) > 1:
            continue
        # A sidecar applies if it lies in or above the folder and contradicts no entity. The nearest wins.
        folders = ["/".join(name.split("/")[:depth]) for depth in range(name.count("/") + 1)]
        sidecars = {
            sidecar.rpartition("_")[2]: listing[sidecar]
            for folder in folders
            for sidecar in sorted(tables[folder], key=len)
            if _entities(sidecar).items() <= entities.items()
        }
        later_splits = [
            listing[n] for n in names if "split" in entities and n != name and _whole(n) == _whole(name)
        ]
        by_events = options.events is not None or "events.tsv" in sidecars
        entries.append(
            replace(
                recordings.entry_for(listing[name], name, options),
                subject=entities["sub"],
                session=entities.get("ses", "1"),
                spans=(Span("" if by_events else entities.get("task", ""), metadata=_about(name, table)),),
                sidecars=(*sidecars.values(), *later_splits),
            )
        )
    spelled = spellings(entry.subject for entry in entries)
    return [replace(entry, subject=spelled[entry.subject]) for entry in entries]


def _about(name: str, table: Callable[[str], dict[str, Metadata]]) -> Metadata:
    """A recording's task and run, and its rows in the tables of participants, sessions and scans."""
    entities = _entities(name)
    subject, session = f"sub-{entities['sub']}", f"ses-{entities.get('ses')}"
    home = posixpath.dirname(posixpath.dirname(name))  # the session's folder, or else the subject's
    own = posixpath.dirname(home) if "ses" in entities else home
    stem = f"{subject}_{session}" if "ses" in entities else subject
    rows = (
        table(posixpath.join(posixpath.dirname(own), "participants.tsv")).get(subject, ()),
        table(posixpath.join(own, f"{subject}_sessions.tsv")).get(session, ()),
        table(posixpath.join(home, f"{stem}_scans.tsv")).get(f"eeg/{posixpath.basename(name)}", ()),
        metadata.metadata_of((key, entities.get(key)) for key in ("task", "run")),
    )
    return reduce(metadata.combined, rows)


def _table(listing: dict[str, str], options: ReadOptions, name: str) -> dict[str, Metadata]:
    """The rows of one of those tables, by their first cell. The recordings do not depend on a sound one."""
    try:
        with files.blame(name):
            sheet = Sheet(listing[name], options) if name in listing else None
            if not sheet or not sheet.find(
                lambda keys: keys[0] in ("participant id", "session id", "filename")
            ):
                return {}
            rows = list(sheet.rows())
            found = metadata.in_sheet(sheet, rows, _other_columns(sheet)[1:], options.decimal)
    except InputError as error:
        log.warning("%s Its columns are left out of the metadata.", error)
        return {}
    return {name_in(cells, 0): row for (_, cells), row in zip(rows, found, strict=True)}


def _other_columns(sheet: Sheet) -> list[int]:
    return [index for index, name in enumerate(sheet.keys) if name not in _TIMING]


def with_sidecars(entries: list[Entry], listing: dict[str, str], options: ReadOptions) -> list[Entry]:
    """Recordings that a pattern chose from a BIDS folder keep their events, channel types and metadata."""
    known = {entry.url: entry for entry in find(listing, options)}
    return [
        replace(
            entry, sidecars=own.sidecars, spans=(entry.spans[0]._replace(metadata=own.spans[0].metadata),)
        )
        if (own := known.get(entry.url))
        else entry
        for entry in entries
    ]


def task(entry: Entry) -> str:
    return _entities(entry.name).get("task", "")


def _whole(name: str) -> str:
    return re.sub(r"_split-[0-9]+", "", name)


def _sidecar(entry: Entry, ending: str, first_column: str, options: ReadOptions) -> Sheet | None:
    url = next((url for url in entry.sidecars if url.endswith(ending)), None)
    if url is None:
        return None
    sheet = Sheet(url, options)
    sheet.find(lambda keys: first_column in keys)
    return sheet


def beside(entry: Entry) -> tuple[str, ...]:
    """The tables next to a BIDS recording that was named by itself, or in a manifest."""
    match = re.fullmatch(r"(.*/sub-[^/]+)_eeg\.[a-z]+", entry.url)
    if not match or any(url.endswith(_SIDECARS) for url in entry.sidecars):
        return ()
    return tuple(match[1] + ending for ending in _SIDECARS if files.is_file(match[1] + ending))


def events(entry: Entry, options: ReadOptions, needed: bool) -> list[Event] | None:
    """The rows of the entry's `events.tsv`, if it has one. Unless labels are `needed`, it may lack them."""
    if not needed and any(url.endswith("_events.tsv") for url in entry.sidecars):
        with suppress(InputError):
            return events(entry, options.model_copy(update={"label_column": None}), True)
        return None
    if not (sheet := _sidecar(entry, "_events.tsv", "onset", options)):
        return None
    named = [key for key in ("trial type", "value") if key in sheet.keys]
    filled = [key for key in named if any(_has_label(cells, sheet.index(key)) for _, cells in sheet.rows())]
    column = options.label_column or next(iter(filled), None)
    label = sheet.index(column) if column else None
    times = [sheet.index("onset"), sheet.index("duration")]
    kind = sheet.index(named[0]) if named else label  # a spoilt span has no value in the other columns
    everything = list(sheet.rows())
    about = metadata.in_sheet(sheet, everything, _other_columns(sheet), None)
    known = {line: values for (line, _), values in zip(everything, about, strict=True)}
    if label is None and not named and not any(about):
        raise InputError(f"{sheet.url} has no column of labels or ratings. Add one, such as trial_type.")
    rows = [
        (line, cells)
        for line, cells in everything
        if (known[line] if label is None else _has_label(cells, label))
        or is_break(name_in(cells, kind), False)
    ]
    # BIDS prescribes the point and has no thousands, so a comma can only be a spreadsheet's decimal mark.
    has_comma = any("," in name_in(cells, index) for _, cells in rows for index in times)
    found = []
    for (line, cells), (onset, duration) in zip(
        rows, read_numbers(sheet, rows, times, "," if has_comma else ".").tolist(), strict=True
    ):
        if not math.isfinite(onset):
            raise InputError(
                f"{sheet.url}, line {line}: the event has no onset. Fill it in, or delete the line."
            )
        name = name_in(cells, kind if is_break(name_in(cells, kind), False) else label)
        found.append(Event(onset, duration if duration > 0 else 0.0, name, metadata=known[line]))
    return found


def _has_label(cells: list[str], index: int) -> bool:
    return name_in(cells, index).lower() not in ("", "n/a")


def _channels(entry: Entry, options: ReadOptions, column: str) -> dict[str, str]:
    """One column of `channels.tsv` in lower case, by channel."""
    sheet = _sidecar(entry, "_channels.tsv", "name", options)
    if not sheet or column not in sheet.keys:
        return {}
    name, index = sheet.index("name"), sheet.index(column)
    return {canonical(name_in(cells, name)): name_in(cells, index).lower() for _, cells in sheet.rows()}


def bad_channels(entry: Entry, options: ReadOptions) -> list[str]:
    return [name for name, status in _channels(entry, options, "status").items() if status == "bad"]


def refine(header: Header, entry: Entry, options: ReadOptions) -> Header:
    """Add what the sidecars say of the channels and the reference."""
    if not any(url.endswith(_SIDECARS) for url in entry.sidecars):
        return header
    types = _channels(entry, options, "type")
    eeg = [name for name in header.channels if types.get(name) == "eeg"]
    unplaced = set(scalp_channels(eeg, eeg)) - set(scalp_channels(eeg))
    return replace(
        header,
        eeg=tuple(
            name
            for name in header.channels
            if name in unplaced or (name in header.eeg and types.get(name, "eeg") in ("eeg", "n/a"))
        ),
        bads=tuple(dict.fromkeys([*header.bads, *bad_channels(entry, options)])),
        reference=header.reference or _reference(entry),
    )


def _reference(entry: Entry) -> str:
    for url in (url for url in entry.sidecars if url.endswith("_eeg.json")):
        with suppress(ValueError, AttributeError):  # nothing else depends on this file
            stated = str(json.loads(read_text(url)).get("EEGReference") or "n/a").strip()
            if re.search(r"^(common )?average( reference)?$|^car$", stated, re.IGNORECASE):
                return "average"
            return "" if stated.lower() == "n/a" else stated
    return ""
