"""Recognising what an input is, and listing its files by subject."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import files, recordings, sniff
from raytl.readers.base import Entry
from raytl.readers.datasets import recognise
from raytl.readers.formats import table
from raytl.readers.labelling import bids, manifest, suggest
from raytl.readers.options import DATA_SETS, RECORDING_FORMATS, ReadOptions
from raytl.readers.text import sheets

RECORDINGS = "recordings"  # files that each have a format of their own


class NoSubjects(InputError):
    """Nothing says whose the recordings are. `names` lists them, and a `manifest` among them would."""

    def __init__(self, message: str, names: Sequence[str] = (), manifest: str | None = None) -> None:
        super().__init__(message)
        self.names, self.manifest = list(names), manifest


def discover(
    location: str, options: ReadOptions, feature: str, notes: list[str], *, one_person: bool
) -> tuple[str, list[Entry]]:
    """Return the input's format and its entries, in recording order within each subject and session.

    For `one_person`, nothing has to name the subject.
    """
    with files.blame(location):
        if not (is_folder := files.is_folder(location)) and not files.is_file(location):
            raise InputError(f"{location} does not exist.")
    if is_folder and files.suffix(location) == files.BUNDLE:
        is_folder, options = False, options.model_copy(update={"format": "egi"})
    listing = files.list_files(location) if is_folder else {posixpath.basename(location): location}
    if not listing:
        raise InputError(f"The folder {location} is empty.")
    format = options.format

    if not is_folder and not options.pattern and format in (None, "manifest", "table"):
        with files.blame(location):
            if (format := format or _kind_of_sheet(location, options)) == "manifest":
                return format, manifest.find(location, options, notes, not one_person)
            if format == "table":
                needed = ("label",) if one_person else ("subject", "session", "trial", "label")
                return format, table.find(location, options, notes, needed)
    if format in ("manifest", "table"):
        raise InputError(
            f"A {format} is one file and takes no --pattern. Give its path in place of {location}."
        )

    guess = not (format or options.pattern)
    if (guess or format in DATA_SETS) and (entries := recognise.find(listing, options, feature, notes)):
        return entries[0].format, entries
    if (guess or format == "bids") and (entries := bids.find(listing, options)):
        return "bids", entries
    if format not in (None, *RECORDING_FORMATS):
        raise InputError(
            f"{location} does not have the files of {format}. It holds {listed(list(listing), 5)}."
        )

    entries = bids.with_sidecars(recordings.find(location, listing, options, notes), listing, options)
    if not entries or not (one_person or all(entry.subject for entry in entries)):
        holds = f", which holds {listed(list(listing), 5)}" if is_folder else ""
        names = [entry.name for entry in entries]
        if is_folder and not options.pattern and (found := _manifest_in(listing, options)):
            raise NoSubjects(
                f"Cannot tell the subjects in {location}. Give the path of its manifest, {listing[found]}, "
                "or "
                "a --pattern with {subject}.",
                names,
                listing[found],
            )
        pattern = suggest.patterns(names) or ["Subject{subject}_{label}.edf"]
        lacking = [
            f"--{role}-column" for role in ("subject", "label") if not getattr(options, f"{role}_column")
        ]
        options_needed = f" with {' and '.join(lacking)}" * bool(lacking)
        raise NoSubjects(
            f"Cannot tell the subjects in {location}{holds}. For recordings, give a --pattern with "
            f"{{subject}}, such as '{pattern[0]}', or the path of a manifest with the "
            f"columns path, subject and label. For a table of features, give its path{options_needed}. "
            "--dry-run shows what the files hold.",
            names,
        )
    return RECORDINGS, entries


def _manifest_in(listing: dict[str, str], options: ReadOptions) -> str | None:
    for name in [name for name in listing if "/" not in name and sniff.by_extension(name) == "csv"][:5]:
        with suppress(InputError), files.blame(name):
            if _kind_of_sheet(listing[name], options) == "manifest":
                return name
    return None


def _kind_of_sheet(url: str, options: ReadOptions) -> str | None:
    named = options.subject_column or options.label_column or options.metadata_columns
    if sniff.format_of(url) != "csv" and files.suffix(url) != ".xls":
        return None
    sheet = sheets.Sheet(url, options, whole=False)
    if manifest.is_manifest(sheet) and not (named and manifest.has_features(sheet, options)):
        return "manifest"
    return "table" if named else None
