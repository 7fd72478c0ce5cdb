"""Recognising the public data sets, as they unpack."""

import posixpath
import re
from collections import defaultdict

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.base import Entry
from raytl.readers.datasets import deap, dreamer, emoeeg, faced, seed
from raytl.readers.options import DATA_SETS, READY_FORMATS, ReadOptions

_BIDS = "bids"
_EMOEEG = r"/sub-([0-9]{2})_ses-(?P<session>ima|vid)_task-emotion_"
_NAMES = {  # the first group is the subject
    "seed": r"/([0-9]+)_[0-9]{8}\.mat$",  # the whole family, until the variables tell which
    "seed-v": r"/([0-9]+)_123\.npz$",
    "deap": r"/s([0-9]{2})\.(?:dat|mat)$",
    "dreamer": r"/(DREAMER)\.mat$",
    "faced-features": r"/(?:DE|PSD)/sub([0-9]{3})(?:\.pkl){1,2}$",
    "faced": r"/sub-?([0-9]{3})(?:(?<=sub...)\.pkl|_task-watchingVideoClips_eeg\.bdf)$",
    "emoeeg-mc": _EMOEEG + r"reorder\.npy$",
    "emoeeg-mc-features": _EMOEEG + r"(?:de|psd)\.npy$",
}
_FEATURE = re.compile(r"[/_](de|psd)(?:/[^/]+\.pkl|\.npy)$", re.IGNORECASE)
# SEED-IV and SEED-V name their eye-tracking files as they do their EEG files.
_EYES = re.compile(r"/eye_(feature_smooth|movement_features)/", re.IGNORECASE)


def find(listing: dict[str, str], options: ReadOptions, feature: str, notes: list[str]) -> list[Entry]:
    """The entries of the data set in a listing, if there is one. Signals are preferred to ready features."""
    folders: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    other_feature = None
    for name, url in listing.items():
        for format, expression in _NAMES.items():
            if (match := re.search(expression, url, re.IGNORECASE)) and not _EYES.search(url):
                if (held := _FEATURE.search(url)) and held[1].lower() != feature:
                    other_feature = held[1].lower()
                else:
                    session = "" if format == "seed-v" else match.groupdict().get("session", "1").lower()
                    # FACED's BIDS copy has a folder for each person, and is recognised as a whole.
                    folder = _BIDS if files.suffix(url) == ".bdf" else posixpath.dirname(url)
                    folders[format, folder].append(Entry(url, name, format, match[1], session))
                break
    found: dict[str, list[Entry]] = defaultdict(list)
    for (format, folder), entries in folders.items():
        if folder == _BIDS:
            entries = faced.with_events(entries, options)
        if format == "deap" and options.format != "deap" and not any(map(deap.may_be, entries[:3])):
            continue
        for entry in seed.identify(entries) if format == "seed" else entries:
            found[entry.format].append(entry)
    formats = sorted(found, key=lambda format: (format in READY_FORMATS, DATA_SETS.index(format)))
    format = options.format or next(iter(formats), "")
    if format not in found:
        if other_feature:
            raise InputError(
                f"These are ready {other_feature.upper()} features. Add --feature {other_feature}."
            )
        return []
    if not options.format and len(formats) > 1:
        if len({name.removesuffix("-features") for name in formats}) > 1:
            raise InputError(
                f"The folder holds {listed(formats)}. Name the folder of one, or choose with --format."
            )
        notes.append(f"Reading the signals. For the publisher's features, use --format {formats[1]}.")
        if n_more := len({e.subject for e in found[formats[1]]} - {e.subject for e in found[format]}):
            notes.append(f"Left out {n_more} subject(s) of whom there are features but no signals.")

    entries = found[format]
    if format == "deap":
        python = [entry for entry in entries if files.suffix(entry.name) == ".dat"]
        covered = {entry.subject for entry in python}
        entries = python + [entry for entry in entries if entry.subject not in covered]
    elif format == "dreamer":
        with files.blame(entries[0].name):
            entries = [subject for entry in entries for subject in dreamer.subjects(entry)]
    elif format.startswith("seed") and format != "seed-v":
        entries = seed.with_sessions(seed.with_one_window(entries, notes))
    elif format.startswith("emoeeg-mc"):
        entries = emoeeg.with_ratings(entries, notes)
    seen: dict[tuple[str, str], Entry] = {}
    for entry in entries:
        if (other := seen.setdefault((entry.subject, entry.session), entry)) is not entry:
            raise InputError(
                f"{other.name} and {entry.name} hold the same recordings. Name the folder of one copy."
            )
    return entries
