import os
import sys
from collections import Counter
from typing import Annotated

from typer import Argument, Option

from raytl.cli.options.live import Electrodes
from raytl.cli.options.reading import Files
from raytl.errors import InputError

STANDARD_OUTPUT = "-"

Baseline = Annotated[
    str | None,
    Option(
        metavar="FILE|SECONDS",
        help="If the model has a baseline: a recording of rest, or the signal's first seconds of rest.",
    ),
]


def predict(
    model: Annotated[
        str, Argument(metavar="MODEL|PERSONAL", help="From `raytl train` or `raytl calibrate`.")
    ],
    recording: Annotated[str, Argument(metavar="RECORDING", help="The file to label, or a folder of them.")],
    out: Annotated[
        str,
        Option(
            metavar="FILE.csv",
            help="One row per window: time, label, probabilities and quality. `-` is standard output.",
        ),
    ],
    causal: Annotated[
        bool, Option("--causal", help="Smooth without looking ahead, as a live stream does.")
    ] = False,
    baseline: Baseline = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace FILE.csv if it exists.")] = False,
    *,
    electrodes: Electrodes,
    files: Files,
) -> None:
    """Label a recording, or each one in a folder, window by window."""
    from raytl.models import load_model
    from raytl.models.table import csv_header, csv_rows
    from raytl.storage.files import Location

    inside = _recordings_in(recording, out)
    if out != STANDARD_OUTPUT:
        check_out(out, overwrite, *(inside.values() if inside else [recording]), baseline)
    loaded = load_model(model)
    without = electrodes.left_out(loaded.channels)
    options = {
        "causal": causal,
        "without": without,
        "baseline": file_or_seconds(baseline),
        **files.settings(),
    }
    results = {name: loaded.predict(file, **options) for name, file in (inside or {"": recording}).items()}
    table = csv_header(loaded.classes, *["file"] * bool(inside))
    table += b"".join(csv_rows(result, *[name] * bool(inside)) for name, result in results.items())
    if out == STANDARD_OUTPUT:
        sys.stdout.write(table.decode())
        return
    Location.of(out).write(table)
    for name, result in results.items():
        passed = Counter(result.label[result.quality == "ok"].tolist())
        print(f"{name or out}: {shares(passed, len(result.label))}")


def _recordings_in(where: str, out: str) -> dict[str, str]:
    """The recordings of a folder, by their paths within it. Nothing, if `where` is one recording."""
    from raytl.common.naming import listed, natural_key
    from raytl.readers import files, recordings
    from raytl.storage.files import Location
    from raytl.storage.folders import HEADER

    folder = files.absolute(where)
    with files.blame(where):
        if not files.is_folder(folder) or files.suffix(folder) == files.BUNDLE:
            return {}
        listing = files.list_files(folder)
    if HEADER in listing:
        raise InputError(f"{where} is an output of raytl, and no recording. For a store, use `raytl score`.")
    if out != STANDARD_OUTPUT and Location.of(out).url.startswith(os.path.join(Location.of(where).url, "")):
        raise InputError(
            f"{out} lies inside {where}, where it would be taken for a recording. Choose another --out."
        )
    if not (names := [name for name in listing if recordings.is_recording(name, listing)]):
        raise InputError(f"{where} holds no recording, only {listed(list(listing), 5)}.")
    return {name: listing[name] for name in sorted(names, key=natural_key)}


def file_or_seconds(text: str | None) -> str | float | None:
    """The value of --baseline."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def check_out(out: str, overwrite: bool, *recordings: str | None) -> None:
    """Refuse to replace a file unasked, and to replace the recording or a model at all."""
    from raytl.readers.files import is_folder
    from raytl.storage.cache import SUFFIX
    from raytl.storage.files import Location
    from raytl.storage.folders import HEADER

    file = Location.of(out)
    if is_folder(file.url):
        raise InputError(f"{out} is a folder. Give --out the name of a file, such as predictions.csv.")
    if not file.exists():
        return
    for recording in filter(None, recordings):
        if any(file.is_same_file(Location.of(part)) for part in _files_of(recording)):
            raise InputError(f"{out} exists, and holds the recording {recording}. Choose another --out.")
    name = os.path.basename(os.path.realpath(file.url) if file.is_local else file.url).lower()
    if name == HEADER or name.endswith(SUFFIX):
        raise InputError(f"{out} exists, and is part of a saved model, store or run. Choose another --out.")
    if not overwrite:
        raise InputError(
            f"{out} exists. Choose another --out, or replace earlier predictions with --overwrite."
        )


def _files_of(recording: str) -> list[str]:
    """A recording may lie in several files, as BrainVision's and BIDS's do."""
    from raytl.extraction.plan import complete
    from raytl.readers.files import absolute
    from raytl.readers.options import ReadOptions
    from raytl.readers.recordings import entry_for

    try:
        entry = complete(entry_for(absolute(recording), recording, ReadOptions()))
    except InputError:  # reading it will say why
        return [recording]
    return [recording, entry.url, *entry.sidecars]


def shares(passed: Counter[str], n_windows: int) -> str:
    """How the windows divide among the labels of those that passed, and the flagged."""
    counts = [*passed.most_common(), ("flagged", n_windows - passed.total())]
    parts = ", ".join(f"{label} {n / n_windows:.0%}" for label, n in counts if n)
    return f"{n_windows} windows" + f" ({parts})" * bool(parts)
