"""Planning an extraction from file names and headers alone."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from raytl.common.dataset import Layout
from raytl.common.naming import listed, natural_key
from raytl.errors import InputError, unknown
from raytl.extraction.electrodes import electrodes
from raytl.extraction.layout import choose_layout
from raytl.features.recipe import Recipe
from raytl.readers import files, recordings
from raytl.readers.base import REVISION, Entry, Header, is_chosen, reader_for
from raytl.readers.channels import no_eeg
from raytl.readers.discover import RECORDINGS, discover
from raytl.readers.labelling import bids
from raytl.readers.options import DATA_SETS, READY_FORMATS, ReadOptions


@dataclass(frozen=True)
class SubjectInput:
    """All that a task needs to extract one subject."""

    subject: str
    entries: tuple[Entry, ...]
    options: ReadOptions
    layout: Layout
    clocked: bool = False  # a table's rows get their times from the recipe
    headers: tuple[Header, ...] = ()  # of the entries, where they were planned
    unit_fits: bool = False  # most of the input's files have the size of signal that a scalp gives

    @property
    def files(self) -> tuple[str, ...]:
        """Every file whose content decides the features."""
        return tuple(dict.fromkeys(url for entry in self.entries for url in (entry.url, *entry.sidecars)))

    @property
    def identity(self) -> dict[str, Any]:
        """Everything else that decides them, apart from the recipe, as JSON."""
        # What these options decide is already in the entries and the layout.
        settled = {"format", "pattern", "subjects", "channels"}
        return {
            "readers": REVISION,
            "subject": self.subject,
            "features": self.layout.feature_names,
            "covariances": self.layout.covariance_channels,
            "clocked": self.clocked,
            "options": self.options.model_dump(mode="json", exclude=settled, exclude_defaults=True),
            "entries": [
                {
                    "file": entry.name,
                    "format": entry.format,
                    "session": entry.session,
                    "spans": [list(span) for span in entry.spans],
                    "sidecars": [posixpath.basename(url) for url in entry.sidecars],
                    "labels": list(entry.spellings),
                    "unlabelled": entry.unlabelled,
                    "sfreq": entry.sfreq,
                }
                for entry in self.entries
            ],
        }


@dataclass(frozen=True)
class Plan:
    """What an input holds, and who cannot be extracted."""

    format: str
    layout: Layout
    subjects: list[SubjectInput]
    notes: list[str]
    failures: dict[str, str]
    headers: list[Header]  # each kind once


def plan_extraction(location: str, options: ReadOptions, recipe: Recipe) -> Plan:
    """Recognise a folder, table or manifest, local or remote, and divide it by subject."""
    location, notes = files.absolute(location), list[str]()
    format, found = discover(location, options, recipe.grid_feature, notes, one_person=False)
    _check_options(
        format, found, options.model_copy(update={"log": options.log and "psd" not in recipe.features})
    )
    failures: dict[str, str] = {}
    subjects: dict[str, list[tuple[Entry, Header]]] = {}
    known: dict[str, Header] = {}  # by file, since a table serves all of its subjects
    distinct: dict[Header, Header] = {}
    notes += _alike([entry.subject for entry in found])
    for subject, entries in by_subject(found, options).items():
        try:
            parts = []
            for entry in map(complete, entries):
                if entry.url not in known:
                    header = read_header(entry, options, recipe)
                    known[entry.url] = distinct.setdefault(header, header)
                parts.append((entry, known[entry.url]))
            subjects[subject] = parts
        except InputError as error:
            failures[subject] = str(error)
    if not subjects:
        raise _nothing_left(failures)

    layout = choose_layout(
        [[header for _, header in parts] for parts in subjects.values()], options, recipe, notes
    )
    items, clocked = [], format == "table" and recipe.states_window
    unit_fits = 2 * sum(header.plausible for header in known.values()) > len(known) > 1
    for subject, parts in subjects.items():
        if problem := next(filter(None, (_lacking(*part, layout, recipe) for part in parts)), None):
            failures[subject] = problem
        else:
            own, headers = zip(*parts, strict=True)
            items.append(SubjectInput(subject, own, options, layout, clocked, headers, unit_fits))
    if not items:
        raise _nothing_left(failures)
    if format == RECORDINGS:
        format = "+".join(sorted({known[entry.url].format for item in items for entry in item.entries}))
    failures = {name: failures[name] for name in sorted(failures, key=natural_key)}
    return Plan(format, layout, items, notes, failures, list(distinct))


def _alike(subjects: list[str]) -> list[str]:
    """A note on names that are likely one person's, who would then be a source for themselves."""
    groups = defaultdict[object, list[str]](list)
    for name in dict.fromkeys(subjects):
        plain = unicodedata.normalize("NFKC", name).casefold()
        words = re.findall(
            r"\d+|\S", "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain)
        )
        groups[tuple(word.lstrip("0") for word in words) or name].append(repr(name))
    if not (found := [" and ".join(names) for names in groups.values() if len(names) > 1]):
        return []
    return [
        f"The subjects {listed(found, 5)} differ only in punctuation, leading zeros or the width of their "
        "letters. They count as different people: if they are one person, spell the name one way."
    ]


