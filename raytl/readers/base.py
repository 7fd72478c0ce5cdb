"""What every reader takes and gives."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib import import_module
from typing import NamedTuple, Protocol, cast

import numpy as np

from raytl.common.dataset import Layout
from raytl.readers.options import CSV_FORMATS, MNE_FORMATS, ReadOptions
from raytl.readers.text.decoding import plain_name

# Raise this with any change that gives other windows or labels for some file. Stores then extract again.
REVISION = 3

Metadata = tuple[tuple[str, str | float], ...]  # ratings, the clip and so on, each with its name


class Span(NamedTuple):
    """A trial within a recording, in seconds from its first sample. An empty `label` asks for the events."""

    label: str = ""
    trial: str = ""
    start: float = 0.0
    end: float | None = None
    metadata: Metadata = ()


class Event(NamedTuple):
    onset: float  # seconds from the first sample
    duration: float
    name: str
    also: tuple[str, ...] = ()  # other names by which --events can choose it
    source: str = ""  # the stream of markers that it came in, where a file can have several
    metadata: Metadata = ()


class Segment(NamedTuple):
    """Samples `first` to `stop` follow each other without a gap, the first at `time` seconds."""

    first: int
    stop: int
    time: float


@dataclass(frozen=True)
class Entry:
    """One subject's share of one file."""

    url: str
    name: str  # relative to the input
    format: str
    subject: str = ""
    session: str = "1"  # empty where the file itself tells the sessions
    spans: tuple[Span, ...] = (Span(),)
    sidecars: tuple[str, ...] = ()
    lines: tuple[int, int | None] = (0, None)  # in a table: the first and last line of this subject
    spellings: tuple[str, ...] = ()  # in a table: how this subject's labels are spelled
    unlabelled: bool = False  # its spans are trials that have metadata and no label
    sfreq: float | None = None  # the rate that a manifest gives this file

    def options(self, general: ReadOptions) -> ReadOptions:
        """The options with which this file is read."""
        return general.model_copy(update={"sfreq": self.sfreq}) if self.sfreq else general


@dataclass(frozen=True)
class Header:
    """What a file holds, as far as planning needs to know."""

    channels: tuple[str, ...]  # canonical names
    eeg: tuple[str, ...]  # those of them that are used by default
    sfreq: float | None = None  # None where it takes the whole file to tell, and for ready features
    bands: tuple[str, ...] = ()  # ready features that form a grid of channels and bands
    columns: tuple[str, ...] = ()  # ready features: their names, channel by channel if they form a grid
    smoothed: bool = False
    notes: tuple[str, ...] = ()
    format: str = ""  # where the content tells more than the entry does
    units: tuple[str, ...] = ()  # of the EEG, as the file states them; "" where it does not
    others: tuple[str, ...] = ()  # columns that cannot be chosen as channels: clocks, markers and the like
    plausible: bool = False  # the signal has about the size that a scalp gives
    # What the file says was done to the signal before it was saved. Empty or None where it says nothing.
    reference: str = ""  # "average", "custom" for one that MNE changed to something else, or BIDS's own words
    highpass: float | None = None  # Hz
    lowpass: float | None = None
    bads: tuple[str, ...] = ()  # channels that are marked as bad


@dataclass(frozen=True)
class Request:
    """What to read, and where to say what was left out."""

    options: ReadOptions
    layout: Layout
    feature: str = "de"
    labelled: bool = True
    notes: list[str] = field(default_factory=list)
    seen: Counter[str] | None = None  # to count every event in, whether it is needed or not
    baselines: bool = False  # also yield a data set's baselines, each just before its trial
    window: float = 1.0  # seconds that a trial needs to be of use


@dataclass(frozen=True)
class Recording:
    """A signal that is read block by block."""

    sfreq: float
    read: Callable[[int, int], np.ndarray]  # first, stop -> (the layout's channels, samples) in microvolts
    segments: list[Segment]

    @classmethod
    def of(cls, signal: np.ndarray, sfreq: float) -> "Recording":
        return cls(sfreq, lambda first, stop: signal[:, first:stop], [Segment(0, signal.shape[1], 0.0)])

    @property
    def duration(self) -> float:
        return max((time + (stop - first) / self.sfreq for first, stop, time in self.segments), default=0.0)


class SignalTrial(NamedTuple):
    """A trial as a span of a recording."""

    session: str
    span: Span
    recording: Recording


class ReadyTrial(NamedTuple):
    """A trial whose features were computed elsewhere."""

    session: str
    span: Span
    X: np.ndarray  # (n_windows, the layout's features)
    window: float | None


Trial = SignalTrial | ReadyTrial


class Reader(Protocol):
    """A module that reads one family of formats."""

    def header(self, entry: Entry, options: ReadOptions) -> Header: ...

    def trials(self, entry: Entry, request: Request) -> Iterator[Trial]:
        """Yield trials in recording order. A signal can be read only until the next trial is asked for."""


_MODULES = {
    "formats.edf": "edf bdf",
    "formats.mne_files": " ".join(MNE_FORMATS),
    "formats.xdf": "xdf",
    "formats.arrays": "array",
    "devices.samples": " ".join(CSV_FORMATS),
    "formats.table": "table",
    "datasets.seed": "seed seed-features seed-iv seed-iv-features seed-v",
    "datasets.deap": "deap",
    "datasets.dreamer": "dreamer",
    "datasets.faced": "faced faced-features",
    "datasets.emoeeg": "emoeeg-mc emoeeg-mc-features",
}


def reader_for(format: str) -> Reader:
    """The module that reads a format. It is imported only now."""
    module = next(module for module, formats in _MODULES.items() if format in formats.split())
    return cast(Reader, import_module(f"raytl.readers.{module}"))


def grid_names(channels: tuple[str, ...] | list[str], bands: tuple[str, ...] | list[str]) -> list[str]:
    """Feature names, channel by channel and then band by band."""
    return [f"{channel}_{band}" for channel in channels for band in bands]


def is_chosen(name: str, chosen: tuple[str, ...]) -> bool:
    """Whether a subject or session is among those asked for, if any are. "7" also chooses "07"."""
    return not chosen or _plain(name) in map(_plain, chosen)


def _plain(name: str) -> str:
    return plain_name(name).casefold().lstrip("0")
