"""EDF and BDF, with the liberties that devices take. Only the chosen signals are decoded."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from statistics import mode
from typing import BinaryIO

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import behaviour, files
from raytl.readers.base import Entry, Event, Header, Recording, Request, Segment, Trial
from raytl.readers.channels import called_eeg, distinct, is_scalp_position, pick, scalp_channels
from raytl.readers.columns import channel_evidence, is_filled_in, is_marker_number
from raytl.readers.devices import emotiv
from raytl.readers.labelling.events import cut_trials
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
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import clean, decode
from raytl.readers.timing.timeline import Device, timeline
from raytl.readers.units import microvolts, unit_doubts

_ANNOTATIONS = ("edf annotations", "bdf annotations")
_NOTE = re.compile(
    rb"([+-][0-9]{1,12}(?:\.[0-9]{0,30})?)(?:\x15([0-9]{0,12}(?:\.[0-9]{1,30})?))?\.?\x14([^\0]*)\0"
)
_OTHER_UNIT = re.compile(
    r"(deg|\xb0).*|%|m?g|m/s.*|bpm|mmhg|cmh2o|boolean|k?ohms?|[umn][st]|l/.*", re.IGNORECASE
)
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class _Signal:
    label: str
    unit: str
    gain: float  # with `offset`, from the stored integers to `unit`; NaN if the header gives no range
    offset: float
    count: int  # samples in a record
    position: int  # bytes before them
    filters: str  # such as "HP:0.1Hz LP:75Hz"


@dataclass(frozen=True)
class _Edf:
    signals: list[_Signal]
    notes: list[_Signal]
    seconds: float  # of a record
    n_records: int
    header_bytes: int
    record_bytes: int
    sample_bytes: int
    discontinuous: bool

    @cached_property
    def names(self) -> list[str]:
        return distinct([signal.label or str(index + 1) for index, signal in enumerate(self.signals)])

    def records(self, file: BinaryIO, first: int, stop: int) -> Iterator[np.ndarray]:
        """Blocks of (records, bytes)."""
        file.seek(self.header_bytes + first * self.record_bytes)
        per_block = max(1, _BLOCK_BYTES // self.record_bytes)
        for start in range(first, stop, per_block):
            size = min(per_block, stop - start) * self.record_bytes
            yield np.frombuffer(file.read(size), np.uint8).reshape(-1, self.record_bytes)

    def stored(self, file: BinaryIO, signals: Sequence[_Signal], first: int, stop: int) -> np.ndarray:
        """The integers of signals that share a rate, as (signals, samples)."""
        count, size = signals[0].count, self.sample_bytes
        start, end = first // count, -(-stop // count)
        values, done = np.empty((len(signals), end - start, count)), 0
        for block in self.records(file, start, end):
            for row, signal in enumerate(signals):
                data = block[:, signal.position : signal.position + count * size]
                if size == 2:
                    values[row, done : done + len(block)] = data.view("<i2")
                else:
                    high = data[:, 2::3].view(np.int8).astype(np.int32) << 16
                    values[row, done : done + len(block)] = (
                        high | data[:, 1::3].astype(np.int32) << 8 | data[:, ::3]
                    )
            done += len(block)
        return values.reshape(len(signals), -1)[:, first - start * count : stop - start * count]

    def microvolts(
        self, file: BinaryIO, signals: Sequence[_Signal], first: int, stop: int, unit: str | None
    ) -> np.ndarray:
        """A signal that names no unit of voltage is taken as microvolts."""
        sizes = np.array([[microvolts(unit or signal.unit) or 1.0] for signal in signals])
        values = self.stored(file, signals, first, stop)
        with np.errstate(all="ignore"):
            values *= sizes * [[signal.gain] for signal in signals]
            values += sizes * [[signal.offset] for signal in signals]
        return values

    def codes(self, file: BinaryIO, signal: _Signal) -> np.ndarray:
        """All values of a trigger or a counter.

        Some writers give these the range of the EEG. The stored integers then count, and show it by not being
        whole numbers once they are scaled.
        """
        stored = self.stored(file, [signal], 0, signal.count * self.n_records)[0]
        with np.errstate(all="ignore"):
            scaled = stored * signal.gain + signal.offset
            is_whole = np.abs(scaled - np.round(scaled)).max() <= 1.01 * abs(signal.gain)
        return np.round(scaled) if is_whole and signal.unit != "Boolean" else stored


@lru_cache(maxsize=64)  # most fields are the same in every file of a study
def _cells(field: bytes, width: int) -> tuple[str, ...]:
    """A field of the header, which has a cell for each signal."""
    cells = (field[at : at + width] for at in range(0, len(field), width))
    return tuple(clean(decode(cell.partition(b"\0")[0])) for cell in cells)


def _open(entry: Entry) -> _Edf:
    with files.open_binary(entry.url) as file:
        main = file.read(256).decode("latin-1").replace("\0", " ")
        if len(main) < 256 or not re.fullmatch(r" *[1-9][0-9]* *|0+[1-9][0-9]* *", main[252:]):
            raise InputError(f"It does not start with a whole {entry.format.upper()} header. Copy it again.")
        n = int(main[252:])
        rest = file.read(256 * n)
    if len(rest) < 256 * n:
        raise InputError("It is truncated within its header. Copy it again.")

    def field(offset: int, width: int) -> tuple[str, ...]:
        return _cells(rest[offset * n : (offset + width) * n], width)

    def number(text: str) -> float:
        try:
            return value if math.isfinite(value := float(text.replace(",", "."))) else math.nan
        except ValueError:
            return math.nan

    counts, stated, seconds = (
        [number(text) for text in field(216, 8)],
        number(main[236:244]),
        number(main[244:252]),
    )
    if not all(count >= 0 and count.is_integer() for count in counts) or not sum(counts) or not seconds >= 0:
        raise InputError("Its header gives no length for a record, so it may be damaged. Copy it again.")
    size = 3 if main[0] == "\xff" else 2
    signals, position = [], 0
    ranges = zip(*(map(number, field(offset, 8)) for offset in (104, 112, 120, 128)), strict=True)
    for label, unit, filters, count, (low, high, least, most) in zip(
        field(0, 16), field(96, 8), field(136, 80), counts, ranges, strict=True
    ):
        gain = (high - low) / (most - least) if most != least else math.nan
        signals.append(_Signal(label, unit, gain, low - least * gain, int(count), position, filters))
        position += int(count) * size
    found = (files.size(entry.url) - 256 * (n + 1)) // position
    if found < 1 or found < stated:  # a recorder that was not stopped leaves -1
        raise InputError(
            f"It is truncated: its header promises {stated:g} records and it holds {found}. Copy it again."
        )
    notes = [signal for signal in signals if signal.label.lower() in _ANNOTATIONS]
    signals = [signal for signal in signals if signal.label.lower() not in _ANNOTATIONS and signal.count]
    if not signals or seconds < 1e-6:
        raise InputError("It holds annotations but no signal. Give the recording that they belong to.")
    return _Edf(signals, notes, seconds, found, 256 * (n + 1), position, size, main[193:197] == "DF+D")


def header(entry: Entry, options: ReadOptions) -> Header:
    edf = _open(entry)
    signals = dict(zip(edf.names, edf.signals, strict=True))
    names = [name for name, one in signals.items() if not _OTHER_UNIT.fullmatch(one.unit)]
    usual = mode([signals[name].count for name in scalp_channels(names)] or [0])
    names = [
        name
        for name in signals
        if is_scalp_position(name) or (name in names and signals[name].count == usual)
    ]

    def sample(picks: list[int]) -> np.ndarray:
        chosen = [signals[names[index]] for index in picks]
        length = min(behaviour.N_SAMPLES, *(signal.count * edf.n_records for signal in chosen))
        with files.open_binary(entry.url) as file:
            parts = []
            for count, alike in groupby(chosen, lambda signal: signal.count):
                start = (count * edf.n_records - length) // 2
                parts.append(edf.microvolts(file, list(alike), start, start + length, options.unit))
        return np.vstack(parts)

    eeg, plausible = behaviour.eeg_channels(names, sample, called_eeg([one.label for one in edf.signals]))
    rates = {signals[name].count / edf.seconds for name in eeg}
    sfreq = rates.pop() if len(rates) == 1 else None  # else the channels that are read decide
    units = {signals[name].unit for name in eeg}
    notes = () if options.unit else unit_doubts(units)
    filters = " ".join(signals[name].filters for name in eeg).replace(",", ".")
    highs, lows = (
        map(float, re.findall(rf"{kind}: *([0-9]*\.?[0-9]+)(?![0-9.]* *[sk])", filters))
        for kind in ("HP", "LP")
    )
    return Header(
        tuple(signals),
        tuple(eeg),
        sfreq,
        notes=notes,
        units=tuple(sorted(units)),
        plausible=plausible,
        highpass=max(highs, default=0) or None,
        lowpass=min((edge for edge in lows if 0 < edge < (sfreq or math.inf) / 2), default=None),
    )


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    edf = _open(entry)
    chosen = [edf.signals[index] for index in pick(edf.names, request.layout.channels)]
    if len(rates := {signal.count / edf.seconds: signal.label for signal in chosen}) > 1:
        found = listed([f"{label} at {rate:g} Hz" for rate, label in rates.items()], 4)
        raise InputError(f"It has {found}. Choose channels of one rate with --channels.")
    if unscaled := [signal.label for signal in chosen if math.isnan(signal.gain + signal.offset)]:
        raise InputError(f"Its header gives no range for {listed(unscaled)}. Leave out with --channels.")
    [sfreq], count = rates, chosen[0].count
    with files.local_copy(entry.url) as path, open(path, "rb") as file:
        segments, annotations = _records(edf, file, count)
        if len(segments) == 1:
            segments, doubts = _received(edf, file, count, sfreq)
            request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)
        recording = Recording(
            sfreq,
            lambda first, stop: edf.microvolts(file, chosen, first, stop, request.options.unit),
            segments,
        )

        def at_own_rate(signal: _Signal) -> Recording:
            """A trigger may have a rate of its own, so it gets segments of its own."""
            scale = count / signal.count
            own = [Segment(round(a / scale), round(b / scale), time) for a, b, time in segments]
            return Recording(sfreq / scale, recording.read, own)

        def events_in(signal: _Signal) -> list[Event]:
            return trigger_events(edf.codes(file, signal), at_own_rate(signal))

        def triggers() -> list[Event]:
            others = {
                name: one for name, one in zip(edf.names, edf.signals, strict=True) if one not in chosen
            }
            signals = list(others.values())
            found = merged(events_in(signals[index]) for index in trigger_channels(list(others), request))
            for numbers in (one for one in signals if is_marker_number(one.label)):
                found = with_intervals(found, changes_in(edf.codes(file, numbers)), at_own_rate(numbers))
            if found or annotations:
                return found
            spare = [name for name in others if may_be_trigger(name, request)][:MOST_SPARE]
            return likeliest({name: events_in(others[name]) for name in spare}, entry, request)

        yield from cut_trials(entry, request, recording, annotations, triggers)


def _received(edf: _Edf, file: BinaryIO, count: int, sfreq: float) -> tuple[list[Segment], list[str]]:
    """Some headsets' files carry their counter, and flag the samples that were lost and filled in."""
    alike = [signal for signal in edf.signals if signal.count == count]
    labels = [signal.label for signal in alike]
    device = replace(emotiv.DEVICE, sfreq=sfreq) if any(map(is_filled_in, labels)) else Device(sfreq)
    evidence = channel_evidence(labels, lambda i: edf.codes(file, alike[i]), count * edf.n_records, device)
    return timeline(evidence, None)[1:]


