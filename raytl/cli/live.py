import io
import logging
import math
import os
import shutil
import sys
from collections import Counter
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, TextIO

from typer import Argument, Option

from raytl.cli.options.live import Electrodes, Source
from raytl.cli.output import print_table
from raytl.cli.predict import STANDARD_OUTPUT, Baseline, check_out, file_or_seconds, shares
from raytl.errors import InputError, RaytlError

if TYPE_CHECKING:
    from raytl.models import Model, Predictions

_ALL_SHOWN = 8  # with more channels than this, only those with a fault are shown

log = logging.getLogger(__name__)


def live(
    personal: Annotated[str | None, Argument(metavar="PERSONAL", help="From `raytl calibrate`.")] = None,
    seconds: Annotated[float | None, Option(help="Stop after this much signal. Default: at Ctrl-C.")] = None,
    out: Annotated[
        str | None, Option(metavar="FILE.csv", help="Write the rows of `predict --causal`; `-` prints them.")
    ] = None,
    publish: Annotated[str | None, Option(metavar="NAME", help="Send the results as an LSL stream.")] = None,
    unit: Annotated[str | None, Option(help="uV, mV or V, if the stream states none or a wrong one.")] = None,
    sfreq: Annotated[
        float | None, Option(help="The sampling rate in Hz, if the stream states none or a wrong one.")
    ] = None,
    baseline: Baseline = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace FILE.csv if it exists.")] = False,
    *,
    source: Source,
    electrodes: Electrodes,
) -> None:
    """Label a headset's LSL stream as it arrives. Without --lsl, list the streams."""
    if source.lsl is None:
        return _list_streams()
    from raytl.models import load_model
    from raytl.models.lsl.outlets import Publisher
    from raytl.models.table import csv_header, csv_rows

    if personal is None:
        raise InputError("Name the model too: raytl live PERSONAL --lsl NAME.")
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--seconds must be a number above 0, not {seconds:g}.")
    if publish == source.lsl:
        raise InputError("--publish needs another name than the headset's stream has.")
    if out not in (None, STANDARD_OUTPUT):
        check_out(out or "", overwrite, baseline)
    model, passed, n_windows = load_model(personal), Counter[str](), 0
    with ExitStack() as stack:
        publisher = (
            None if publish is None else stack.enter_context(closing(Publisher(publish, model.classes)))
        )
        headset = stack.enter_context(closing(source.headset(unit, sfreq, from_now=False)))
        without, rest = electrodes.left_out(model.channels), file_or_seconds(baseline)
        stream = model.stream(headset.sfreq, headset.channels, without=without, baseline=rest)
        file = None if out in (None, STANDARD_OUTPUT) else stack.enter_context(open_new(out or ""))
        screen = sys.stderr if out == STANDARD_OUTPUT else sys.stdout

        def write(lines: bytes) -> None:  # whole lines in one call, so that an interruption cuts none
            if file:
                file.write(lines)
            elif out:
                print(lines.decode(), end="", flush=True)

        write(csv_header(model.classes))
        log.info("Listening to %s at %g Hz. Ctrl-C ends.", headset.name, headset.sfreq)
        if isinstance(rest, float):
            log.info("Rest for %g s: that is the baseline, and labels follow it.", rest)
        with suppress(KeyboardInterrupt):
            for piece in headset.pieces(seconds):
                if piece.after_gap:
                    stream.gap(piece.time)
                if len((result := stream.push(piece.samples)).time):
                    write(csv_rows(result))
                    n_windows += len(result.time)
                    passed.update(result.label[result.quality == "ok"].tolist())
                    if publisher:
                        publisher.send(result)
                    _show(result, model, screen)
    if screen.isatty():
        print(file=screen)
    if headset.clock.n_gaps:
        log.warning("%.2f s of signal were lost, in %d gap(s).", headset.clock.lost, headset.clock.n_gaps)
    if not n_windows:
        raise RaytlError(
            f"The stream {headset.name} gave no window to label. Check that the headset is sending."
        )
    stream.report()
    print(f"{out if file else headset.name}: {shares(passed, n_windows)}", file=screen)


class _GrowingFile(io.FileIO):
    """Each write is kept whole or not at all, so that a full disk cuts no row."""

    def write(self, data: Any, /) -> int:
        done = 0
        try:
            while done < len(data):
                done += super().write(data[done:])
        except OSError as error:
            with suppress(OSError):  # a pipe or a device cannot be shortened
                self.truncate(self.tell() - done)
            raise RaytlError(
                f"Cannot write {self.name!s}: {error.strerror}. The rows so far are kept. Free some space, "
                "or choose another place."
            ) from None
        return done


def open_new(path: str) -> BinaryIO:
    """A local file that grows while a stream lasts."""
    if "://" in path:
        raise InputError(f"{path} would be written bit by bit, so it must be a local file.")
    path = os.path.abspath(os.path.expanduser(path))
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        return _GrowingFile(path, "w")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _list_streams() -> None:
    from raytl.models.lsl.inlet import find_streams

    if not (streams := find_streams()):
        print("No LSL stream was found. Start the headset's program, or try `raytl replay RECORDING`.")
        return
    rows = [
        [s.name, s.type, str(s.n_channels), f"{s.sfreq:g}" if s.sfreq else "-", s.host, s.source]
        for s in streams
    ]
    print_table(["name", "type", "channels", "Hz", "host", "source id"], rows, left=(0, 1, 4, 5))
    print("Next: raytl live PERSONAL --lsl NAME")


def _show(result: "Predictions", model: "Model", screen: TextIO) -> None:
    """One line for each window. A terminal has one line that changes, and warnings push it down."""
    width = max(map(len, model.classes)) + 1
    for i in range(len(result.time))[-1 if screen.isatty() else 0 :]:
        states = list(zip(model.channels, result.channel_quality[i], strict=True))
        shown = [f"{name} {state}" for name, state in states if state != "ok" or len(states) <= _ALL_SHOWN]
        if len(shown) < len(states):
            shown.insert(0, f"{len(states) - len(shown)} ok")
        if result.quality[i] != "ok" and ":" not in result.quality[i]:  # a fault of the whole headset
            shown = [result.quality[i]]
        label = result.label[i] + "?" * (result.quality[i] != "ok")
        odds = " ".join(f"{name} {p:.2f}" for name, p in zip(model.classes, result.proba[i], strict=True))
        line = f"{result.time[i]:6.1f} s  {label:{width}} | {odds} | {', '.join(shown)}"
        if screen.isatty() and len(line) < shutil.get_terminal_size().columns:
            print(f"\x1b[K{line}", end="\r", file=screen, flush=True)
        else:
            print(line, file=screen, flush=True)
