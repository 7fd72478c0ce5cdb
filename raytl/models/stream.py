"""Labelling windows, of a file or of a live signal."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.packed import pack
from raytl.errors import InputError
from raytl.features.quality.faults import ADVICE, WORDS, Fault, describe, fault_in
from raytl.features.quality.tally import Tally
from raytl.features.smoothing import CausalSmoother, stages
from raytl.features.stream import MeasuringStream
from raytl.methods.contract.personal import Personal
from raytl.models.repair import most_lost
from raytl.models.watch import Judged, Watch

# A flagged window keeps this much of its classifier's opinion, so that its label is still the likeliest.
_DOUBTED = 1e-3

Smoother = Callable[[np.ndarray], np.ndarray]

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
    channel_quality: np.ndarray

    def _replace(self, /, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


@dataclass(frozen=True)
class Labeller:
    """Turns judged windows into predictions, and counts their faults."""

    personal: Personal
    used: np.ndarray
    doubts: bool  # flagged windows lose their confidence; a personal model of format 1 keeps it
    tally: Tally
    past: list[np.ndarray] = field(default_factory=list)  # the last rows, for a classifier of runs

    def __call__(self, time: np.ndarray, judged: Judged, before: Smoother, after: Smoother) -> Predictions:
        rows, told = judged.rows.copy(), ~judged.blank
        rows[told] = before(rows[told])
        proba = self._proba(rows, told)
        proba[told] = after(proba[told])
        result = Predictions(time, self.personal.classes_[proba.argmax(axis=1)], proba)
        if self.doubts:
            flagged = judged.faults.any(axis=1)
            proba[flagged] = (1 - _DOUBTED) / proba.shape[1] + _DOUBTED * proba[flagged]
        self.tally.add(judged.faults)
        result.quality = describe(judged.faults, self.tally.channels)
        result.channel_quality = np.where(self.used, WORDS[judged.faults], "unused")[
            :, : len(self.tally.channels)
        ]
        return result

    def _proba(self, rows: np.ndarray, told: np.ndarray) -> np.ndarray:
        """A run goes on from one call to the next, and passes over the windows that tell nothing."""
        if (length := self.personal.predictor.run_length) == 1:
            return self.personal.predict_proba(rows)
        proba = np.empty((len(rows), len(self.personal.labels)))
        proba[~told] = self.personal.predict_proba(rows[~told])
        joined = np.vstack([*self.past, rows[told]])
        proba[told] = self.personal.predict_proba(joined)[len(self.past) :]
        self.past[:] = joined[1 - length :]
        return proba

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
        watch: Watch,
        features: MeasuringStream,
        smoothing: str,
        rows: Sequence[int],
        n_rows: int,
    ) -> None:
        self._labeller, self._watch, self._features = labeller, watch, features
        self._before, after = map(CausalSmoother, stages(smoothing))
        self._after: Smoother = after.push if after.spec != "none" else np.asarray
        self._rows, self._n_rows = list(rows), n_rows
        self._said = np.zeros((len(Fault), len(rows)), bool)
        none = np.zeros((0, len(rows)), np.uint8)
        empty = Judged(np.empty((0, features.n_columns), np.float32), none, np.empty(0, bool))
        self._nothing = labeller(np.empty(0), empty, np.asarray, np.asarray)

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
        judged = self._watch.judge(pack(windows.arrays), windows.arrays["quality"], self._labeller.used)
        self._warn(windows.time, judged.faults)
        if not self._watch.filler:
            self._labeller.tally.add(judged.faults[~whole])
            windows, judged = windows[whole], Judged(*(part[whole] for part in judged))
        return self._labeller(windows.time, judged, self._before.push, self._after)

    def gap(self, time: float) -> None:
        """Say that samples were lost, and that the next lies at `time` seconds. No window spans the gap."""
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
