"""Scores and gains per subject, and how the classes were told apart."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from raytl.evaluation.statistics import estimate
from raytl.evaluation.summary import UNLABELLED_CALIBRATION
from raytl.report.blocks import Picture
from raytl.report.facts.folds import FALSE_POSITIVES
from raytl.report.facts.ranking import Entry, Findings
from raytl.report.figures.canvas import (
    COLOURS,
    DASHED,
    GREY,
    INK,
    class_name,
    colour,
    finish,
    finish_method,
    heat,
    legend_below,
    name_rows,
    name_ticks,
    panel,
)
from raytl.report.phrases import count, percent

_USES = ("calibration", "calibration + unlabelled", "unlabelled", UNLABELLED_CALIBRATION, "none")
_TINTS = dict(zip(_USES, (COLOURS[0], COLOURS[2], COLOURS[1], COLOURS[3], GREY), strict=True))


def scores(findings: Findings) -> Picture:
    title = f"Scores of {count(len(findings.subjects), 'subject')}"
    return ranked(findings.entries, findings.chance, "scores", title)


def ranked(entries: Sequence[Entry], chance: float | None, name: str, title: str) -> Picture:
    """Each subject's score. Entries that differ in their `chance` level have None."""
    ax = _strips(entries, [entry.scores.values() for entry in entries], chance, 3.2)
    ax.set(xlim=(max(-2, ax.get_xlim()[0]), 102), xlabel="Balanced accuracy (%)")
    if chance is not None:
        ax.text(100 * chance, -0.55, "chance", ha="center", size=6.5, color=GREY)
    return finish(ax, name, title, _notes(entries))


def gains(baseline: Entry, gained: dict[Entry, dict[str, float]]) -> Picture:
    ax = _strips(list(gained), [gaps.values() for gaps in gained.values()], 0, 2.7, "+")
    ax.set_xlabel("Gain in balanced accuracy (points)")
    notes = [f"baseline's {baseline.note}", *_notes(list(gained))]
    return finish(ax, f"gain-over-{baseline.name}", f"Gain over {baseline.name}", notes)


def _notes(entries: Sequence[Entry]) -> list[str]:
    marks = dict.fromkeys(mark for entry in entries for mark in entry.marks if mark != "seen by search")
    return [
        " · ".join(["subjects, mean and 95% interval", *marks]),
        "under each name: the target data that it used",
    ]


def _strips(
    entries: Sequence[Entry],
    values: Sequence[Collection[float]],
    level: float | None,
    width: float,
    sign: str = "",
) -> Axes:
    ax = panel(width, 0.32 * len(entries) + 0.1)
    name_rows(ax, entries)
    if level is not None:
        ax.plot([100 * level] * 2, ax.get_ylim(), **DASHED)
    for i, (entry, row) in enumerate(zip(entries, values, strict=True)):
        mean, n = estimate(row), len(row)
        spread = (np.arange(n) * 0.618 + 0.5) % 1 - 0.5  # by the golden ratio, so that neighbours part
        size, tint = (4.4 if n < 10 else 3.4 if n <= 40 else 2), _TINTS[entry.summary.target_data]
        ax.plot(100 * np.sort(list(row)), i + 0.6 * spread, "o", color=tint, alpha=0.55, ms=size, mew=0)
        if mean.margin is not None:
            ends = np.clip([mean.mean - mean.margin, mean.mean + mean.margin], -1 if sign else 0, 1)
            ax.plot(100 * ends, [i, i], color=INK, solid_capstyle="butt")
        ax.plot(100 * mean.mean, i, "D", color=INK, ms=5, mec="white", mew=0.7)
        ax.text(
            1 + 0.42 / width,
            i,
            percent(mean.mean, sign),
            ha="right",
            va="center",
            transform=ax.get_yaxis_transform(),
        )
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.grid(axis="x")
    return ax


def confusion(entry: Entry, recall: np.ndarray, classes: list[str]) -> Picture:
    side = max(1.55, 0.25 * min(len(classes), 12))
    ax = panel(side, side)
    heat(ax, recall, "Blues", 0, 1)
    for (i, j), share in np.ndenumerate(recall if len(classes) <= 12 else np.empty((0, 0))):
        if np.isfinite(share):
            ink = "white" if share > 0.6 else INK
            ax.text(j, i, f"{100 * share:.0f}", ha="center", va="center", color=ink, in_layout=False)
    name_ticks(ax.xaxis, classes, side)
    name_ticks(ax.yaxis, classes, side)
    ax.set(xlabel="Predicted class", ylabel="True class")
    return finish_method(ax, "confusion", entry)


def roc(entry: Entry, curves: np.ndarray, classes: list[str]) -> Picture:
    ax = panel(1.55, 1.55)
    ax.plot([0, 1], [0, 1], **DASHED)
    shown = [k for k, curve in enumerate(curves) if np.isfinite(curve).all()]
    lines = [
        ax.plot(np.append(0, FALSE_POSITIVES), np.append(0, curves[k]), color=colour(k), clip_on=False)[0]
        for k in shown
    ]
    ticks = [0, 0.5, 1]
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=ticks, yticks=ticks)
    ax.set(xlabel="False positive rate", ylabel="True positive rate")
    ax.text(1, 0.04, f"AUC {percent(entry.summary.mean('auc'))}%", ha="right", size=7)
    labels = [class_name(classes[k]) for k in shown]
    legend_below(ax, lines, labels, 2 if len(labels) in (2, 4) or max(map(len, labels)) > 8 else 3)
    return finish_method(ax, "roc", entry)
