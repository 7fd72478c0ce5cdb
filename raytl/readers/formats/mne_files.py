"""Opening the files that MNE reads: BrainVision, EEGLAB, FIF, Neuroscan and the rest."""

import io
import logging
import os
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import files, sniff
from raytl.readers.base import Entry, Event, Header, Request, Trial
from raytl.readers.formats import brainvision, neuroscan
from raytl.readers.formats.mne_objects import Opened, header_of, trials_of
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import decode

_TRUNCATED = re.compile(r"invalid tag|does not match the file size|split raw file", re.IGNORECASE)
_NEEDS_PACKAGE = re.compile(
    r"the (?:module )?(\w+)(?: module| library| package)? is (?:needed|required)|No module named '(\w+)"
)
# MNE insists on these extensions.
_SUFFIXES = {
    "brainvision": (".vhdr", ".ahdr"),
    "eeglab": (".set",),
    "fif": (".fif",),
    "gdf": (".gdf",),
    "nedf": (".nedf",),
    "egi": (".raw", ".bin"),
}
_END_OF_SAMPLES = struct.pack(">5i", 105, 3, 4, 0, 102)  # FIF's tag that ends the block of raw data
_CURRY_IDLE = "50000"  # the event that ends each pulse of a trigger
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def header(entry: Entry, options: ReadOptions) -> Header:
    with _open(entry) as opened:
        return header_of(opened, options.unit)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    with _open(entry) as opened:
        yield from trials_of(opened, entry, request)


@contextmanager
def _open(entry: Entry) -> Iterator[Opened]:
    format = sniff.format_of(entry.url) if entry.format == "mne" else entry.format
    suffixes = _SUFFIXES.get(format or "", (files.suffix(entry.url),))
    suffix = files.suffix(entry.url) if files.suffix(entry.url) in suffixes else suffixes[0]
    suffix += ".gz" * entry.url.lower().endswith(".gz")
    with files.local_copy(entry.url, entry.sidecars, suffix if format in _SUFFIXES else None) as path:
        with _hushed() as caught:
            try:
                opened = _read(path, format)
            except (ImportError, RuntimeError) as error:
                if needed := _NEEDS_PACKAGE.search(str(error)):
                    package = needed[1] or needed[2]
                    raise InputError(f"MNE needs {package} to read it: pip install {package}") from error
                raise
        for warning in caught:
            # MNE only warns, and reads what is left. BrainVision states no length, but its markers imply one.
            late_marker = format == "brainvision" and re.search("Omitted.*outside data", str(warning.message))
            if re.match("invalid tag", str(warning.message), re.IGNORECASE) and _has_all_samples(path):
                opened = replace(
                    opened, notes=("it is cut off after its last sample. All samples were read.",)
                )
            elif late_marker or _TRUNCATED.search(str(warning.message)):
                raise InputError(f"{entry.name} is truncated or incomplete: copy it again. {warning.message}")
        yield opened


def _has_all_samples(path: str) -> bool:
    """Whether a FIF file still has the tag that closes its samples, and has no further part."""
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - 100))
        tail = file.read()
    return _END_OF_SAMPLES in tail and not os.path.exists(re.sub(r"\.fif$", "-1.fif", path))


@contextmanager
def _hushed() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings. Some readers also print, and Curry's sets up logging for the whole process."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    try:
        with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
            warnings.simplefilter("always")
            yield caught
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)


def _read(path: str, format: str | None) -> Opened:
    import mne

    quiet = {"verbose": "warning"}
    match format:
        case "fif":
            if mne.what(path) == "epochs":
                return Opened(mne.read_epochs(path, preload=False, **quiet))
            return Opened(mne.io.read_raw_fif(path, **quiet))
        case "brainvision":
            moved, notes = brainvision.renamed(path), list[str]()
            if moved:
                notes.append(
                    f"its header names {listed(list(moved))}, but the files were renamed since, so "
                    f"{listed(list(moved.values()))} were read."
                )
            with brainvision.readable(path) as readable:
                raw = mne.io.read_raw_brainvision(readable, **quiet)
            return Opened(raw, "uV", brainvision.units(path), notes=tuple(notes))
        case "eeglab":
            try:
                return Opened(mne.io.read_raw_eeglab(path, **quiet), "uV")
            except TypeError:  # EEGLAB keeps continuous data and epochs under one extension
                epochs = mne.read_epochs_eeglab(path, **quiet)
                return Opened(epochs, "uV", epoch_events=_eeglab_events(path, len(epochs)))
        case "gdf":
            raw = mne.io.read_raw_gdf(path, **quiet)
            return Opened(raw, "uV", _gdf_units(path, raw))
        case "neuroscan":
            return Opened(mne.io.read_raw_cnt(path, **neuroscan.arguments(path), **quiet), "uV")
        case "nicolet":
            return Opened(mne.io.read_raw_nicolet(path, "eeg", **quiet), "uV")
        case "egi":
            whole = os.path.dirname(path) if path.endswith(".bin") else path
            return Opened(mne.io.read_raw_egi(whole, **quiet), "uV")
        case "curry":
            raw = mne.io.read_raw_curry(path, **quiet)
            raw.annotations.delete(raw.annotations.description == _CURRY_IDLE)
            return Opened(raw, "uV")
        case "nedf":  # MNE fails to read a part that starts within one of its blocks
            return Opened(mne.io.read_raw_nedf(path, preload=True, **quiet), "uV")
    if files.head(path).startswith((b"RIFF", b"RF64")):
        return Opened(mne.io.read_raw_ant(path, **quiet), "uV")
    if files.head(path).startswith((b"BCI2000V=", b"HeaderLen=")) and hasattr(mne.io, "read_raw_bci2k"):
        return Opened(mne.io.read_raw_bci2k(path, **quiet), "uV")
    try:
        return Opened(mne.io.read_raw(path, **quiet), "uV")
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
        raise InputError("It is in no format that raytl or MNE reads. Export it as EDF or CSV.") from error


def _gdf_units(path: str, raw: Any) -> dict[int, tuple[str, float]]:
    """MNE converts only some of GDF's units, and keeps its factors to itself."""
    n, applied = len(raw.ch_names), raw._raw_extras[0]["units"]
    with open(path, "rb") as file:
        head = file.read(256 * (n + 1))[: 256 + 104 * n]
    if head[4:5] == b"1":
        stated = [decode(head[256 + 96 * n + 8 * index :][:8]).strip(" \0") for index in range(n)]
    else:
        stated = [_GDF_UNITS.get(code, "") for code in np.frombuffer(head[256 + 102 * n :], "<u2").tolist()]
    return {index: (stated[index], float(applied[index])) for index in range(n)}


def _eeglab_events(path: str, n_epochs: int) -> list[list[Event]] | None:
    """MNE joins the names of all events in an epoch, and drops the times that tell which one is its own."""
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if isinstance(epochs, dict) and {"eventtype", "eventlatency"} <= set(epochs):
        pairs = list(zip(epochs["eventtype"], epochs["eventlatency"], strict=True))
    elif isinstance(epochs, list) and all("eventlatency" in epoch for epoch in epochs):
        pairs = [(epoch["eventtype"], epoch["eventlatency"]) for epoch in epochs]
    else:
        return None

    def each(value: Any) -> list[Any]:
        return list(value) if isinstance(value, list) else np.ravel(value).tolist()

    found = [
        [
            Event(float(time) / 1000, 0.0, str(name))
            for name, time in zip(each(names), each(times), strict=False)
        ]
        for names, times in pairs
    ]
    return found if len(found) == n_epochs else None
