"""Manifests: tables that list recordings, each with its subject and label."""

import math
import posixpath
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from itertools import islice, pairwise

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import files, recordings
from raytl.readers.base import Entry, Span
from raytl.readers.labelling import leaking, metadata
from raytl.readers.labelling.pattern import FIELDS
from raytl.readers.options import ReadOptions
from raytl.readers.text import decoding
from raytl.readers.text.numbers import decimal_mark, parse
from raytl.readers.text.sheets import Row, Sheet, name_in, spellings

MAX_ROWS = 200_000
_NAMES = {
    "path": ("path", "file", "filename", "file name", "filepath", "file path"),
    "subject": ("subject", "participant"),
    "session": ("session",),
    "trial": ("trial",),
    "label": ("label", "class", "condition"),
    "start": ("start", "onset", "begin"),
    "end": ("end", "stop"),
    "duration": ("duration",),
    "sfreq": ("sfreq", "sampling rate", "sample rate", "sampling frequency", "srate"),
}
_TIMES = ("start", "end", "duration")
_QUALIFIER = re.compile(
    r"( ?(id|no\.?|nr\.?|number|time))?( ?[(\[](s|secs?|seconds|hz)[)\]]| (s|secs?|seconds|hz))?$"
)


def _bare(key: str) -> str:
    """A column's name without what only qualifies it: "start time (s)" is "start"."""
    return _QUALIFIER.sub("", key, count=1)


def is_manifest(sheet: Sheet) -> bool:
    """Whether a column of paths names recordings. The sheet is left with that header."""
    if not sheet.find(lambda keys: any(key in _NAMES["path"] for key in keys)):
        return False
    column = next(index for index, key in enumerate(sheet.keys) if key in _NAMES["path"])
    return not sheet.sample or any(files.suffix(name_in(cells, column)) for _, cells in sheet.sample)


