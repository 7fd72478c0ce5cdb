"""Signals that were saved as arrays: NumPy's .npy and .npz, MATLAB's .mat, and pickles."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import behaviour
from raytl.readers.base import Entry, Event, Header, Recording, Request, SignalTrial, Span, Trial
from raytl.readers.columns import Columns, Export, assign
from raytl.readers.devices import brainflow
from raytl.readers.formats.variables import Content, content_of
from raytl.readers.labelling.events import Wanted, cut_trials, needs_events, needs_labels, without_events
from raytl.readers.labelling.markers import changes_in, column_events
from raytl.readers.mapped import copied
from raytl.readers.options import ReadOptions
from raytl.readers.timing.timeline import Device, Evidence, timeline


def header(entry: Entry, options: ReadOptions) -> Header:
    return header_of(content_of(entry.url, options), options)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    return trials_of(content_of(entry.url, request.options), entry, request)


def header_of(content: Content, options: ReadOptions) -> Header:
    return replace(_columns(content, options).header(options), notes=content.notes)


def trials_of(content: Content, entry: Entry, request: Request) -> Iterator[Trial]:
    options = request.options
    columns = _columns(content, options)
    picks, sizes = columns.choose(entry, request)
    sizes = sizes[:, None]
    n_samples = content.trials[0].shape[1]

    def row(index: int) -> np.ndarray:
        return copied(content.row(index))

    continuous = len(content.trials) == 1
    stamps = row(columns.clock) if columns.clock is not None else None
    if stamps is not None and not (np.abs(stamps) < 1e20).all():
        raise InputError(f"Some values of its clock, {columns.titles[columns.clock or 0]}, are no numbers.")
    counters = [row(index) for index in columns.counters if continuous]
    flag = None
    if columns.flag and continuous:
        flag = row(columns.flag[0]) == 0 if columns.flag[1] else row(columns.flag[0])
    evidence = Evidence(
        n_samples, stamps, columns.per_second, counters, flag, columns.export.device, columns.counts_packets
    )
    sfreq, segments, doubts = timeline(evidence, options.sfreq)
    request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)
    if not continuous:
        for signal, label in zip(content.trials, _labels(content, entry, request), strict=True):
            if label is not None:
                span = Span(label, metadata=entry.spans[0].metadata)
                yield SignalTrial(entry.session, span, Recording.of(copied(signal, picks) * sizes, sfreq))
        return
    recording = Recording(
        sfreq, lambda first, stop: copied(content.trials[0][:, first:stop], picks) * sizes, segments
    )

    def markers() -> list[Event]:
        watched = (*columns.markers, *columns.intervals, *columns.spare)
        changes = {index: found for index in watched if (found := changes_in(row(index)))}
        return column_events(changes, columns, n_samples, recording, entry, request)

    if content.labels and needs_events(entry, request):
        yield from cut_trials(entry, request, recording, [Event(0.0, 0.0, content.labels[0])])
    else:
        yield from cut_trials(entry, request, recording, markers=markers)


def _labels(content: Content, entry: Entry, request: Request) -> list[str | None]:
    """Each trial's label, or None for one that was not asked for."""
    if any(span.start or span.end for span in entry.spans):
        raise InputError("It holds several trials, so no start or end can be given. Leave them empty.")
    if request.seen is not None:
        request.seen.update(content.labels or ())
    if not needs_labels(entry, request):
        return [entry.spans[0].label] * len(content.trials)
    if not content.labels:
        return [without_events(entry.spans[0], request).label] * len(content.trials)
    wanted = Wanted(request.options.events)
    labels = [wanted.find(label) if wanted else label or None for label in content.labels]
    if others := sorted({name for name, label in zip(content.labels, labels, strict=True) if label is None}):
        request.notes.append(
            f"{entry.name}: dropped {labels.count(None)} of {len(labels)} trials, labelled "
            f"{listed(others, 5)}."
        )
    return labels


def _columns(content: Content, options: ReadOptions) -> Columns:
    titles = [*content.titles, *content.beside]
    sample = np.array([content.row(index)[: behaviour.N_SAMPLES] for index in range(len(titles))], float)
    export = Export(content.format, device=Device(content.sfreq), unit=content.unit)
    if not any(titles) and (names := brainflow.names(sample)):
        titles, export = names, brainflow.EXPORT
    columns = assign(titles, sample, export, options)
    if columns.clock is None and not (options.sfreq or content.sfreq):
        raise InputError("It does not state its sampling rate. Name the rate with --sfreq.")
    return columns
