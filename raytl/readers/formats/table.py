"""Tables of ready features, with one row per window."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers.base import Entry, Header, Metadata, ReadyTrial, Request, Span, Trial, is_chosen
from raytl.readers.channels import canonical, is_scalp_position
from raytl.readers.labelling import leaking, metadata
from raytl.readers.labelling.pattern import FIELDS
from raytl.readers.options import ReadOptions
from raytl.readers.text import decoding
from raytl.readers.text.numbers import decimal_mark, likely_mark, numbers_in, parse, read_numbers
from raytl.readers.text.sheets import Row, Sheet, name_in, spellings

_FILLER = ("power", "pow", "de", "psd", "band", "eeg")
_BOOKKEEPING = re.compile(
    r"(subject|participant|session|trial|run|block|video|clip|window|epoch|segment|sample|row|label|class)"
    r"( ?(id|no|nr|number|index|idx))?|id|index|idx|time( ?stamps?)?( ?\(?m?s\)?)?"
)
_NO_LABEL = ("na", "n/a", "#n/a", "nan", "null")
_MANY_LABELS = 30
_CELLS_JUDGED = 300_000
_STRETCH = 16

_Name = tuple[str, Span]  # a trial, after its session


def _open(url: str, options: ReadOptions, wanted: list[str]) -> Sheet:
    sheet = Sheet(url, options)
    named = {
        decoding.key(name) for name in (*wanted, *_role_columns(options).values(), *options.metadata_columns)
    }
    if not sheet.find(lambda keys: len(named.intersection(keys)) >= min(2, len(named)) and len(keys) > 1):
        sheet.find(lambda keys: bool(named.intersection(keys)))
    return sheet


def _role_columns(options: ReadOptions) -> dict[str, str]:
    return {role: name for role in FIELDS if (name := getattr(options, f"{role}_column"))}


def _roles(sheet: Sheet, options: ReadOptions, needed: tuple[str, ...]) -> dict[str, int]:
    """The position of each role's column. One that is not `needed` may be absent from the file."""
    named = _role_columns(options)
    for role in ("subject", "label"):
        if role in needed and role not in named and not (role == "label" and options.metadata_columns):
            ratings = ", or its ratings with --metadata-column" * (role == "label")
            raise InputError(
                f"Name the table's {role} column with --{role}-column{ratings}. It has "
                f"{listed(sheet.columns)}."
            )
    return {
        role: sheet.index(name)
        for role, name in named.items()
        if role in needed or decoding.key(name) in sheet.keys
    }


def _name(sheet: Sheet, row: Row, roles: dict[str, int], role: str) -> str:
    name = name_in(row[1], roles.get(role))
    if not name and role in roles:
        raise InputError(
            f"{sheet.url}, line {row[0]}: the column {sheet.columns[roles[role]]!r} is empty. "
            "Fill it in, or delete the line."
        )
    return name


def find(url: str, options: ReadOptions, notes: list[str], needed: tuple[str, ...] = FIELDS) -> list[Entry]:
    """One entry per subject. Only the names are kept, so the table's length costs no memory."""
    sheet = _open(url, options, [])
    roles = _roles(sheet, options, needed)
    if "subject" in needed:
        for name in (*options.ignore_columns, *options.metadata_columns):
            sheet.index(name)
    notes += sheet.notes
    lines: dict[str, tuple[int, int]] = {}
    subjects, labels = Counter[str](), Counter[str]()
    used: dict[str, set[str]] = defaultdict(set)
    for row in sheet.rows():
        if is_chosen(_name(sheet, row, roles, "session") or "1", options.sessions):
            subject, label = _name(sheet, row, roles, "subject"), name_in(row[1], roles.get("label"))
            subjects[subject] += 1
            labels[label] += 1
            key = subject.casefold()
            lines[key] = (lines.get(key, row)[0], row[0])
            used[key].add(label)
    if not lines:
        raise InputError(f"It has no rows {'of the sessions asked for' if options.sessions else 'of data'}.")
    if gaps := [label for label in labels if label.lower() in _NO_LABEL]:
        notes.append(f"The label {listed(gaps)} is taken as a class. If it means 'missing', delete its rows.")
    if len(labels) > _MANY_LABELS:
        notes.append(
            f"Each of {len(labels)} labels is taken as a class. If they are ratings, group them first."
        )
    whole, spelled = Entry(url, url.rpartition("/")[2], "table", session=""), spellings(labels)
    return [
        replace(
            whole,
            subject=name,
            lines=lines[key],
            spellings=tuple(sorted(set(map(spelled.__getitem__, used[key])))),
        )
        for key, name in {name.casefold(): name for name in spellings(subjects).values()}.items()
    ]