def _records(edf: _Edf, file: BinaryIO, count: int) -> tuple[list[Segment], list[Event]]:
    """The gaps between the records of a discontinuous file, and the annotations."""
    starts, marks, origin = [(0, 0.0)], [], 0.0
    blocks = edf.records(file, 0, edf.n_records if edf.notes else 0)
    for record, data in enumerate(data for block in blocks for data in block):
        slots = (data[slot.position :][: slot.count * edf.sample_bytes].tobytes() for slot in edf.notes)
        notes = _NOTE.findall(b"\0".join(slots) + b"\0")
        if notes and notes[0][2][:1] in (b"", b"\x14"):  # a first note without a text gives the record's time
            origin = origin if record else float(notes[0][0])
            time = float(notes[0][0]) - origin
            expected = starts[-1][1] + (record - starts[-1][0]) * edf.seconds
            if edf.discontinuous and time - expected > edf.seconds / count:
                starts.append((record, time))
        for onset, duration, texts in notes:
            names = filter(None, (clean(decode(text)) for text in texts.split(b"\x14")))
            marks += [Event(float(onset) - origin, float(duration or 0), name) for name in names]
    stops = [record for record, _ in starts[1:]] + [edf.n_records]
    return [Segment(a * count, b * count, time) for (a, time), b in zip(starts, stops, strict=True)], marks