def has_features(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether a sheet with paths is rather a table of features that says which file each row came from."""
    own = {name for names in _NAMES.values() for name in names}
    own |= {decoding.key(name) for name in (options.label_column or "", *options.metadata_columns)}
    cells = [
        name_in(sheet.sample[0][1], i)
        for i, key in enumerate(sheet.keys)
        if own.isdisjoint((key, _bare(key))) and not leaking.is_like_a_label(key) and sheet.sample
    ]
    return sum(bool(re.fullmatch(r"-?[0-9]*[.,][0-9]+(e[-+]?[0-9]+)?", cell.lower())) for cell in cells) > 1


def find(url: str, options: ReadOptions, notes: list[str], needs_subject: bool) -> list[Entry]:
    """One entry for each file, subject and session, in the order of the rows."""
    sheet = Sheet(url, options)
    if not is_manifest(sheet):
        raise InputError(
            "A manifest needs a column 'path' that names recordings, beside 'subject' and 'label'."
        )
    notes += sheet.notes
    columns = _columns(sheet, options, needs_subject)
    for name in (*options.metadata_columns, *options.ignore_columns) if needs_subject else ():
        sheet.index(name)
    ignored = {"", *map(decoding.key, options.ignore_columns)}
    others = [i for i, key in enumerate(sheet.keys) if i not in columns.values() and key not in ignored]
    if others:
        notes.append(
            f"Kept as metadata the manifest's columns {listed([sheet.columns[index] for index in others])}. "
            f"Those that define trials are {', '.join(_NAMES)}."
        )
    if options.label_column:  # a rating that is the label may also be given a threshold later
        others.append(columns["label"])
    mark = decimal_mark(
        sheet, [columns[role] for role in (*_TIMES, "sfreq") if role in columns], options.decimal
    )
    rows = list(islice(sheet.rows(), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise InputError(f"It has more than {MAX_ROWS:,} rows, which is the limit for a manifest.")
    spelled = {role: spellings(name_in(cells, columns.get(role)) for _, cells in rows) for role in FIELDS}
    spans: dict[tuple[str, str, str], list[Span]] = defaultdict(list)
    uses: dict[str, list[tuple[float, float, int]]] = defaultdict(list)
    located: dict[str, str] = {}
    rates: dict[str, float] = {}
    about = metadata.in_sheet(sheet, rows, sorted(others), options.decimal)
    for row, known in zip(rows, about, strict=True):
        line, cells = row
        for role in ("path", "subject", "session", "label"):
            if role in columns and not name_in(cells, columns[role]):
                raise InputError(f"{url}, line {line}: the {role} is empty. Fill it in, or delete the line.")
        names = {role: spelled[role][name_in(cells, columns.get(role))] for role in FIELDS}
        path = cells[columns["path"]].strip().strip('"')
        if path not in located:
            located[path] = _locate(url, path)
        rate = _rate(sheet, row, columns.get("sfreq"), mark)
        if rate and rates.setdefault(located[path], rate) != rate:
            raise InputError(
                f"{url}, line {line}: {path} has the rate {rate:g} Hz here, and {rates[located[path]]:g} Hz "
                "in an earlier line. Give a file one rate."
            )
        start, end, duration = (_seconds(sheet, row, columns.get(role), mark) for role in _TIMES)
        start = start or 0.0
        end = start + duration if end is None and duration is not None else end
        if end is not None and end <= start:
            raise InputError(
                f"{url}, line {line}: the end, {end:g} s, must come after the start, {start:g} s."
            )
        uses[located[path]].append((start, end or math.inf, line))
        label = names["label"] if options.events is None else ""
        spans[located[path], names["subject"], names["session"] or "1"].append(
            Span(label, names["trial"], start, end, known)
        )
    if not spans:
        raise InputError("It lists no recordings.")
    for file, used in uses.items():
        for (_, end_of_first, first), (start, _, second) in pairwise(sorted(used)):
            if start < end_of_first - 1e-6:
                raise InputError(
                    f"{url}: lines {first} and {second} use the same part of {posixpath.basename(file)}, "
                    "so one window could be on both sides of a split. Give each a start and an end that "
                    "do not overlap."
                )
    # Rows that mark out parts of one file and rate them differently are trials, whatever events the file has.
    unlabelled = "label" not in columns and options.events is None
    unlabelled &= any(len({span.metadata for span in found}) > 1 for found in spans.values())
    folder = files.sibling(url, "")
    return [
        replace(
            recordings.entry_for(file, _relative(file, folder), options),
            subject=subject,
            session=session,
            spans=tuple(sorted(found, key=lambda span: span.start)),
            unlabelled=unlabelled,
            sfreq=rates.get(file),
        )
        for (file, subject, session), found in spans.items()
    ]


def _columns(sheet: Sheet, options: ReadOptions, needs_subject: bool) -> dict[str, int]:
    columns, named = {}, (options.label_column or "", *options.metadata_columns, *options.ignore_columns)
    for role, names in _NAMES.items():
        given = getattr(options, f"{role}_column", None)
        alike = [name for name in names if name in sheet.keys] + [k for k in sheet.keys if _bare(k) in names]
        if name := given or next(iter(alike), None):
            columns[role] = sheet.index(name)
        elif role in _TIMES:
            for key, column in zip(sheet.keys, sheet.columns, strict=True):
                if re.fullmatch(rf"({'|'.join(names)})( time)?\W+(ms|msec|min|minutes|samples?)\W*", key):
                    raise InputError(
                        f"Its column {column!r} is not in seconds. Convert it, and name it {role}."
                    )
    if "sfreq" in columns and sheet.keys[columns["sfreq"]] in map(decoding.key, named):
        del columns["sfreq"]  # the user says that it is something else
    if needs_subject and "subject" not in columns:
        sheet.index("subject")
    return columns


def _seconds(sheet: Sheet, row: Row, index: int | None, mark: str) -> float | None:
    cell = row[1][index] if index is not None and index < len(row[1]) else ""
    if clock := re.fullmatch(r"([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)", decoding.clean(cell)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if decoding.key(cell) in ("", "n/a"):
        return None
    value = parse(cell, mark)
    if value is None or not 0 <= value < math.inf:
        raise InputError(
            f"{sheet.url}, line {row[0]}: {cell.strip()!r} is no time. Give seconds from the start of the "
            f"recording, with {mark!r} as the decimal mark, or hours:minutes:seconds."
        )
    return value


def _rate(sheet: Sheet, row: Row, index: int | None, mark: str) -> float | None:
    cell = row[1][index] if index is not None and index < len(row[1]) else ""
    if decoding.key(cell) in ("", "n/a"):
        return None
    value = parse(re.sub(r"(?i)hz\s*$", "", cell).strip(), mark)
    if value is None or not 0 < value < math.inf:
        raise InputError(
            f"{sheet.url}, line {row[0]}: {cell.strip()!r} is no sampling rate. Give it in Hz, with {mark!r} "
            f"as the decimal mark, or leave it empty. If the column means something else, say so with "
            f"--metadata-column {sheet.columns[index or 0]!r}."
        )
    return value


def _locate(manifest: str, path: str) -> str:
    """Find a listed file, also where the path was written on Windows, or on a disk that ignores letter case.

    A file that is not found keeps its path, and fails its own subject alone.
    """
    if "://" in path:
        return path
    path = posixpath.normpath(path.replace("\\", "/"))
    is_absolute = bool(re.match(r"/|[A-Za-z]:/", path))
    if is_absolute and "://" not in manifest and files.is_file(path):
        return path
    folder, names = manifest.rpartition("/")[0], path.strip("/").split("/")
    # An absolute path of another machine: the longest end of it that exists beside the manifest.
    for skip in range(len(names) if is_absolute else 1):
        if found := _descend(folder, names[skip:]):
            return found
    return path if is_absolute else f"{folder}/{path}"


def _descend(url: str, names: list[str]) -> str | None:
    for name in names:
        if name == "..":
            url = url.rpartition("/")[0]
            continue
        fs, path = files.filesystem(url or "/")
        if not fs.exists(f"{path}/{name}"):
            present = map(posixpath.basename, fs.ls(path, detail=False) if fs.isdir(path) else [])
            alike = [
                other
                for other in present
                if decoding.clean(other).casefold() == decoding.clean(name).casefold()
            ]
            if len(alike) != 1:
                return None
            name = alike[0]
        url = f"{url}/{name}"
    return url


def _relative(file: str, folder: str) -> str:
    name = file.removeprefix(folder) if file.startswith(folder) else posixpath.basename(file)
    return unicodedata.normalize("NFC", name)
