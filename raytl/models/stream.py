"""Labelling windows, of a file or of a live signal."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.baseline import Baselines
from raytl.features.quality.faults import ADVICE, WORDS, Fault, describe, fault_in
from raytl.features.quality.imputer import most_lost
from raytl.features.quality.limits import Limits
from raytl.features.quality.monitor import without_confidence
from raytl.features.quality.tally import Tally
from raytl.features.reference import flat_reference
from raytl.features.stream import MeasuringStream
from raytl.methods.contract.personal import Session
from raytl.models.inputs import Inputs

log = logging.getLogger(__name__)


class _Labelled(NamedTuple):
    time: np.ndarray  # (n,) each window's start in seconds
    label: np.ndarray  # (n,)
    proba: np.ndarray  # (n, n_classes), in the order of `Model.classes`


class Predictions(_Labelled):
    """One entry per window. It unpacks into `time`, `label` and `proba`.

    Attributes
    ----------
    quality : (n,) str
        "ok", or the faults with their channels, as in "flat: TP9; blink: AF7 AF8".
    channel_quality : (n, n_channels) str
        "ok", "unused" or the fault, in the order of `Model.channels`.
    """

    quality: np.ndarray
    _faults: np.ndarray  # (n, n_channels)
    _used: np.ndarray

    @cached_property
    def channel_quality(self) -> np.ndarray:
        """Its words take 44 times the memory of their codes, so they are made on demand."""
        return np.where(self._used, WORDS[self._faults], "unused")

    def _replace(self, /, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


@dataclass(frozen=True)
class Labeller:
    """Turns a session's answers into predictions, and counts their faults."""

    session: Session
    classes: np.ndarray
    used: np.ndarray
    doubts: bool  # flagged windows lose their confidence; a personal model of format 1 keeps it
    tally: Tally

    def __call__(self, windows: Windows) -> tuple[Predictions, np.ndarray]:
        """The predictions, and each window's faults by channel."""
        return self.predictions(self.session.push(windows))

    def predictions(self, answers: Windows) -> tuple[Predictions, np.ndarray]:
        """The same, from the answers that a session has given."""
        channels = self.tally.channels
        faults = answers.arrays.get("faults", np.zeros((0, len(self.used)), np.uint8))
        proba = without_confidence(answers.arrays["proba"], np.logical_and(faults.any(axis=1), self.doubts))
        result = Predictions(answers.time, self.classes[answers.y], proba)
        result.quality = describe(faults, channels)
        result._faults, result._used = faults[:, : len(channels)], self.used[: len(channels)]
        self.tally.add(faults)
        return result, faults

    def report(self) -> None:
        """Log the quality of all windows so far."""
        tally, worrying = self.tally, self.tally.worrying
        text = f"Signal quality: {tally}"
        if worrying and not self.doubts:
            text += " This personal model is from an earlier raytl, so flagged windows keep their confidence."
            text += " Calibrate again to change that."
        elif worrying:
            text += self.way_out(worrying[0], tally.culprits(worrying[0]))
        log.log(logging.WARNING if worrying else logging.INFO, "%s", text)

    def way_out(self, fault: int, where: np.ndarray) -> str:
        """The advice to leave out the channels at these positions, where that would help."""
        few = len(where) + (~self.used).sum() <= most_lost(len(self.used))
        if not (self.doubts and few and Fault.HUM <= fault < Fault.OFF):
            return ""
        return f" Or go on with --without {','.join(self.tally.channels[i] for i in where)}."


class Stream:
    """Labels a live signal. Get one from `Model.stream`."""

    def __init__(
        self,
        labeller: Labeller,
        features: MeasuringStream,
        rows: Sequence[int],
        n_rows: int,
        limits: Limits | None,
        inputs: Inputs,
        baselines: Baselines | None,
    ) -> None:
        self._inputs, self._baselines, self._reference_said = inputs, baselines, False
        self._labeller, self._features, self._rows, self._n_rows = labeller, features, list(rows), n_rows
        self._limits = (
            limits  # only where the model cannot impute, and so drops the windows that lack a channel
        )
        self._said, self._last = np.zeros((len(Fault), features.n_channels), bool), -math.inf
        self._nothing = labeller(features.nothing)[0]

    def push(self, samples: ArrayLike) -> Predictions:
        """Take (n_channels, n_samples) in microvolts, and label the windows that they complete."""
        try:
            chunk = np.asarray(samples)
        except ValueError:
            raise InputError("samples must have one row for each channel, all of one length.") from None
        if not chunk.size:
            return self._nothing
        if chunk.ndim != 2 or len(chunk) != self._n_rows:
            turned = " Transpose them." * (chunk.ndim == 2 and chunk.shape[1] == self._n_rows)
            raise InputError(
                f"samples must have shape ({self._n_rows} channels, n), but have {chunk.shape}.{turned}"
            )
        windows, whole = self._features.measure(chunk[self._rows])
        if not len(windows.time):
            return self._nothing
        self._last = windows.time[-1]
        if self._features.flat_reference.any() and not self._reference_said:
            self._reference_said = True
            log.warning(
                "%s", flat_reference(list(compress(self._inputs.electrodes, self._features.flat_reference)))
            )
        if self._baselines:
            windows = self._relative(windows.with_arrays(whole=whole), self._baselines)
        if self._limits and not whole.all():
            faults = self._limits.faults(windows.arrays["quality"][~whole], self._labeller.used)
            self._labeller.tally.add(faults)
            self._warn(windows.time[~whole], faults)
            windows = windows[whole]
        predictions, faults = self._labeller(windows)
        self._warn(windows.time, faults)
        return predictions

    def take_baseline(self, seconds: float) -> None:
        """Take the next `seconds` as a new baseline, if the model has one. They get no labels."""
        if self._baselines is None:
            raise InputError("This model's features are not relative to a baseline, so it takes none.")
        now = self._features.time
        self._baselines.spans.append((now, now + self._inputs.checked_rest(seconds)))

    def _relative(self, windows: Windows, baselines: Baselines) -> Windows:
        said, windows = baselines.n_early, baselines.push(windows, self._inputs.recipe.window)
        unserved = baselines.latest is None or not baselines.given
        if baselines.n_early and not said and unserved:
            self._inputs.without_own_baseline("the stream's windows")
        return windows

    def gap(self, time: float) -> None:
        """Say that samples were lost, and that the next lies at `time` seconds. No window spans the gap."""
        if not (math.isfinite(time) and time > self._last):
            after = f" after the last window's start, {self._last:g} s" * math.isfinite(self._last)
            raise InputError(f"time must be a finite number of seconds{after}, but is {time:g}.")
        self._features.restart(time)

    def report(self) -> None:
        """Log a summary of the signal's quality so far."""
        self._labeller.report()

    def _warn(self, time: np.ndarray, faults: np.ndarray) -> None:
        """Say once of each channel that it has failed, since a caller may never read the quality."""
        for fault in np.unique(faults[faults >= Fault.CLIPPED]):
            fresh = (faults == fault) & ~self._said[fault]
            if (where := np.flatnonzero(fresh.any(axis=0))).size:
                self._said[fault, where] = True
                log.warning(
                    "At %g s, %s. %s%s",
                    time[fresh.any(axis=1).argmax()],
                    fault_in(fault, where, self._labeller.tally.channels),
                    ADVICE[Fault(fault)],
                    self._labeller.way_out(fault, where),
                )
