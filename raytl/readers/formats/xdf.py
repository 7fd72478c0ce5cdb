"""XDF, as LabRecorder writes it: one stream of EEG, and any streams of markers. pyxdf reads the samples."""

import io
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError, unknown
from raytl.readers import behaviour, files
from raytl.readers.base import Entry, Event, Header, Recording, Request, Trial
from raytl.readers.channels import called_eeg, distinct, is_scalp_position, pick, scalp_channels
from raytl.readers.columns import channel_evidence, is_marker_number
from raytl.readers.labelling.events import cut_trials
from raytl.readers.labelling.markers import (
    changes_in,
    merged,
    trigger_channels,
    trigger_events,
    with_intervals,
)
from raytl.readers.labelling.streams import marks_in
from raytl.readers.mapped import Spool, copied
from raytl.readers.options import ReadOptions
from raytl.readers.stream_info import EEG_TYPES, StreamInfo
from raytl.readers.text.decoding import key
from raytl.readers.timing import clock
from raytl.readers.timing.timeline import Device, time_of, timeline
from raytl.readers.units import unit_doubts

_STREAM_HEADER, _SAMPLES, _FOOTER = 2, 3, 6  # tags of chunks
_OPENING = 4 * behaviour.N_SAMPLES  # samples of the EEG that planning reads
_DAMAGED = "may be damaged. Copy it again."


@dataclass
class _Stream:
    id: int
    info: StreamInfo
    n_samples: int = 0
    opening: int = 0  # the bytes of the file that hold its first samples

    @property
    def names(self) -> list[str]:
        return distinct([label or str(index + 1) for index, label in enumerate(self.info.labels)])

    @property
    def eeg(self) -> list[int]:
        return [index for index, kind in enumerate(self.info.types) if kind.lower() in ("", *EEG_TYPES)]


@dataclass(frozen=True)
class _File:
    url: str
    streams: list[_Stream]  # those that have samples
    size: int  # of its whole chunks, in bytes
    is_closed: bool  # every stream has its footer, and nothing is cut off


def header(entry: Entry, options: ReadOptions) -> Header:
    file = _open(entry.url)
    stream = _choose(file.streams, options)
    names, typed, info = stream.names, stream.eeg, stream.info

    def sample(chosen: list[int]) -> np.ndarray:
        picks, values = (
            [typed[index] for index in chosen],
            _load(file.url, [stream], stream.opening)[stream.id][1],
        )
        return values[-behaviour.N_SAMPLES :, picks].T * info.sizes(options.unit)[picks, None]

    declared = [name for name, kind in zip(names, info.types, strict=True) if kind.lower() == "eeg"]
    if 2 * sum(map(is_scalp_position, declared)) > len(declared):  # then the rest are likely spare inputs
        declared = []
    declared += called_eeg(info.labels)
    eeg, plausible = behaviour.eeg_channels([names[index] for index in typed], sample, declared)
    units = {info.units[names.index(name)] for name in eeg}
    notes = () if options.unit else unit_doubts(units)
    return Header(tuple(names), tuple(eeg), notes=notes, units=tuple(sorted(units)), plausible=plausible)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    file = _open(entry.url)
    stream = _choose(file.streams, request.options)
    others = [other for other in file.streams if other is not stream and other.info.has_markers]
    loaded = _load(file.url, [stream, *others], file.size)
    stamps, values = loaded[stream.id]
    if len(stamps) < 2:
        raise InputError(f"Its stream {stream.info.name[:40]!r} has no samples.")
    if not (np.abs(stamps) < 1e18).all():
        raise InputError(f"Some of its timestamps are no numbers, so it {_DAMAGED}")
    picks = pick(stream.names, request.layout.channels)
    sizes = stream.info.sizes(request.options.unit)[picks, None]
    beside = ["" if index in picks else label for index, label in enumerate(stream.info.labels)]

    def channel(index: int) -> np.ndarray:
        return copied(values[:, index])

    evidence = channel_evidence(beside, channel, len(stamps), Device(stream.info.sfreq or None))
    evidence = replace(evidence, stamps=stamps - stamps[0], per_second=1.0)
    sfreq, segments, doubts = timeline(evidence, request.options.sfreq)
    if not file.is_closed:
        doubts.append(
            "its footer is missing or cut off, as after a crash of the recorder. All its samples were read: "
            f"check that {len(stamps) / sfreq:.0f} s is the whole recording."
        )
    request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)
    recording = Recording(sfreq, lambda first, stop: copied(values[first:stop].T, picks) * sizes, segments)

    def markers() -> list[Event]:
        events = merged(trigger_events(channel(i), recording) for i in trigger_channels(beside, request))
        for index in (index for index, label in enumerate(beside) if is_marker_number(label)):
            events = with_intervals(events, changes_in(channel(index)), recording)
        events = [event._replace(source=f"stream {stream.info.name[:40]!r}") for event in events]
        sources: dict[StreamInfo, str] = {}  # a program that is started again sends the same stream anew
        for other in others:
            marks = marks_in(other.info, *loaded[other.id], request.options, notes := list[str]())
            request.notes.extend(f"{entry.name}: {note}" for note in notes)
            source = sources.setdefault(other.info, f"stream {other.info.name[:40]!r} (id {other.id})")
            onsets = _on_the_samples([mark.time for mark in marks], stamps, recording)
            events += [
                Event(onset, mark.duration, mark.name, source=source)
                for onset, mark in zip(onsets, marks, strict=True)
            ]
        return events

    yield from cut_trials(entry, request, recording, markers=markers)


