"""Recording a calibration from a live stream: each class in turn, in short blocks."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from raytl.errors import InputError
from raytl.extraction.electrodes import meter
from raytl.features.quality.faults import ADVICE, Fault, fault_in
from raytl.features.quality.limits import Limits
from raytl.models.lsl.clock import Piece
from raytl.models.model import Model
from raytl.readers.channels import canonical
from raytl.storage.run import csv_bytes

_LASTING = 3  # windows in a row, after which a fault is told

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schedule:
    """Each block is a pause to get ready, and then `seconds` of one class. The classes take turns."""

    classes: Sequence[str]
    rounds: int
    seconds: float
    pause: float

    @classmethod
    def of(cls, model: Model, rounds: int, seconds: float, pause: float) -> "Schedule":
        """For a model whose features are relative to a baseline, each round starts with a block of that."""
        return cls([*filter(None, [model._inputs.recipe.baseline]), *model.classes], rounds, seconds, pause)

    def check(self, model: Model, earlier: Model | None) -> None:
        """Refuse a calibration that could not succeed, before a person sits through it."""
        model._starting_point(earlier)
        window = model._inputs.recipe.window
        if self.rounds < 1:
            raise InputError(f"--rounds must be at least 1, not {self.rounds}.")
        if not window <= self.seconds < math.inf:
            raise InputError(f"--block must be at least one window, {window:g} s, not {self.seconds:g}.")
        if not 0 <= self.pause < math.inf:
            raise InputError(f"--pause must be 0 or more seconds, not {self.pause:g}.")

    @property
    def n_blocks(self) -> int:
        return self.rounds * len(self.classes)

    @property
    def duration(self) -> float:
        return self.n_blocks * (self.pause + self.seconds)

    def steps(self, time: np.ndarray) -> np.ndarray:
        """Twice the number of each moment's block, plus 1 once its pause is over."""
        block, within = np.divmod(time + 1e-6, self.pause + self.seconds)
        return (2 * block + (within >= self.pause)).astype(int)

    def label(self, step: int) -> str:
        return self.classes[step // 2 % len(self.classes)]

    def prompt(self, step: int) -> str:
        place = f"[{step // 2 + 1}/{self.n_blocks}]"
        if step % 2:
            return f"{place} NOW: {self.label(step)}, for {self.seconds:g} s"
        return f"{place} Get ready for: {self.label(step)}"


def watched(
    pieces: Iterable[Piece], model: Model, sfreq: float, channels: Sequence[str], without: Sequence[str]
) -> Iterator[Piece]:
    """The same pieces, with a warning as soon as an electrode fails, while it can still be mended."""
    rows, used = model._find_channels(channels, without)
    stream, limits = meter(model._inputs.recipe, model.channels, sfreq), model._monitor.limits
    limits = Limits.fixed(len(used), limits.gain if limits else 1.0)

    def passed_on() -> Iterator[Piece]:
        runs = np.zeros(len(used), int)
        for piece in pieces:
            if piece.after_gap:
                stream.restart(piece.time)
            for faults in limits.faults(stream.measure(piece.samples[rows])[0].arrays["quality"], used):
                runs = np.where(faults >= Fault.HUM, runs + 1, 0)
                if (where := np.flatnonzero(runs == _LASTING)).size:
                    fault = Fault(faults[where].max())
                    log.warning("%s. %s", fault_in(fault, where, model.channels), ADVICE[fault])
            yield piece

    return passed_on()


def record(
    pieces: Iterable[Piece],
    sfreq: float,
    channels: Sequence[str],
    wanted: Sequence[str],
    schedule: Schedule,
    file: BinaryIO,
    say: Callable[[str], None],
) -> None:
    """Prompt as the signal's time passes, and write the `wanted` channels with a label, empty in a pause."""
    known = {name.casefold() for name in wanted}
    rows = [i for i, name in enumerate(channels) if canonical(name).casefold() in known]
    file.write(csv_bytes(["timestamps", *(channels[i] for i in rows), "label"], []))
    said, ready = -1, 0.0
    for piece in pieces:
        time = piece.time + np.arange(piece.samples.shape[1]) / sfreq
        steps = np.minimum(schedule.steps(time), 2 * schedule.n_blocks - 1).tolist()
        if piece.after_gap and steps[0] // 2 > said // 2:  # the gap swallowed the prompt to get ready
            ready = piece.time + schedule.pause
        for step in dict.fromkeys(steps):
            if step > said:
                say(schedule.prompt(said := step))
        labels = np.where((np.array(steps) % 2 == 1) & (time >= ready), list(map(schedule.label, steps)), "")
        # Through text, since a float32's shortest spelling is half as long as its float64's.
        columns = piece.samples[rows].astype(str).astype(float).tolist()
        lines = list(zip(time.round(6).tolist(), *columns, labels.tolist(), strict=True))
        file.write(csv_bytes(lines[0], lines[1:]))
        file.flush()
