"""The LSL streams that raytl sends: a model's results, and recordings played as if by a headset."""

import logging
import math
import posixpath
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import cycle
from typing import Any

import numpy as np

from raytl.common.dataset import Layout
from raytl.errors import InputError
from raytl.models.lsl import library
from raytl.models.stream import Predictions
from raytl.readers import files, recordings
from raytl.readers.base import Recording, Request, SignalTrial, reader_for
from raytl.readers.channels import is_scalp_position
from raytl.readers.options import ReadOptions

_CHUNK_SECONDS = 0.05
_LINGER_SECONDS = 1.0  # an outlet that closes takes with it what its listeners have not read

log = logging.getLogger(__name__)


class Publisher:
    """Sends one sample for each window: the probabilities, the label's index, and 1 if the quality is ok."""

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        self._classes = list(classes)
        channels = [*(f"p_{label}" for label in classes), "label", "ok"]
        self._outlet = _outlet(name, "Predictions", channels, 0.0, "")

    def send(self, predictions: Predictions) -> None:
        labels = [self._classes.index(label) for label in predictions.label.tolist()]
        for row in np.column_stack([predictions.proba, labels, predictions.quality == "ok"]).tolist():
            self._outlet.push_sample(row)

    def close(self) -> None:
        _linger(self._outlet)
        del self._outlet


def replay(
    paths: Sequence[str],
    name: str,
    options: ReadOptions,
    speed: float = 1.0,
    loop: bool = False,
    switch: float | None = None,
) -> float:
    """Play recordings one after another, or in turns of `switch` seconds. Return the seconds played.

    It starts when a listener comes. The timestamps follow the recording's time, and so show its gaps.
    """
    for option, value in (("--speed", speed), ("--switch", switch)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} must be a number above 0, not {value:g}.")
    with ExitStack() as stack:
        channels, first = _open(paths[0], options, None, stack)
        signals, sfreq = (
            [first, *(_open(path, options, channels, stack)[1] for path in paths[1:])],
            first.sfreq,
        )
        for path, signal in zip(paths, signals, strict=True):
            if signal.sfreq != sfreq:
                raise InputError(
                    f"{path} has {signal.sfreq:g} Hz, and {paths[0]} {sfreq:g}. Play them separately."
                )
        outlet = _outlet(name, "EEG", channels, sfreq, "microvolts")
        log.info(
            "The stream %s (%s at %g Hz) waits for a listener. Ctrl-C ends.", name, " ".join(channels), sfreq
        )
        played, size = 0.0, max(1, round(min(_CHUNK_SECONDS * speed, 5) * sfreq))
        try:
            while not outlet.wait_for_consumers(0.2):
                pass
            start = library().local_clock()
            for lost, samples in _in_turns(signals, size, loop, switch):
                stamps = start + played + lost + np.arange(samples.shape[1]) / sfreq
                played += lost + samples.shape[1] / sfreq
                time.sleep(max(0.0, start + played / speed - library().local_clock()))
                outlet.push_chunk(np.array(samples.T, np.float32, order="C"), stamps.tolist())
            _linger(outlet)
        except KeyboardInterrupt:
            pass
    return played


def _in_turns(
    signals: list[Recording], size: int, loop: bool, switch: float | None
) -> Iterator[tuple[float, np.ndarray]]:
    """Chunks of at most `size` samples, each with the seconds that its recording lacks before it."""
    places = [(0, signal.segments[0].first) for signal in signals]  # each one's segment and sample
    for turn in cycle(range(len(signals))):
        signal, (segment, position) = signals[turn], places[turn]
        left = math.inf if switch is None else max(1, round(switch * signal.sfreq))
        while left:
            first, stop, begins = signal.segments[segment]
            lost = 0.0
            if position == stop:
                if segment + 1 < len(signal.segments):
                    segment += 1
                    lost = signal.segments[segment].time - begins - (stop - first) / signal.sfreq
                elif switch is None:
                    segment, position = 0, signal.segments[0].first
                    break
                elif loop:
                    segment = 0
                else:
                    return
                position, stop, _ = signal.segments[segment]
            n = int(min(size, left, stop - position))
            yield lost, signal.read(position, position + n)
            position, left = position + n, left - n
        places[turn] = segment, position
        if switch is None and not loop and turn == len(signals) - 1:
            return


def _open(
    path: str, options: ReadOptions, channels: list[str] | None, stack: ExitStack
) -> tuple[list[str], Recording]:
    from raytl.extraction.plan import complete

    url = files.absolute(path)
    with files.blame(url):
        if not files.is_file(url):
            raise InputError(f"{path} is not a file. Name one or more recordings.")
        entry = complete(recordings.entry_for(url, posixpath.basename(url), options))
        reader = reader_for(entry.format)
        if channels is None:  # a dead electrode is played too, as a headset would send it
            header = reader.header(entry, options)
            channels = [c for c in dict.fromkeys(header.channels) if c in header.eeg or is_scalp_position(c)]
        request = Request(options, Layout(channels, [], [], True, False), labelled=False)
        trials: Any = reader.trials(entry, request)
        trial = next(stack.enter_context(closing(trials)), None) if channels else None
        if not isinstance(trial, SignalTrial) or not trial.recording.duration:
            raise InputError(f"{path} holds no EEG signal to play.")
    return channels, trial.recording


def _outlet(name: str, kind: str, channels: Sequence[str], sfreq: float, unit: str) -> Any:
    if not name.strip():
        raise InputError("An LSL stream needs a name.")
    lsl = library()
    info = lsl.StreamInfo(name, kind, len(channels), sfreq, "float32", f"raytl-{name}")
    described = info.desc().append_child("channels")
    for label in channels:
        channel = described.append_child("channel").append_child_value("label", label)
        channel.append_child_value("type", kind).append_child_value("unit", unit)
    return lsl.StreamOutlet(info)


def _linger(outlet: Any) -> None:
    deadline = time.monotonic() + _LINGER_SECONDS
    while outlet.have_consumers() and time.monotonic() < deadline:
        time.sleep(0.02)
