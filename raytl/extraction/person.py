"""A new person's files, brought to the layout of a model."""

import posixpath
from contextlib import suppress
from dataclasses import replace

import numpy as np

from raytl.common.dataset import Layout, SubjectFeatures
from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.extraction.parts import baseline_spans
from raytl.extraction.plan import SubjectInput, by_subject, complete, read_header
from raytl.extraction.subject import Use, extract_subject
from raytl.features.recipe import Recipe
from raytl.readers import files, recordings, sniff
from raytl.readers.base import Entry, Request, reader_for
from raytl.readers.datasets import recognise
from raytl.readers.discover import discover
from raytl.readers.formats import table
from raytl.readers.options import DATA_SETS, READY_FORMATS, ReadOptions


def extract_person(
    location: str,
    options: ReadOptions,
    recipe: Recipe,
    layout: Layout,
    covariances: bool = False,
    keep_faulty: bool = False,
    use: Use | None = None,
) -> SubjectFeatures:
    """Extract the labelled data of one person: a folder, one recording, a manifest or a table."""
    location, notes = files.absolute(location), list[str]()
    if layout.from_signal and options.label_column and _is_samples(location, options, layout):
        options = options.model_copy(update={"format": "csv"})  # a column of labels does not make it a table
    _, entries = discover(location, options, recipe.grid_feature, notes, one_person=True)
    return _extract(
        location, entries, options, recipe, layout, notes, covariances, keep_faulty, use, labelled=True
    )


def _is_samples(location: str, options: ReadOptions, layout: Layout) -> bool:
    """Whether a location is one text file with a column for a channel of the model."""
    with suppress(InputError), files.blame(location):
        if not options.format and files.is_file(location) and sniff.format_of(location) == "csv":
            found = reader_for("csv").header(Entry(location, location, "csv"), options)
            return not set(found.channels).isdisjoint(layout.channels)
    return False


def extract_recording(
    location: str,
    options: ReadOptions,
    recipe: Recipe,
    layout: Layout,
    covariances: bool = False,
    keep_faulty: bool = False,
    use: Use | None = None,
) -> SubjectFeatures:
    """Extract one unlabelled file as a trial whose label is empty. Epochs are such trials, end to end."""
    location, notes = files.absolute(location), list[str]()
    with files.blame(location):
        name = posixpath.basename(location)
        if not files.is_file(location) and not (
            files.suffix(name) == files.BUNDLE and files.is_folder(location)
        ):
            problem = "is a folder: name one recording" if files.is_folder(location) else "does not exist"
            raise InputError(f"{location} {problem}.")
        entries = []
        if options.format in (None, *DATA_SETS):
            entries = recognise.find({name: location}, options, recipe.grid_feature, notes)
        if entries:  # no trial is left out for its ratings
            options = options.model_copy(update={"gap": 0.0})
        elif not layout.from_signal and files.is_file(location) and sniff.format_of(location) == "csv":
            entries = table.find(location, options, notes, needed=())
        else:
            entries = [recordings.entry_for(location, name, options)]
    options = options if entries[0].format == "table" else options.model_copy(update={"sessions": ()})
    features = _extract(
        location, entries, options, recipe, layout, notes, covariances, keep_faulty, use, labelled=False
    )
    stops = np.cumsum([trial.n_windows for trial in features.trials])
    lengths = features.time[stops - 1] + (features.window or 1.0)
    starts = np.repeat(np.cumsum(lengths) - lengths, np.diff(stops, prepend=0))
    return replace(
        features, time=features.time + starts, trials=[replace(t, label="") for t in features.trials]
    )


def _extract(
    location: str,
    entries: list[Entry],
    options: ReadOptions,
    recipe: Recipe,
    layout: Layout,
    notes: list[str],
    covariances: bool,
    keep_faulty: bool,
    use: Use | None,
    labelled: bool,
) -> SubjectFeatures:
    subjects = by_subject(entries, options)
    if len(subjects) > 1:
        raise InputError(
            f"{location} holds {len(subjects)} subjects ({listed(list(subjects))}). Choose one with "
            "--subjects."
        )
    [(subject, entries)] = subjects.items()
    if (entries[0].format in READY_FORMATS) == layout.from_signal:
        raise InputError(
            f"{location} holds ready features, but the model computes its own: give it recordings."
            if layout.from_signal
            else f"{location} holds signals, but the model was made from ready features. Give it a table "
            f"with the columns {listed(layout.feature_names, 4)}, and --label-column to calibrate."
        )
    item = SubjectInput(subject, tuple(map(complete, entries)), options, layout)
    with suppress(InputError):  # reading the trials will say what is wrong
        headers = [read_header(entry, options, recipe) for entry in item.entries if layout.from_signal]
        item = replace(item, headers=tuple(headers))
    if use and use.baselines and not use.baselines.given and entries[0].format not in DATA_SETS:
        use.baselines.spans = baseline_spans(
            lambda request: reader_for(item.entries[0].format).trials(item.entries[0], request),
            Request(options, replace(layout, channels=[n for n in layout.channels if n not in use.absent])),
            recipe,
        )
    features = extract_subject(
        item, recipe, labelled=labelled, covariances=covariances, keep_faulty=keep_faulty, use=use
    )
    return replace(features, subject=subject or "new", notes=notes + features.notes)