def _check_options(format: str, entries: list[Entry], options: ReadOptions) -> None:
    """An option that would have no effect is more likely a mistake than a habit."""
    rated = ("deap", "dreamer", "faced", "faced-features")
    columns = ("subject_column", "session_column", "trial_column", "metadata_columns", "ignore_columns")
    for names, formats, what in (
        (("rating", "threshold", "gap"), rated, "DEAP, DREAMER and FACED"),
        (("log",), READY_FORMATS, "ready features and --feature psd"),
        (("smoothed",), READY_FORMATS, "ready features"),
        (columns, ("table", "manifest"), "tables and manifests"),
        (("signal",), (RECORDINGS, "manifest"), "XDF, MAT and npz files"),
    ):
        for name in names:
            if getattr(options, name) != ReadOptions.model_fields[name].default and format not in formats:
                option = name.replace("_", "-").removesuffix("s")
                raise InputError(f"--{option} applies only to {what}, and this input is {format}.")
    if (options.unit or options.sfreq) and format in READY_FORMATS:
        raise InputError(f"--unit and --sfreq apply only to signals, and this input is {format}.")
    if options.event_duration and (
        format in (*DATA_SETS, "table")
        or all(span.label or entry.unlabelled for entry in entries for span in entry.spans)
    ):
        raise InputError(
            "--event-duration applies only where events give the labels. Add --events or, to use a part "
            "of each file, give its start and end in a manifest."
        )
    if options.events is not None and format in (*DATA_SETS, "table"):
        raise InputError(f"--events applies only to your own recordings, and this input is {format}.")


def by_subject(entries: list[Entry], options: ReadOptions) -> dict[str, list[Entry]]:
    """The entries of the chosen subjects and sessions, in natural order."""
    for kind, chosen in (("subject", options.subjects), ("session", options.sessions)):
        present = {getattr(entry, kind) for entry in entries}
        if "" in present:  # the file itself tells
            continue
        for name in chosen:
            if not any(is_chosen(other, (name,)) for other in present):
                raise unknown(kind, name, sorted(present, key=natural_key))
        entries = [entry for entry in entries if is_chosen(getattr(entry, kind), chosen)]
    subjects = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: (natural_key(entry.subject), natural_key(entry.session))):
        subjects[entry.subject].append(entry)
    return subjects


def complete(entry: Entry) -> Entry:
    """The entry with its format and all of its files."""
    with files.blame(entry.name):
        return recordings.with_parts(replace(entry, sidecars=(*entry.sidecars, *bids.beside(entry))))


def read_header(entry: Entry, options: ReadOptions, recipe: Recipe) -> Header:
    """What a complete entry's file holds, if its rate fits the options and the recipe."""
    options = entry.options(options)
    with files.blame(entry.name):
        header = bids.refine(reader_for(entry.format).header(entry, options), entry, options)
        if not (header.eeg or header.columns or (options.channels and options.channels != "common")):
            raise no_eeg(header.channels or header.others)
        if header.sfreq is not None:
            if options.sfreq and abs(options.sfreq / header.sfreq - 1) > 0.001:
                raise InputError(
                    f"Its header says {header.sfreq:g} Hz, not {options.sfreq:g}. "
                    + ("Correct the manifest." if entry.sfreq else "Leave out --sfreq.")
                )
            recipe.check_rate(header.sfreq)
        return replace(header, sfreq=None, format=header.format or entry.format)


def _lacking(entry: Entry, header: Header, layout: Layout, recipe: Recipe) -> str | None:
    present = {name.casefold() for name in header.channels}
    if missing := [name for name in layout.channels if name.casefold() not in present]:
        return f"{entry.name} lacks {listed(missing)}. Use --channels common for those that all files have."
    if missing := [name for name in electrodes(recipe, layout.channels) if name.casefold() not in present]:
        return f"{entry.name} lacks the reference electrode {listed(missing)}. Choose another --reference."
    return None


def _nothing_left(failures: dict[str, str]) -> InputError:
    first, *others = dict.fromkeys(failures.values())
    return InputError(first + (f" None of the {len(failures)} subjects can be read." if others else ""))
