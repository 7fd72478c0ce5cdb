import os
import shlex
import sys
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from raytl.cli import options as o
from raytl.cli.live import open_new
from raytl.cli.options.live import Electrodes, Guide, Source
from raytl.cli.options.reading import Files, Labels
from raytl.errors import InputError, RaytlError

if TYPE_CHECKING:
    from raytl.models import Model


def calibrate(
    model: Annotated[
        str, Argument(metavar="MODEL", help="A model from `raytl train`, or a personal model to add to.")
    ],
    out: Annotated[str, Option(metavar="PERSONAL", help="The personal model to write.")],
    recordings: Annotated[
        str | None,
        Argument(
            metavar="INPUT",
            help="Labelled recordings of the new person. With --lsl, a new CSV file to keep the signal in.",
        ),
    ] = None,
    calibration: Annotated[
        int | None,
        Option(help="Use only this many windows of each class's first trial. Default: all windows."),
    ] = None,
    calibration_trials: Annotated[
        int | None, Option(help="Take the windows from this many of each class's first trials.")
    ] = None,
    unlabelled: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="An unlabelled recording to learn from; may be repeated."),
    ] = None,
    add_to: Annotated[
        str | None, Option(metavar="PERSONAL", help="Also use the calibration of this personal model.")
    ] = None,
    keep_windows: Annotated[
        bool,
        Option(help="Keep the calibration windows, which --add-to needs. Leave them out to share the model."),
    ] = True,
    overwrite: o.Overwrite = False,
    *,
    electrodes: Electrodes,
    source: Source,
    guide: Guide,
    files: Files,
    labels: Labels,
) -> None:
    """Adapt a model to a new person, from a few labelled recordings or from a headset."""
    from raytl.models import load_model
    from raytl.models.verdict import verdict_lines
    from raytl.storage.files import Location
    from raytl.storage.model import check_free

    if recordings is None and source.lsl is None:
        raise InputError("Name the labelled recordings as INPUT, or a headset's stream with --lsl NAME.")
    loaded, earlier = load_model(model), load_model(add_to) if add_to else None
    without, read = electrodes.left_out(loaded.channels), files.settings() | labels.settings()
    if source.lsl is not None:
        check_free(Location.of(out), "personal", overwrite)
        recordings = recordings or _unused_name(out)
        read = _guided(loaded, earlier, without, source, guide, files, recordings, out)
    personal = loaded.calibrate(
        recordings,
        calibration=calibration,
        calibration_trials=calibration_trials,
        unlabelled=unlabelled or (),
        without=without,
        add_to=earlier,
        **read,
    )
    personal.save(out, overwrite=overwrite, keep_windows=keep_windows)
    details = personal.details
    if summary := details.get("summary"):
        print(summary)
    if chosen := details.get("chosen_sources"):
        scores = ", ".join(f"{name} ({details['source_scores'][name]:.0%})" for name in chosen)
        print(f"Chosen sources, with their accuracy on the calibration: {scores}")
    print(*verdict_lines(personal.verdict), sep="\n")
    use = f"--lsl {shlex.quote(source.lsl)}" if source.lsl else "RECORDING --out FILE.csv"
    print(f"Next: raytl {'live' if source.lsl else 'predict'} {shlex.quote(out)} {use}")


def _unused_name(out: str) -> str:
    stem, number = os.path.expanduser(out).rstrip("/\\"), 1
    while os.path.exists(name := f"{stem}-recording-{number}.csv"):
        number += 1
    return name


def _guided(
    model: "Model",
    earlier: "Model | None",
    without: list[str],
    source: Source,
    guide: Guide,
    files: Files,
    path: str,
    out: str,
) -> dict[str, Any]:
    """Record to `path`, and return the options that read it."""
    from raytl.models.lsl.guide import Schedule, record, watched

    schedule = Schedule.of(model, guide.rounds, guide.block, guide.pause)
    schedule.check(model, earlier)
    if not path.lower().endswith(".csv") or os.path.exists(os.path.expanduser(path)):
        raise InputError(f"With --lsl, INPUT is where the recording is kept, and {path} is no new .csv file.")

    def say(text: str) -> None:  # with the bell, for those whose eyes are closed
        print("\a" * sys.stdout.isatty() + text, flush=True)

    kept = f"The recording is kept in {path}, which `raytl calibrate` reads with --events all."
    with closing(source.headset(files.unit, files.sfreq)) as headset:
        pieces = watched(headset.pieces(schedule.duration), model, headset.sfreq, headset.channels, without)
        with open_new(path) as file:
            print(f"{schedule.n_blocks} blocks, {schedule.duration:g} s in all. Follow the prompts.")
            try:
                record(pieces, headset.sfreq, headset.channels, model._inputs.electrodes, schedule, file, say)
            except KeyboardInterrupt:
                raise RaytlError(f"Interrupted, so {out} was not written. {kept}") from None
    if (short := schedule.duration - headset.clock.time) > schedule.seconds:
        raise RaytlError(f"The stream stopped {short:.0f} s early, so {out} was not written. {kept}")
    print(f"Done. The recording is in {path}.")
    return {"events": [], "sfreq": headset.sfreq, "unit": "uV"}
