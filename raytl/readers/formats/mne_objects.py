"""MNE's Raw and Epochs as trials, whether they come from a file or from the user."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import behaviour
from raytl.readers.base import Entry, Event, Header, Recording, Request, SignalTrial, Span, Trial
from raytl.readers.channels import called_eeg, distinct, pick, scalp_channels
from raytl.readers.columns import channel_evidence, is_marker_number
from raytl.readers.labelling import housekeeping, metadata
from raytl.readers.labelling.events import Wanted, cut_trials, needs_labels, note_no_event
from raytl.readers.labelling.markers import (
    MOST_SPARE,
    changes_in,
    likeliest,
    may_be_trigger,
    merged,
    trigger_channels,
    trigger_events,
    with_intervals,
)
from raytl.readers.text.decoding import clean, key, plain_name
from raytl.readers.timing.timeline import Device, timeline
from raytl.readers.units import microvolts

_AVERAGE_PROJECTION = 10  # FIF's code for its kind
_ALL_LINES = ("STI101", "STI 014")  # the sum of the channels that hold one trigger line each


@dataclass(frozen=True)
class Opened:
    """A Raw or Epochs, with what MNE forgets of its file."""

    data: Any
    unit: str = "V"  # of the file's numbers, which MNE has turned into volts
    # Channels that differ from it, by position: the stated unit, and the factor that MNE applied.
    units: Mapping[int, tuple[str, float]] = field(default_factory=dict)
    epoch_events: list[list[Event]] | None = None  # of each epoch, with onsets from its time zero
    notes: tuple[str, ...] = ()  # on what was wrong with the file

    @property
    def names(self) -> list[str]:
        """MNE numbers every one of several channels with one name, from 0."""
        given = set(self.data.ch_names)
        bases = [re.sub(r"-[0-9]+$", "", name) for name in self.data.ch_names]
        return distinct(
            [
                base if {f"{base}-0", f"{base}-1"} <= given else name
                for name, base in zip(self.data.ch_names, bases, strict=True)
            ]
        )

    def unit_of(self, index: int) -> tuple[str, float]:
        return self.units.get(index) or (self.unit, (microvolts(self.unit) or 1.0) * 1e-6)

    def scale(self, picks: list[int], unit: str | None) -> np.ndarray:
        """From MNE's values to microvolts. `unit` replaces the one that the file states."""
        found = map(self.unit_of, picks)
        return np.array([[(microvolts(unit or stated) or 1.0) / applied] for stated, applied in found])


def is_epochs(data: Any) -> bool:
    """Whether an MNE object is an Epochs. Some kinds of Raw have an `event_id` too."""
    return hasattr(data, "drop_log")


def _samples(raw: Any, picks: list[int], first: int, stop: int) -> np.ndarray:
    with redirect_stdout(io.StringIO()):  # the reader of EGI's folders prints a remark each time
        return raw.get_data(picks, first, stop, verbose="error")


def header_of(opened: Opened, unit: str | None = None, *, by_behaviour: bool = True) -> Header:
    data, names = opened.data, opened.names
    typed = [
        index
        for index, kind in enumerate(data.get_channel_types())
        # A voltage in a spelling that MNE does not know makes the channel "misc".
        if kind == "eeg" or (kind == "misc" and index in opened.units and _is_unconverted(opened, index))
    ]

    def sample(chosen: list[int]) -> np.ndarray:
        picks = [typed[index] for index in chosen]
        if is_epochs(data):
            values = np.hstack(list(data[:8].get_data(picks, verbose="error")))
        else:
            first = max(0, data.n_times - behaviour.N_SAMPLES) // 2
            values = _samples(data, picks, first, first + behaviour.N_SAMPLES)
        return values * opened.scale(picks, unit)

    candidates, plausible = [names[index] for index in typed], False
    declared = [name for name, label in zip(names, data.ch_names, strict=True) if called_eeg([label])]
    if by_behaviour:
        eeg, plausible = behaviour.eeg_channels(candidates, sample, declared)
    elif eeg := scalp_channels(candidates, declared):
        eeg = list(compress(eeg, behaviour.is_alive(sample([candidates.index(name) for name in eeg])))) or eeg
    units = {opened.unit_of(names.index(name))[0] for name in eeg}
    info, good = (
        data.info,
        [i for i, index in enumerate(typed) if data.ch_names[index] not in data.info["bads"]],
    )
    return Header(
        tuple(names),
        tuple(eeg),
        float(info["sfreq"]),
        units=tuple(sorted(units)),
        plausible=plausible,
        reference=_reference(info, lambda: sample(good)) if good else "",
        highpass=float(info["highpass"]) or None,
        lowpass=float(info["lowpass"]) if info["lowpass"] < info["sfreq"] / 2 else None,
        bads=tuple(name for name, own in zip(names, data.ch_names, strict=True) if own in info["bads"]),
    )


def _reference(info: Any, sample: Callable[[], np.ndarray]) -> str:
    """MNE notes a new reference, but not which. Under the average, the channels add up to 0."""
    if any(one["active"] and one["kind"] == _AVERAGE_PROJECTION for one in info["projs"]):
        return "average"
    if not info["custom_ref_applied"]:
        return ""
    values = sample()
    return "average" if np.abs(values.mean(axis=0)).max() < 1e-3 * np.abs(values).mean() else "custom"


def _is_unconverted(opened: Opened, index: int) -> bool:
    stated, applied = opened.units[index]
    return applied == 1 and microvolts(stated) not in (None, 1e6)