def _on_the_samples(times: list[float], stamps: np.ndarray, recording: Recording) -> list[float]:
    """Place markers by the samples around them, since the amplifier's clock drifts from the recorder's.

    Late delivery is undone: the most punctual of the next samples tells when one was taken.
    """
    sfreq, onsets = recording.sfreq, []
    pace = clock.measure(stamps, clock.Positions({}))
    period = 0.9995 / (pace.rate if pace else sfreq)  # a little short, so that near samples count most
    rising, reach = np.maximum.accumulate(stamps), min(len(stamps), round(10 * sfreq) + 1)
    for time in times:
        row = min(int(np.searchsorted(rising, time - 0.5 / sfreq)), len(stamps) - 1)
        ahead = stamps[row : row + reach]
        ahead = ahead[: 1 + np.append(np.diff(ahead) < -1, True).argmax()]  # up to a clock that was set back
        taken = (ahead - np.arange(len(ahead)) * period).min()
        onsets.append(time_of(recording.segments, row, sfreq) + time - float(taken))
    return onsets


def _choose(streams: list[_Stream], options: ReadOptions) -> _Stream:
    numeric = [stream for stream in streams if not stream.info.is_text]
    if options.signal:
        found = [one for one in numeric if key(options.signal) in (key(one.info.name), str(one.id))]
        if not found:
            raise unknown("stream", options.signal, [one.info.name[:40] for one in numeric[:12]])
        found = [one for one in found if one.info.type.lower() in EEG_TYPES] or found
    else:
        found = [one for one in numeric if one.info.type.lower() in EEG_TYPES] or [
            one
            for one in numeric
            if one.info.sfreq >= 50 and "eeg" in f"{one.info.name} {one.info.type}".lower()
        ]
        found = [one for one in found if scalp_channels([one.names[index] for index in one.eeg])] or found
        found = [one for one in found if not 0 < one.info.sfreq < 50] or found
        found = [one for one in found if one.info.sfreq] or found
    held = listed(
        [f"{one.info.name[:30]} ({one.info.type[:20]}, id {one.id})" for one in found or streams], 6
    )
    if not found:
        raise InputError(
            f"It holds no EEG, only the streams {held}. If one of them is EEG, name it with --signal."
        )
    if len(found) > 1:
        raise InputError(
            f"It has {len(found)} streams of EEG: {held}. Choose one by its name or id with --signal."
        )
    return found[0]


