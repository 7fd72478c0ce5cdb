"""Single recordings and folders of them: which reader a file needs, and which other files belong to it."""

import posixpath
import re
from dataclasses import replace

from raytl.common.naming import listed, natural_key
from raytl.errors import InputError
from raytl.readers import files, sniff
from raytl.readers.base import Entry, Span
from raytl.readers.labelling.pattern import FIELDS, compile_pattern
from raytl.readers.options import RECORDING_FORMATS, ReadOptions
from raytl.readers.text import sheets
from raytl.readers.text.decoding import decode, plain_name

_UNKNOWN = ""
# Files that belong to the one with the same stem and one of these extensions.
_PARTS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".seg": (".vhdr",),
    ".dat": (".vhdr", ".lay", ".set"),
    ".head": (".data",),
    **dict.fromkeys((".dap", ".rs3", ".cef", ".ceo"), (".dat", "")),
    **dict.fromkeys((".dpa", ".dpo"), ("",)),
}


def entry_for(url: str, name: str, options: ReadOptions) -> Entry:
    """The entry of a whole recording, as yet without subject or label. `with_parts` settles its format."""
    return Entry(url, name, options.format if options.format in RECORDING_FORMATS else _UNKNOWN)


def with_parts(entry: Entry) -> Entry:
    """Tell a recording's format from its content, and add the files that hold the rest of it."""
    if entry.format not in (_UNKNOWN, *RECORDING_FORMATS):
        return entry
    url, parts = entry.url, []
    if files.suffix(url) == files.BUNDLE and files.is_folder(url):
        parts = [part for name, part in files.list_files(url).items() if "/" not in name]
        url = f"{url}/signal1.bin"
    elif files.is_file(url):
        url = next(filter(files.is_file, _owners(url)), url)
    format = entry.format or sniff.format_of(url) or "mne"
    stem, extension = posixpath.splitext(url)
    if format == "brainvision":
        with files.open_binary(url) as file:
            names = re.findall(r"(?im)^(?:Data|Marker)File=(.*\S)", decode(file.read(2**16)))
        parts = [files.sibling(url, name) for name in names] + [stem + ".vmrk", stem + ".eeg"]
        parts += [stem + posixpath.splitext(name)[1] for name in names]  # all may have been renamed
    elif format == "eeglab":
        parts = [stem + ".fdt"]
    elif format == "fif":
        while files.is_file(part := f"{stem}-{len(parts) + 1}{extension}"):
            parts.append(part)
    elif format in ("curry", "nicolet", "mne"):
        fs, path = files.filesystem(stem)
        names = [posixpath.basename(name) for name in fs.ls(posixpath.dirname(path), detail=False)]
        parts = [
            files.sibling(stem, name) for name in names if name.startswith(posixpath.basename(stem) + ".")
        ]
    found = {part for part in parts if part != url and files.is_file(part)}
    return replace(entry, url=url, format=format, sidecars=(*entry.sidecars, *sorted(found)))


def _owners(name: str) -> list[str]:
    """The files of which this one would be a part."""
    return [posixpath.splitext(name)[0] + extension for extension in _PARTS.get(files.suffix(name), ())]


def _is_part(name: str, listing: dict[str, str]) -> bool:
    return (
        any(owner in listing for owner in _owners(name))
        or name.lower().endswith("_intervalmarker.csv")
        or (name != (whole := re.sub(r"-[0-9]+\.fif$", ".fif", name)) and whole in listing)
    )


def is_recording(name: str, listing: dict[str, str]) -> bool:
    """Whether a file is one by its extension or, failing that, by its content."""
    if _is_part(name, listing):
        return False
    if sniff.by_extension(name):
        return True
    try:
        with files.blame(name):
            format = sniff.format_of(listing[name])
    except InputError:
        return False
    return format is not None and (format != "csv" or files.suffix(name) in (".dat", ".asc", ".tab"))


def find(location: str, listing: dict[str, str], options: ReadOptions, notes: list[str]) -> list[Entry]:
    """The recordings that match the pattern, or without a pattern all of them."""
    names = [name for name in listing if not _is_part(name, listing)]
    if options.pattern:
        expression = compile_pattern(options.pattern)
        fields = {name: match.groupdict() for name in names if (match := expression.search(name))}
        if not fields:  # the pattern may also name the folder that was given, or one above it
            fields = {
                name: match.groupdict() for name in names if (match := expression.search(listing[name]))
            }
        if not fields:  # or the file of samples, where a header lies beside it
            fields = {name: match.groupdict() for name in listing if (match := expression.search(name))}
            names = [name for name in names if not any(name in _owners(part) for part in fields)] + list(
                fields
            )
        if not fields:
            raise InputError(
                f"No file in {location} matches the pattern {options.pattern!r}. It holds {listed(names, 5)}."
            )
    else:
        fields = {name: {} for name in names if len(names) == 1 or is_recording(name, listing)}
        # Arrays beside other recordings are more likely a study's results or notes.
        fields = {name: {} for name in fields if sniff.by_extension(name) != "array"} or fields
    if rest := [name for name in names if name not in fields]:
        reason = "do not match the pattern" if options.pattern else "are not recordings"
        notes.append(f"Left out {len(rest)} of {len(names)} files, which {reason}: {listed(rest)}.")

    entries = []
    fields = {
        name: {field: plain_name(raw.get(field, "")) for field in FIELDS} for name, raw in fields.items()
    }
    spelled = {field: sheets.spellings(raw[field] for raw in fields.values()) for field in FIELDS}
    for name, raw in fields.items():
        found = {field: spelled[field][raw[field]] for field in FIELDS}
        span = Span(found["label"] if options.events is None else "", found["trial"])
        entry = entry_for(listing[name], name, options)
        entries.append(
            replace(entry, subject=found["subject"], session=found["session"] or "1", spans=(span,))
        )
    return sorted(
        entries, key=lambda e: [natural_key(part) for part in (e.spans[0].trial, e.spans[0].label, e.name)]
    )