def trials_of(opened: Opened, entry: Entry, request: Request) -> Iterator[Trial]:
    data, names = opened.data, opened.names
    picks = pick(names, request.layout.channels)
    scale, sfreq = opened.scale(picks, request.options.unit), float(data.info["sfreq"])
    request.notes.extend(f"{entry.name}: {note}" for note in opened.notes)
    if is_epochs(data):
        columns = (
            {} if data.metadata is None else {name: one.to_numpy() for name, one in data.metadata.items()}
        )
        for index, label in _epoch_labels(opened, entry, request):
            signals = data[index].get_data(picks, verbose="error")
            if not len(signals):
                request.notes.append(f"{entry.name}: dropped epoch {index + 1}, which MNE rejects.")
            row = metadata.metadata_of((name, values[index]) for name, values in columns.items())
            span = Span(label, metadata=metadata.combined(entry.spans[0].metadata, row))
            for signal in signals:
                yield SignalTrial(entry.session, span, Recording.of(signal * scale, sfreq))
        return
    evidence = channel_evidence(names, lambda index: _codes(opened, index), data.n_times, Device(sfreq))
    _, segments, doubts = timeline(evidence, None)
    request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)
    recording = Recording(sfreq, lambda first, stop: _samples(data, picks, first, stop) * scale, segments)
    found = data.annotations
    extras = getattr(found, "extras", [{}] * len(found))  # since MNE 1.10
    annotations = [  # BrainVision's "Stimulus/S  1" becomes "S 1"
        Event(
            float(onset - data.first_time),
            float(length),
            re.sub("^(Stimulus|Comment|Response)/", "", name),
            (name,),
            metadata=metadata.metadata_of(extra.items()),
        )
        for onset, length, name, extra in zip(
            found.onset, found.duration, map(clean, found.description), extras, strict=True
        )
    ]
    yield from cut_trials(
        entry, request, recording, annotations, lambda: _triggers(opened, picks, recording, entry, request)
    )


def _codes(opened: Opened, index: int) -> np.ndarray:
    """All values of a trigger, a counter or a flag. One that MNE took for a voltage was scaled like one."""
    raw, kind = opened.data, opened.data.get_channel_types([index])[0]
    is_plain = kind == "stim" or (kind == "misc" and index not in opened.units)
    values = _samples(raw, [index], 0, raw.n_times)[0] / (1.0 if is_plain else opened.unit_of(index)[1])
    return np.where(np.abs(values - values.round()) < 1e-4 * np.abs(values), values.round(), values)


def _triggers(
    opened: Opened, picks: list[int], recording: Recording, entry: Entry, request: Request
) -> list[Event]:
    raw = opened.data
    kinds = raw.get_channel_types()
    lines = trigger_channels(raw.ch_names, request)
    if [key(raw.ch_names[index]) for index in lines] != [key(request.options.label_column or "")]:
        stim = [i for i, name in enumerate(raw.ch_names) if kinds[i] == "stim" and not is_marker_number(name)]
        lines = [index for index, name in enumerate(raw.ch_names) if name in _ALL_LINES][-1:] or [
            index for index in dict.fromkeys([*lines, *stim]) if index not in picks
        ]

    def events_in(index: int) -> list[Event]:
        return trigger_events(_codes(opened, index), recording)

    found = {raw.ch_names[index]: events for index in lines if (events := events_in(index))}
    if not found and not len(raw.annotations):
        spare = [
            (name, i)
            for i, name in enumerate(opened.names)
            if i not in picks and may_be_trigger(name, request)
        ]
        return likeliest({name: events_in(index) for name, index in spare[:MOST_SPARE]}, entry, request)
    if numbers := [index for index, name in enumerate(raw.ch_names) if is_marker_number(name)]:
        return with_intervals(merged(found.values()), changes_in(_codes(opened, numbers[0])), recording)
    if len(found) > 1 and len({event.name for events in found.values() for event in events}) == 1:
        # Each kind of event has a line of its own, which is only ever on or off.
        return merged([event._replace(name=name) for event in events] for name, events in found.items())
    return merged(found.values())


def _epoch_labels(opened: Opened, entry: Entry, request: Request) -> list[tuple[int, str]]:
    """An epoch is named by the event at its time zero. If no epoch has a wanted one there, by the nearest."""
    epochs, wanted = opened.data, Wanted(request.options.events)
    if any(span.start or span.end for span in entry.spans):
        raise InputError("It holds epochs, so a start and an end cannot be given. Leave them empty.")
    names = {code: name for name, code in epochs.event_id.items()}
    held = opened.epoch_events or [[Event(0.0, 0.0, names[code])] for code in epochs.events[:, 2]]
    if request.seen is not None:
        request.seen.update(plain_name(event.name) for events in held for event in events)
    if not needs_labels(entry, request):
        return [(index, entry.spans[0].label) for index in range(len(held))]

    def label(event: Event) -> str | None:
        """MNE joins the tags of a condition with slashes, as in "auditory/left"."""
        if wanted:
            return wanted.find(event.name, *event.name.split("/"))
        return None if housekeeping.is_break(event.name, False) else plain_name(event.name)

    nearest = [sorted(filter(label, events), key=lambda event: abs(event.onset)) for events in held]
    locked = [
        [event for event in events if abs(event.onset) < 1.5 / epochs.info["sfreq"]] for events in nearest
    ]
    chosen = locked if wanted and any(locked) else nearest
    labels = [(index, label(events[0]) or "") for index, events in enumerate(chosen) if events]
    if not labels:
        note_no_event({event.name for events in held for event in events}, entry, request)
    elif others := [events for events, kept in zip(held, chosen, strict=True) if not kept]:
        own = sorted({min(events, key=lambda event: abs(event.onset)).name for events in others if events})
        request.notes.append(
            f"{entry.name}: dropped {len(others)} of {len(held)} epochs, whose own event is {listed(own, 5)}."
        )
    return labels
