"""What each column of a text file or an array holds: a channel, a clock, a counter, a flag or markers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from raytl.readers import behaviour
from raytl.readers.base import Entry, Header, Request
from raytl.readers.channels import (
    called_eeg,
    distinct,
    is_other_signal,
    is_scalp_position,
    listed,
    pick,
    scalp_channels,
    split_unit,
)
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import key
from raytl.readers.timing.counter import step_of
from raytl.readers.timing.timeline import Device, Evidence
from raytl.readers.units import microvolts

_TIME_UNITS = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millis|milliseconds?": 1e3,
    "us|\u03bcs|micros": 1e6,
    "ns": 1e9,
}
_UNIT = "|".join(_TIME_UNITS)
_CLOCK = re.compile(rf"(?:time ?stamps?|times?)(?: ?(?:in |/ ?)?[(\[]?({_UNIT})[)\]]?)?")
_OTHER_CLOCK = re.compile(
    r"(?:t|ts|date ?time|elapsed(?: ?time)?|time ?stamp \(formatted\)|"
    r"(?:unix|lsl|system|device|local|sample|relative) ?(?:time ?stamps?|time|"
    rf"ts))(?: ?[(\[]?({_UNIT})[)\]]?)?|({_UNIT})"
)
# A name that only hints at a clock, so that the values have to bear it out.
_CLOCK_HINT = re.compile(
    r"(?!.*\b(min|mins|minutes?|h|hours?|days?|hz)\b)"
    r".*(time|stamp|clock|elapsed|unix|zeit|tiempo|temps|tempo|tijd|czas|\bsec(ond)?s?\b).*"
)
_PERSON = re.compile(r"(subject|subj|participant|patient|user) ?(id|name|number|no)?")
_MARKER = re.compile(
    r"(?!.*(index|count|date|time|duration|latency))"
    r"(.*trig|(.*[^a-z])?(marker|marks?\b|event|trg|stim|sti(?![a-z])|ttl|annot)).*|elements"
)
_LABEL = re.compile(r"labels|class|condition|target|state")
_SPARE = re.compile(r"status|other|(unnamed|digital|din|dio|emotion).*")
_COUNTER = re.compile(
    r"(eeg\.)?(counter|cnt|count|index|idx|serial number|"
    r"(sample|packet|package|pkt|seq|sequence|frame) ?(index|idx|counter|count|number|num|no|nr|id|#)?|"
    r"adc sequence)\.?( ?\([^()]*\))?"
)
_PACKETS = re.compile(r"counter|cnt|pack|pkt|seq")  # the device's own count, as against the number of a row
_FILLED_IN = re.compile(r"(eeg\.|is ?)?(interpolated?|invalid)")
_VALID = re.compile(r"(is ?)?valid|validation( ?indicator)?")
_INTERVALS = re.compile(r"marker ?index")


@dataclass(frozen=True)
class Export:
    """What a device's module knows of a file that it has recognised."""

    format: str
    is_signal: Callable[[str], object] = lambda key: True  # by a column's `key`
    device: Device = field(default_factory=Device)
    unit: str = ""
    has_clock: bool = True


@dataclass(frozen=True)
class Columns:
    """Each list holds positions among the file's columns."""

    export: Export
    titles: list[str]
    is_titled: bool  # whether the file names its signals
    signals: list[int]
    names: list[str]  # of the signals
    units: list[str]  # of the signals; empty where the file states none
    eeg: list[str]
    plausible: bool
    clock: int | None
    per_second: float | None
    counters: list[int]
    flag: tuple[int, bool] | None  # and whether it is up for the samples that were really received
    markers: list[int]
    label: int | None  # the one of them that may name a class in every row
    spare: list[int]  # what may hold markers, though its name does not say so
    intervals: list[int]  # the markers' numbers, which tell where an interval ends
    has_named_label: bool  # whether it has the column that --label-column names

    @property
    def counts_packets(self) -> bool:
        by_device = self.export.format not in ("csv", "array", "muse-lsl")
        return by_device or any(_PACKETS.search(key(self.titles[index])) for index in self.counters)

    def choose(self, entry: Entry, request: Request) -> tuple[list[int], np.ndarray]:
        """The columns of the layout's channels, and how many microvolts one of each column's units is."""
        wanted = list(request.layout.channels)
        if len(wanted) == len(self.eeg) and not self.is_titled and set(wanted).isdisjoint(self.names):
            request.notes.append(
                f"{entry.name} names no channels. They were taken in the order {listed(wanted)}."
            )
            wanted = self.eeg
        chosen = pick(self.names, wanted)
        sizes = [microvolts(request.options.unit or self.units[index]) or 1.0 for index in chosen]
        return [self.signals[index] for index in chosen], np.array(sizes)

    def header(self, options: ReadOptions) -> Header:
        units = (unit for name, unit in zip(self.names, self.units, strict=True) if name in self.eeg)
        signals = set(self.signals)
        others = (title for index, title in enumerate(self.titles) if index not in signals)
        sfreq = options.sfreq or (self.export.device.sfreq if self.clock is None else None)
        return Header(
            tuple(self.names),
            tuple(self.eeg),
            sfreq,
            format=self.export.format,
            units=tuple(sorted(set(units))),
            others=tuple(others),
            plausible=self.plausible,
        )


def is_marker(title: str) -> bool:
    """Whether a column's or a channel's name says that it holds markers."""
    return bool(_MARKER.fullmatch(key(title)))


