"""A run's scores per subject and per method. Sessions, sources and seeds are averaged within a subject."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean, median, stdev
from typing import Any

import numpy as np

from raytl.evaluation.metrics import calibration_error
from raytl.storage.run import Row, Run, input_of, marks_of

METRICS = ("balanced_accuracy", "accuracy", "macro_f1", "auc")
TRIAL_METRIC = "trial_balanced_accuracy"

UNLABELLED_CALIBRATION = "calibration without labels"

_TARGET_DATA = {
    (False, False): "none",
    (True, False): "calibration",
    (False, True): "unlabelled",
    (True, True): "calibration + unlabelled",
}


@dataclass(frozen=True)
class MethodSummary:
    """One method's scores, subject by subject."""

    method: str
    input: str  # what it read of each window
    target_data: str  # what it used of the target, in words
    by_subject: dict[str, dict[str, float]]  # metric -> subject -> score
    n_missing: int  # folds that failed or have not run
    seen_by_search: list[str]  # targets whose labels helped to choose the parameters
    seconds: float  # per fold
    marks: list[str]  # what biases these scores optimistically
    ece: float | None  # the expected calibration error of all test windows together
    p_permutation: float | None  # against chance, uncorrected

    def mean(self, metric: str = "balanced_accuracy") -> float | None:
        return fmean(self.by_subject[metric].values()) if self.by_subject[metric] else None

    def spread(self, metric: str = "balanced_accuracy") -> float | None:
        """The standard deviation over subjects."""
        return stdev(self.by_subject[metric].values()) if len(self.by_subject[metric]) > 1 else None


def by_subject(rows: list[Row], column: str) -> dict[str, float]:
    """Each target's mean of a column, over the rows that have a value."""
    values = defaultdict(list)
    for row in rows:
        if row.get(column) is not None:
            values[row["target"]].append(row[column])
    return {subject: fmean(scores) for subject, scores in values.items()}


def summarise(run: Run) -> list[MethodSummary]:
    """One summary per method, in the order in which they were asked for."""
    methods, summaries = run.header["settings"]["methods"], []
    for method in methods:
        rows = [row for row in run.rows if row["method"] == method]
        use = any(row["uses_labels"] for row in rows), any(row["uses_unlabelled"] for row in rows)
        blind = not any(use) and any(row["uses_calibration"] for row in rows)
        bins = [row["reliability"] for row in rows if "reliability" in row]
        summaries.append(
            MethodSummary(
                method,
                input_of(run.header, method),
                (UNLABELLED_CALIBRATION if blind else _TARGET_DATA[use]) if rows else "",
                {metric: by_subject(rows, metric) for metric in (*METRICS, TRIAL_METRIC, "brier", "control")},
                run.n_planned // len(methods) - len(rows),
                list(dict.fromkeys(row["target"] for row in rows if row["seen_by_search"])),
                fmean(row["seconds"] for row in rows) if rows else 0.0,
                marks_of(run.header, rows),
                calibration_error(np.sum(bins, axis=0)) if bins else None,
                run.p_permutation.get(method),
            )
        )
    return summaries


def chance(run: Run) -> float:
    """The chance level of the balanced accuracy."""
    return fmean(by_subject(run.rows, "chance").values()) if run.rows else 1 / len(run.header["classes"])


def skipped_by_reason(run: Run) -> dict[str, list[str]]:
    """The targets that could not be scored. A reason is the rest of a sentence about one of them."""
    sessions, reasons = len({row["session"] for row in [*run.rows, *run.skipped]}) > 1, defaultdict(list)
    for row in run.skipped:
        reasons[row["reason"]].append(row["target"] + f"/{row['session']}" * sessions)
    return reasons


def calibration_text(settings: dict[str, Any]) -> str:
    """How much calibration a run had, in a few words."""
    n, n_trials = settings["calibration"], settings["calibration_trials"]
    if n_trials and not n:
        return f"{n_trials} calibration trial(s) per class"
    return f"{n} calibration windows per class" + f" from {n_trials} trial(s)" * bool(n_trials)


def calibration_curves(run: Run) -> dict[str, list[tuple[float, dict[str, float]]]]:
    """For each method, its points: the calibration per class, and each subject's balanced accuracy.

    The calibration is in seconds, or in windows where the store has no clock. A point that some fold
    lacks is left out, so that all points are means over the same people.
    """
    curves: dict[str, list[tuple[float, dict[str, float]]]] = {}
    for method in run.header["settings"]["methods"] if run.header["settings"].get("curve") else ():
        rows, found = [row for row in run.rows if row["method"] == method and "curve" in row], {}
        for points in filter(all, zip(*(row["curve"] for row in rows), strict=True)):
            paired = list(zip(rows, points, strict=True))
            amount = median(n / row["n_classes"] if time is None else time for row, (n, time, _) in paired)
            found[amount] = by_subject([row | {"score": point[2]} for row, point in paired], "score")
        if found:
            curves[method] = list(found.items())
    return curves


def class_counts(run: Run) -> tuple[list[str], list[list[str]]]:
    """The headings and rows of a table of each subject's trials and windows in each class."""
    counts, headings = run.header["store"]["counts"], [*run.header["classes"]]
    headings += ["no class"] * any(own[""][0] for own in counts.values())
    cells = {name: [f"{n} ({windows})" for n, windows in own.values()] for name, own in counts.items()}
    return ["subject", *headings], [[name, *own[: len(headings)]] for name, own in cells.items()]