def header(entry: Entry, options: ReadOptions) -> Header:
    sheet = _open(entry.url, options, [])
    named = (*options.ignore_columns, *options.metadata_columns, *_role_columns(options).values())
    skipped = set(map(decoding.key, named))
    columns, words = list[str](), list[str]()
    for index, key in enumerate(sheet.keys):
        if key not in skipped and not re.fullmatch(r"(unnamed: [0-9]+)?", key):  # a saved index has no name
            (columns if _has_numbers(sheet, index) else words).append(sheet.columns[index])
    if not columns:
        raise InputError("It has no columns of numbers to use as features.")
    notes = [f"Left out columns without numbers: {listed(words)}."] if words else []
    odd = list[str]()
    grid = {_channel_and_band(name): name for name in columns}
    channels, bands = (tuple(dict.fromkeys(part)) for part in zip(*grid, strict=True))
    if all(channels) and len(columns) == len(grid) == len(channels) * len(bands):
        columns = [grid[channel, band] for channel in channels for band in bands]
    else:
        channels = bands = ()
        odd = [name for name in columns if not _channel_and_band(name)[0]]
        if len(odd) >= len(columns) / 2:
            odd = [name for name in odd if _BOOKKEEPING.fullmatch(decoding.key(name))]
        if odd:
            notes.append(
                f"Used {listed(odd)} as features, though they name no channel. An index or a time would give "
                "the label away: leave it out with --ignore-column."
            )
    notes += _label_like(sheet, [name for name in columns if name not in odd], options)
    return Header(channels, channels, None, bands, tuple(columns), options.smoothed, tuple(notes), "table")