def is_clock(title: str) -> bool:
    return bool(_CLOCK.fullmatch(key(title)) or _OTHER_CLOCK.fullmatch(key(title)))


def is_person(title: str) -> bool:
    return bool(_PERSON.fullmatch(key(title)))


def is_counter(title: str) -> bool:
    return bool(_COUNTER.fullmatch(key(title)))


def is_filled_in(title: str) -> bool:
    return bool(_FILLED_IN.fullmatch(key(title)))


def is_marker_number(title: str) -> bool:
    return bool(_INTERVALS.fullmatch(key(title)))


def channel_evidence(
    names: Sequence[str], read: Callable[[int], np.ndarray], n_rows: int, device: Device
) -> Evidence:
    """The counters and the flags for invalid samples among the channels that come beside the EEG."""
    flags = [read(index) > 0 for index, name in enumerate(names) if is_filled_in(name)]
    flags += [read(index) == 0 for index, name in enumerate(names) if _VALID.fullmatch(key(name))]
    counters = [read(index) for index, name in enumerate(names) if is_counter(name)]
    return Evidence(n_rows, None, None, counters, np.any(flags, axis=0) if flags else None, device, True)


def assign(titles: Sequence[str], sample: np.ndarray, export: Export, options: ReadOptions) -> Columns:
    """Give each column its role, by its title and by `sample`, the first (columns, rows) as numbers.

    Columns without a title are numbered from 1 as channels, apart from a clock and counters.
    """
    shown = [title or f"column {index + 1}" for index, title in enumerate(titles)]
    keys = [key(title) for title in shown]

    def matching(expression: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(keys) if expression.fullmatch(name)]

    markers, labels = matching(_MARKER), [index for index, name in enumerate(keys) if name == "label"]
    markers.sort(key=lambda index: "type" in keys[index])  # EmotivPRO gives a marker's type beside its value
    named = [
        name for name in (key(options.label_column or ""), f"column {options.label_column}") if name in keys
    ]
    if named:
        markers, labels = [], [keys.index(named[-1])]
    label = next(iter(labels or ([] if markers else matching(_LABEL))), None)
    markers += [] if label is None else [label]
    clocks = matching(_CLOCK) or [
        index for index in matching(_OTHER_CLOCK) if not np.any(np.diff(sample[index]) < -2)
    ]
    clock = clocks[0] if clocks and export.has_clock else None

    signals = [i for i, name in enumerate(keys) if export.is_signal(name) and i not in (clock, *markers)]
    if scalp_channels(distinct([titles[index] for index in signals if titles[index]])):
        signals = [index for index in signals if titles[index]]
    untitled = [index for index in signals if not titles[index]]
    timing = {
        i
        for i, kind in zip(untitled, behaviour.kinds(sample[untitled]), strict=True)
        if kind in ("clock", "counter")
    }
    signals = [index for index in signals if index not in timing] or signals
    names = distinct([titles[index] or str(number) for number, index in enumerate(signals, 1)])
    units = [split_unit(shown[index])[1] or export.unit for index in signals]
    sizes = np.array([microvolts(options.unit or unit) or 1.0 for unit in units])
    eeg, plausible = behaviour.eeg_channels(
        names,
        lambda picks: sample[signals][picks] * sizes[picks, None],
        called_eeg([titles[index] for index in signals]),
    )

    used = {clock, *markers, *(index for index, name in zip(signals, names, strict=True) if name in eeg)}
    unknown = [
        index
        for index, name in enumerate(distinct(shown))
        if index not in used and not is_other_signal(name) and not is_scalp_position(name)
    ]
    kinds = dict(zip(unknown, behaviour.kinds(sample[unknown]), strict=True))
    if clock is None and export.has_clock:
        found = (index for index in unknown if kinds[index] == "clock" and np.isfinite(sample[index]).all())
        clock = next((index for index in found if sample[index, 0] > 5e8 or not titles[index]), None)
    if clock is None and export.has_clock:
        clock = next((i for i in matching(_CLOCK_HINT) if i not in used and _keeps_time(sample[i])), None)
    counters = [
        index
        for index in range(len(keys))
        if (is_counter(keys[index]) or kinds.get(index) == "counter") and step_of(sample[index])
    ]
    flags = [(i, False) for i in matching(_FILLED_IN)] + [(i, True) for i in matching(_VALID)]
    return Columns(
        export,
        shown,
        not untitled,
        signals,
        names,
        units,
        eeg,
        plausible,
        clock,
        None if clock is None else _per_second(keys[clock]),
        counters,
        next((flag for flag in flags if np.isfinite(sample[flag[0]]).all()), None),
        markers,
        label,
        [index for index in unknown if kinds[index] == "other" and index != clock]
        + [i for i in (*matching(_SPARE), *matching(_PERSON)) if i not in used],
        matching(_INTERVALS),
        bool(named),
    )


def _keeps_time(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) > max(8, len(steps) / 40))


def _per_second(name: str) -> float | None:
    match = _CLOCK.fullmatch(name) or _OTHER_CLOCK.fullmatch(name) or re.search(rf"\b({_UNIT})[)\]]?$", name)
    unit = match[match.lastindex] if match and match.lastindex else ""
    return next((size for spellings, size in _TIME_UNITS.items() if re.fullmatch(spellings, unit)), None)
