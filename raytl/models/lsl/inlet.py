"""A headset's LSL stream: finding it, understanding it, and following it through interruptions."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError, RaytlError
from raytl.models.lsl import library
from raytl.models.lsl.clock import Clock, Piece
from raytl.readers.channels import is_other_signal
from raytl.readers.stream_info import EEG_TYPES, StreamInfo
from raytl.readers.timing.timeline import Evidence, timeline
from raytl.readers.units import microvolts

SEARCH_SECONDS = 1.0
_POLL_SECONDS = 0.02
_SILENCE_SECONDS = 2.0
_MEASURING_SECONDS = 6.0  # of a stream that states no rate
_CHUNK_VALUES = 2**16
_GAPS_TOLD = 5
_RATE_SLACK = 0.1
_DTYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}  # by LSL's code

log = logging.getLogger(__name__)


class Found(NamedTuple):
    """A stream on the network."""

    name: str
    type: str
    n_channels: int
    sfreq: float
    host: str
    source: str


def find_streams() -> list[Found]:
    """All streams that answer."""
    return sorted(
        Found(
            info.name(),
            info.type(),
            info.channel_count(),
            info.nominal_srate(),
            info.hostname(),
            info.source_id(),
        )
        for info in library().resolve_streams(SEARCH_SECONDS)
    )


class Headset:
    """The EEG stream with this name or source id.

    `unit`, `names` and `sfreq` stand in for what it tells wrongly, or not at all. A stream without a rate is
    first measured for some seconds. With `from_now`, those are left out of its pieces.

    Attributes
    ----------
    sfreq : float
    channels : list of str
        In the order of the rows of every piece, even if the stream comes back in another.
    """

    def __init__(
        self,
        name: str,
        wait: float,
        unit: str | None = None,
        names: Sequence[str] = (),
        sfreq: float | None = None,
        from_now: bool = False,
    ) -> None:
        if unit is not None and microvolts(unit) is None:
            raise InputError(f"--unit must be uV, mV or V, not {unit!r}.")
        for option, value in (("--wait", wait), ("--sfreq", sfreq)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{option} must be a number above 0, not {value:g}.")
        self._lsl, self.name, self._unit, self._names = library(), name, unit, list(names)
        self._inlet: Any = None
        self._own = cast(Any, None)  # the description of the stream that was last listened to
        self._strangers: set[str] = set()  # streams of this name that are known to be another headset's
        self._backlog: list[tuple[np.ndarray, np.ndarray]] = []
        self.channels = list[str]()
        self._find(time.monotonic() + wait)
        self.sfreq = sfreq or self._own.nominal_srate() or self._measure_rate(wait)
        if from_now:
            self._backlog.clear()
        self.clock = Clock(self.sfreq)

    def pieces(self, seconds: float | None = None) -> Iterator[Piece]:
        """The signal as it arrives, up to `seconds` of the stream's time, in which its silences count."""
        heard, silent, limit = time.monotonic(), False, math.inf if seconds is None else seconds
        while self.clock.time < limit - 0.5 / self.sfreq:
            samples, stamps = self._backlog.pop() if self._backlog else self._pull()
            quiet = time.monotonic() - heard
            if len(stamps):
                if silent:
                    log.warning("The stream %s is back.", self.name)
                heard, silent, quiet = time.monotonic(), False, 0.0
            gone = self._inlet is None or quiet > _SILENCE_SECONDS
            measured, pieces = self.clock.rate, self.clock.push(samples, stamps, final=gone)
            if not measured and self.clock.rate and abs(self.clock.rate / self.sfreq - 1) > _RATE_SLACK:
                log.warning(
                    "The stream states %g Hz, but its timestamps give %.0f. If they are right, every band is "
                    "misplaced and so are the labels: give the true rate with --sfreq.",
                    self.sfreq,
                    self.clock.rate,
                )
            for piece in pieces:
                if piece.after_gap and self.clock.n_gaps <= _GAPS_TOLD:
                    log.warning("Samples were lost before %.2f s. No window spans the gap.", piece.time)
                if (n := round(min((limit - piece.time) * self.sfreq, piece.samples.shape[1]))) > 0:
                    yield piece._replace(samples=piece.samples[:, :n])
            if gone:
                if not silent:
                    log.warning("The stream %s has stopped. Waiting for it; Ctrl-C ends.", self.name)
                silent = True
                if self.clock.time + quiet >= limit:
                    return
                if self._reconnect():
                    self.clock.resume(time.monotonic() - heard)
                    heard = time.monotonic()
            elif len(stamps) < len(self._buffer):
                time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        if self._inlet is not None:
            self._inlet.close_stream()
        self._inlet = None

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        stamps = []
        if self._inlet is not None:
            try:
                _, stamps = self._inlet.pull_chunk(0.0, len(self._buffer), self._buffer)
            except self._lsl.util.LostError:
                self.close()
        with np.errstate(over="ignore"):
            samples = (self._buffer[: len(stamps)] * self._scale).T[self._order].astype(np.float32)
        return samples, np.asarray(stamps, float)

    def _search(self) -> list[Any]:
        """Every stream with this name or source id. A headset may send several, which answer in any order."""
        quoted = "concat('', '" + self.name.replace("'", "', \"'\", '") + "')"
        return self._lsl.resolve_bypred(f"(name={quoted} or source_id={quoted})", 2**10, SEARCH_SECONDS)

    def _find(self, deadline: float) -> None:
        while True:
            found = self._search()
            signals = [info for info in found if info.type().lower() in EEG_TYPES] or [
                info for info in found if not info.type() or not is_other_signal(info.type())
            ]
            if len(signals) > 1:
                raise InputError(
                    f"Several LSL streams are named {self.name!r}: {listed(list(map(_origin, signals)))}. "
                    "Give the source id of one to --lsl, or stop the others."
                )
            if signals and self._open(signals[0]):
                return
            if time.monotonic() < deadline:
                continue
            if found and not signals:
                raise InputError(
                    f"The stream {self.name} is no EEG, but {listed(sorted(info.type() for info in found))}. "
                    "Turn on the EEG in the headset's program. `raytl live` lists all streams."
                )
            raise InputError(
                f"No LSL stream is named {self.name!r}. Streams found: "
                f"{listed([other.name for other in find_streams()])}. Start the headset's program, or "
                "`raytl replay`, and check that no firewall blocks it."
            )

    def _reconnect(self) -> bool:
        """Listen to the same headset again, if it is back. A name does not tell whose a stream is."""
        own = self._own
        found = [info for info in self._search() if info.type() == own.type()]
        found = [info for info in found if info.uid() not in self._strangers]
        ours = [info for info in found if info.uid() == own.uid()]
        if not ours and own.source_id():
            restarted = [info for info in found if _origin(info) == _origin(own)]
            ours = restarted if len(restarted) == 1 else []
        for info in found:
            if not any(info is one for one in ours):
                self._strangers.add(info.uid())
                log.warning(
                    "Another stream is named %s (%s). It may be someone else's, so it is not used. If it is "
                    "yours, start again.",
                    info.name(),
                    _origin(info),
                )
        return bool(ours) and (self._inlet is None or ours[0].uid() != own.uid()) and self._open(ours[0])

    def _open(self, info: Any) -> bool:
        # liblsl's own recovery would not notice that a stream came back with its channels in another order.
        inlet = self._lsl.StreamInlet(info, recover=False)
        try:
            self._understand(inlet.info(5.0))
            inlet.open_stream(5.0)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            return False
        self.close()
        self._inlet, self._own = inlet, info
        return True

    def _understand(self, info: Any) -> None:
        about = StreamInfo.parse(info.as_xml())
        if about is None or info.channel_format() not in _DTYPES:
            raise InputError(
                f"The stream {self.name} holds text or has a faulty description, so it is no EEG. "
                "`raytl live` lists the others."
            )
        n = len(about.labels)
        if len(names := self._names or list(about.labels)) != n or not any(names):
            given = f"--names has {len(names)}" if self._names else "does not name them"
            raise InputError(
                f"The stream {self.name} has {n} channels, and {given}. Name all of them in their order, "
                "as in --names TP9,AF7,AF8,TP10."
            )
        if self._own is None:
            self.channels = names
        elif about.sfreq != self._own.nominal_srate() or sorted(names) != sorted(self.channels):
            raise RaytlError(
                f"The stream {self.name} came back with {listed(names)} at {about.sfreq:g} Hz, in place of "
                f"{listed(self.channels)} at {self.sfreq:g} Hz. The rows so far are kept: start again."
            )
        if not (self._unit or any(map(microvolts, about.units))):
            told = listed(sorted(set(filter(None, about.units))))
            log.warning("The stream tells no unit of voltage (%s). Taking uV; if not, give --unit.", told)
        self._scale = about.sizes(self._unit)
        self._order = list(range(n)) if names == self.channels else [names.index(c) for c in self.channels]
        self._buffer = np.empty((max(1, _CHUNK_VALUES // n), n), _DTYPES[info.channel_format()])

    def _measure_rate(self, wait: float) -> float:
        """The rate that the first timestamps give, as it would be found in a file."""
        log.info(
            "The stream %s states no rate, which is now measured for %g s.", self.name, _MEASURING_SECONDS
        )
        parts, patience = [self._pull()], time.monotonic() + wait
        stamps, latest = parts[0][1], patience + _MEASURING_SECONDS
        while time.monotonic() < patience and not (len(stamps) and np.ptp(stamps) >= _MEASURING_SECONDS):
            time.sleep(_POLL_SECONDS)
            parts.append(self._pull())
            stamps = np.r_[stamps, parts[-1][1]]
            if len(parts[-1][1]):
                patience = min(latest, time.monotonic() + _SILENCE_SECONDS)
        sfreq = 0.0
        if len(stamps) > 1 and np.ptp(stamps) >= _MEASURING_SECONDS / 2:
            with suppress(InputError):
                sfreq = timeline(Evidence(len(stamps), stamps - stamps[0], 1.0), None)[0]
        if not sfreq:
            self.close()
            raise InputError(
                f"The stream {self.name} states no rate, and its first {len(stamps)} samples are too few "
                "or too far apart to give one. If it is EEG, name its rate with --sfreq."
            )
        log.warning(
            "The stream states no rate. Its timestamps give %g Hz; if that is wrong, give --sfreq.", sfreq
        )
        self._backlog = [(np.hstack([samples for samples, _ in parts]), stamps)]
        return sfreq


def _origin(info: Any) -> str:
    return f"source id {info.source_id() or 'none'} on {info.hostname()}"