def _label_like(sheet: Sheet, names: list[str], options: ReadOptions) -> list[str]:
    """Notes on the features that are more likely a label, or that give the label away."""
    target = options.label_column or next(iter(options.metadata_columns), None)
    if not target or decoding.key(target) not in sheet.keys:
        return []
    label, positions = sheet.index(target), {key: i for i, key in enumerate(sheet.keys)}
    columns = [positions[decoding.key(name)] for name in names]
    # Stretches from all over the table, since its first rows may all have one label.
    rows, most, stride = list[Row](), max(200, _CELLS_JUDGED // len(sheet.columns)), 1
    for row in sheet.rows():
        if row[0] // _STRETCH % stride == 0:
            rows.append(row)
            if len(rows) > most:
                stride *= 2
                rows = [kept for kept in rows if kept[0] // _STRETCH % stride == 0]
    values = numbers_in(rows, columns, options.decimal or likely_mark(sheet))
    labels = [name_in(cells, label).casefold() for _, cells in rows]
    found = {name: leaking.reason(name, row, labels) for name, row in zip(names, values, strict=True)}
    return [
        f"Used {listed([name for name in names if found[name] == reason])} as features, though each "
        f"{reason}. If it is no measure of the EEG, name it with --metadata-column or --ignore-column, or "
        "the scores will be too high."
        for reason in dict.fromkeys(filter(None, found.values()))
    ]


def _has_numbers(sheet: Sheet, index: int) -> bool:
    """Whether a column has a number among its first rows or, if those are empty, anywhere."""
    cells = [name_in(cells, index) for _, cells in sheet.sample]
    values = (parse(cell, mark) for cell in cells for mark in ".,")
    if any(value is not None and not np.isnan(value) for value in values):
        return True
    if any(parse(cell, ".") is None for cell in cells):
        return False
    later = (parse(name_in(cells, index).replace(",", "."), ".") for _, cells in sheet.rows())
    return any(value is not None and not np.isnan(value) for value in later)


def _channel_and_band(column: str) -> tuple[str, str]:
    """Split a name such as AF3_Delta_Power or alpha.O1."""
    words = re.split(r"[\s_.:/-]+", column)
    channels = [word for word in words if is_scalp_position(canonical(word))]
    band = "_".join(word.lower() for word in words if word not in channels and word.lower() not in _FILLER)
    return (canonical(channels[0]), band) if len(channels) == 1 and band else ("", "")


def _feature_columns(sheet: Sheet, names: list[str]) -> list[int]:
    """Find each feature by its name, or else by its channel and band."""
    present, by_meaning = set(sheet.keys), {_channel_and_band(name): name for name in sheet.columns}
    by_meaning.pop(("", ""), None)
    found = [
        name if decoding.key(name) in present else by_meaning.get(_channel_and_band(name)) for name in names
    ]
    if missing := [name for name, match in zip(names, found, strict=True) if match is None]:
        raise InputError(f"Missing feature columns {listed(missing)}; found {listed(sheet.columns)}.")
    return [sheet.index(name) for name in found if name]


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    options = request.options
    sheet = _open(entry.url, options, request.layout.feature_names)
    roles = _roles(sheet, options, ("label",) if request.labelled else ())
    columns = _feature_columns(sheet, request.layout.feature_names)
    mark = decimal_mark(sheet, columns, options.decimal)
    described = (*options.metadata_columns, options.label_column or "") if options.metadata_columns else ()
    kept = [index for index, key in enumerate(sheet.keys) if key and key in map(decoding.key, described)]
    blocks, names, cells = [], [], []
    for chunk in sheet.chunks(*entry.lines):
        rows = [
            row
            for row in chunk
            if _name(sheet, row, roles, "subject").casefold() == entry.subject.casefold()
            and is_chosen(_name(sheet, row, roles, "session") or "1", options.sessions)
        ]
        blocks.append(read_numbers(sheet, rows, columns, mark, "If it is no feature, use --ignore-column."))
        if request.labelled:
            names += [tuple(_name(sheet, row, roles, role) for role in FIELDS[1:]) for row in rows]
            cells += [[name_in(row[1], index) for index in kept] for row in rows]
    X = np.concatenate(blocks)
    with np.errstate(all="ignore"):  # rows that have no logarithm are dropped later, with a note
        X = (np.log(X) if options.log else X).astype(np.float32)
    if not request.labelled:
        yield ReadyTrial("1", Span(), X, None)
        return
    sessions, numbers = (spellings(name[part] for name in names) for part in (0, 1))
    labels = {label.casefold(): label for label in entry.spellings}
    names = [(sessions[session], numbers[trial], labels[label.casefold()]) for session, trial, label in names]
    about = metadata.in_rows([sheet.columns[index] for index in kept], cells, options.decimal)
    if "trial" in roles:
        about = _by_trial(names, about, entry)
    spans = [
        (session, Span(label, trial, metadata=known))
        for (session, trial, label), known in zip(names, about, strict=True)
    ]
    groups = _group(spans, "trial" in roles, entry, request)
    for (session, span), members in groups:
        yield ReadyTrial(session or "1", span, X[members], None)


def _group(
    names: list[_Name], has_trials: bool, entry: Entry, request: Request
) -> list[tuple[_Name, list[int]]]:
    """The rows of each trial. Without a trial column, it is a run of rows with one label and metadata."""
    runs = [(name, list(rows)) for name, rows in groupby(range(len(names)), names.__getitem__)]
    merged: dict[_Name, list[int]] = defaultdict(list)
    for name, rows in runs:
        merged[name] += rows
    if has_trials:
        return list(merged.items())
    advice = "If the table tells the trials, name that column with --trial-column."
    if request.options.metadata_columns and (n_single := sum(len(rows) == 1 for rows in merged.values())):
        request.notes.append(
            f"{entry.name}: its metadata changes from row to row, which makes {n_single} trial(s) of one "
            f"row. If those are windows of longer trials, the scores will be too high. {advice}"
        )
    if len(runs) == len(merged) or np.median([len(rows) for _, rows in runs]) >= 4:
        return runs
    # Calling each short run a trial would put neighbouring windows on both sides of a split.
    request.notes.append(
        f"{entry.name}: the label changes every few rows, so all rows of a label count as one trial. {advice}"
    )
    return list(merged.items())


def _by_trial(names: list[tuple[str, ...]], about: list[Metadata], entry: Entry) -> list[Metadata]:
    """Give each row the metadata of its whole trial, since a rating may stand in only one of its rows."""
    known: dict[tuple[str, ...], dict[str, str | float]] = defaultdict(dict)
    for trial, values in dict.fromkeys(zip(names, about, strict=True)):
        for name, value in values:
            if known[trial].setdefault(name, value) != value:
                raise InputError(
                    f"{name} changes within trial {trial[1]} of subject {entry.subject}. Metadata has one "
                    "value for each trial: correct the rows, or name the column with --ignore-column instead."
                )
    return [tuple(known[trial].items()) for trial in names]
