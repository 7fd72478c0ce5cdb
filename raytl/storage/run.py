"""Runs: a header with the settings, one record per method and fold, and the scores."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from raytl.errors import InputError
from raytl.storage.cache import DiskCache
from raytl.storage.files import Location
from raytl.storage.folders import HEADER, read_header
from raytl.storage.migrations import upgraded_row
from raytl.storage.records import read_record

Row = dict[str, Any]

STUDY_FILE = "study.yaml"
TEMPORARY = "raytl-temporary-"  # begins the name of a folder that goes with its Python object

COLUMNS = (
    "method", "target", "session", "source", "seed", "accuracy", "balanced_accuracy", "macro_f1", "auc",
    "n_test", "n_calibration", "seconds", "chance", "uses_labels", "uses_unlabelled", "split",
    "seen_by_search", "record", "marks", "live", "smooth", "ece", "brier", "n_trials", "interval_low",
    "interval_high", "control", "calibration_seconds", "delay", "n_changes", "n_changes_missed",
    "versions", "input", "trial_balanced_accuracy", "trial_accuracy", "n_classes",
)  # fmt: skip


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A CSV file in which no name can run as a spreadsheet formula, while -1 stays -1."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky and not re.fullmatch(r"[+-]?\d+(\.\d+)?", value) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in [header, *rows])
    return text.getvalue().encode()


def is_temporary(url: str) -> bool:
    """Whether this is a folder that nobody named."""
    return _name(url).startswith(TEMPORARY)


def _name(url: str) -> str:
    return re.split(r"[/\\]", url.rstrip("/"))[-1]


def folds_in(run: Location) -> DiskCache:
    """The fold records of a run."""
    return DiskCache(run / "folds")


def marks_of(header: Mapping[str, Any], rows: Sequence[Row]) -> list[str]:
    """What biases the scores in these rows of a run optimistically. The marks go wherever the scores do."""
    marks = {
        "within-trial": any(row["split"] == "within-trial" and row["uses_calibration"] for row in rows),
        "trial-smoothed": header["settings"]["smooth"].startswith("trial:"),
        "pre-smoothed": header["store"]["layout"]["smoothed"],
        "seen by search": any(row["seen_by_search"] for row in rows),
    }
    return [mark for mark, applies in marks.items() if applies]


def input_of(header: Mapping[str, Any], method: str) -> str:
    """What a method of a run read of each window."""
    return " + ".join(header["inputs"][method])


def write_results(
    run: Location,
    header: Mapping[str, Any],
    rows: list[Row],
    failures: list[Row],
    skipped: list[Row],
    n_planned: int,
    p_permutation: Mapping[str, float] = {},
) -> None:
    """Write `results.json`, which finishes the run, and `scores.csv`."""
    results = {"id": header["id"], "n_planned": n_planned, "rows": rows, "failures": failures}
    (run / "results.json").write_json(results | {"skipped": skipped, "p_permutation": dict(p_permutation)})
    (run / "scores.csv").write(scores_csv(header, rows))


def score_rows(header: Mapping[str, Any], rows: Sequence[Row]) -> list[list[Any]]:
    """The values of `COLUMNS` for each method and fold. What a fold does not have is None."""
    marked = (
        row | {"marks": "; ".join(marks_of(header, [row])), "input": input_of(header, row["method"])}
        for row in rows
    )
    return [[row.get(name) for name in COLUMNS] for row in marked]


def scores_csv(header: Mapping[str, Any], rows: Sequence[Row]) -> bytes:
    """The content of `scores.csv`."""
    return csv_bytes(COLUMNS, score_rows(header, rows))


def clear_results(run: Location, keep: set[str]) -> None:
    """Delete all that was derived from earlier settings, except the fold records in `keep`."""
    for name in (
        "results.json",
        "scores.csv",
        "extras.json",
        "report.html",
        "table.csv",
        "table.tex",
        "tests.csv",
        "importance.csv",
        "references.bib",
        STUDY_FILE,
        "figures",
    ):
        (run / name).remove()
    folds = folds_in(run)
    for key in folds.keys() - keep:
        folds.file(key).remove()


def write_extras(run: Location, extras: Mapping[str, Any]) -> None:
    """Attach a study's sweeps, searches and published figures, for the report."""
    (run / "extras.json").write_json(extras)


def read_extras(run: Location) -> dict[str, Any]:
    """What `write_extras` attached, if anything."""
    return dict(file.read_json()) if (file := run / "extras.json").exists() else {}


@dataclass(frozen=True)
class Run:
    """A run's settings and scores. Predictions are loaded on request."""

    location: Location
    header: dict[str, Any]
    rows: list[Row]
    failures: list[Row]
    n_planned: int
    extras: dict[str, Any]
    skipped: Sequence[Row] = ()  # targets that could not be scored, each with its `reason`
    p_permutation: Mapping[str, float] = field(default_factory=dict)  # by method

    @property
    def origins(self) -> list[str]:
        """The inputs that its store was extracted from. Arrays have none, nor have formats 1 and 2."""
        return list(self.header["store"].get("origins", ()))

    @property
    def data_name(self) -> str:
        """The name of its store, or else of its input or of itself."""
        store = self.header["store"]["location"]
        places = [*self.origins, store] if _name(store) == "store" else [store, *self.origins]
        return next((_name(url) for url in [*places, self.location.url] if not is_temporary(url)), "data")

    def fold(self, row: Row) -> dict[str, Any]:
        """The record behind a row: predictions, and what the method chose."""
        return read_record(folds_in(self.location).file(row["record"]))

    def study_file(self) -> str | None:
        """The study that repeats this run. Formats 1 and 2 have none."""
        file = self.location / STUDY_FILE
        return file.read().decode() if file.exists() else None

    def write_report(self, name: str, data: bytes) -> Location:
        """Save one of the files that the report makes."""
        (self.location / name).write(data)
        return self.location / name


def open_run(where: str | Location) -> Run:
    """Open a run, or the main run of a study."""
    location = Location.of(where)
    if not (location / HEADER).exists() and (location / "run" / HEADER).exists():
        location = location / "run"
    header = read_header(location, "run")
    file = location / "results.json"
    results = file.read_json() if file.exists() else {}
    if results.get("id") != header["id"]:
        raise InputError(
            f"{location} is unfinished, with {len(folds_in(location).keys())} folds saved. "
            f"Run its command again to finish it: {header['command']}"
        )
    more = read_extras(location)
    rows = [upgraded_row(row, header) for row in results["rows"]]
    later = {key: results[key] for key in ("skipped", "p_permutation") if key in results}
    return Run(location, header, rows, results["failures"], results["n_planned"], more, **later)