def _open(url: str) -> _File:
    """Walk the chunks and check their sizes, since pyxdf reads on past damage."""
    streams: dict[int, _Stream] = {}
    closed = set()
    with files.open_unpacked(url) as file:
        if file.read(4) != b"XDF:":
            raise InputError("It does not start as an XDF file does. Copy it again.")
        size = file.seek(0, io.SEEK_END)
        position = file.seek(4)
        while position < size:
            if file.read(1) == b"\0" and streams and _is_blank(file):
                break
            file.seek(position)
            length = _length(file)
            end, start = file.tell() + length, file.read(6)
            tag, number = int.from_bytes(start[:2], "little"), int.from_bytes(start[2:], "little")
            if end > size or not start:
                # Any other chunk is short, so a long one has a damaged length, and samples may follow it.
                if (
                    tag in (_STREAM_HEADER, _SAMPLES)
                    or not streams
                    or (tag != _FOOTER and length > 32 and len(start) > 1)
                ):
                    raise InputError("It is truncated: it ends within a chunk. Copy it again.")
                break
            if length < 2:
                raise InputError(f"A chunk has no length, so it {_DAMAGED}")
            if tag == _STREAM_HEADER:
                if not (info := StreamInfo.parse(file.read(max(0, length - 6)).decode("utf-8", "replace"))):
                    raise InputError(f"The header of a stream cannot be read, so it {_DAMAGED}")
                streams[number] = _Stream(number, info)
            elif tag == _SAMPLES:
                stream, n_samples = streams.get(number), _length(file)
                if not stream or n_samples * len(stream.info.labels) > length:
                    raise InputError(f"A chunk does not fit its stream, so it {_DAMAGED}")
                stream.opening = end if stream.n_samples < _OPENING else stream.opening
                stream.n_samples += n_samples
            elif tag == _FOOTER:
                closed.add(number)
            position = file.seek(end)
    filled = [stream for stream in streams.values() if stream.n_samples]
    return _File(url, filled, position, position == size and all(one.id in closed for one in filled))


def _is_blank(file: BinaryIO) -> bool:
    """Whether the rest is zeros, as a disk may leave them after a power cut."""
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(2**20), b""))


def _length(file: BinaryIO) -> int:
    if (width := file.read(1)) not in (b"\x01", b"\x04", b"\x08"):
        raise InputError(f"A chunk has no length, so it {_DAMAGED}")
    return int.from_bytes(file.read(width[0]), "little")


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors += [record.getMessage()] * (record.levelno >= logging.ERROR)


class _Start(io.RawIOBase):
    """The first bytes of a file, as a file."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(max(0, min(len(buffer), self._size - self._file.tell())))
        buffer[: len(data)] = data
        return len(data)


def _load(url: str, streams: list[_Stream], size: int) -> dict[int, tuple[np.ndarray, Any]]:
    """Each stream's timestamps on the recorder's clock, and values, from the first `size` bytes.

    The first stream is the EEG. Its values go to a temporary file as they are read, and are mapped.
    """
    import pyxdf

    eeg, spool = streams[0], Spool()

    def set_aside(values: Any, stamps: np.ndarray, about: Any, number: int) -> tuple[Any, np.ndarray, Any]:
        if number == eeg.id:
            spool.write(values.tobytes())
            values = np.empty((len(values), 0), values.dtype)
        return values, stamps, about

    log, complaints = logging.getLogger("pyxdf"), _Complaints()
    with spool, files.open_unpacked(url) as file, np.errstate(all="ignore"):
        log.addHandler(complaints)
        try:
            loaded, _ = pyxdf.load_xdf(
                io.BufferedReader(_Start(file, size), 2**20),
                [stream.id for stream in streams],
                on_chunk=set_aside,
                dejitter_timestamps=False,  # that would hide losses
            )
        finally:
            log.removeHandler(complaints)
        if any("footer" not in error for error in complaints.errors):
            raise InputError(f"Some of its samples cannot be read, so it {_DAMAGED}")
        found = {one["info"]["stream_id"]: (one["time_stamps"], one["time_series"]) for one in loaded}
        stamps, empty = found[eeg.id]
        return found | {eeg.id: (stamps, spool.array(empty.dtype, (len(stamps), len(eeg.info.labels))))}
