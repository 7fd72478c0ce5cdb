"""Sweeps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from raytl.evaluation.statistics import estimate
from raytl.report.blocks import Picture
from raytl.report.facts.sweeps import Place, Sweep
from raytl.report.figures.canvas import (
    DASHED,
    MARKERS,
    colour,
    finish,
    legend_below,
    name_ticks,
    panel,
    short,
)

_AXES = {
    "calibration": "Calibration windows per class",
    "calibration_trials": "Calibration trials per class",
    "source_windows": "Source windows",
}


def sweep(found: Sweep, metric: str, chance: float) -> Picture:
    """`metric` is `scores`, the balanced accuracy, or `auc`."""
    ax, points, auc = panel(3.6, 2.0), found.points, metric == "auc"
    x, handles, ends = np.arange(len(points)), [], (-0.5, len(points) - 0.5)
    hollow = np.array([point["within_trial"] for point in points], bool)
    for i, method in enumerate(found.notes):
        each = [
            estimate(s.values()) if (s := found.scores((method, j), metric)) else None for j in x.tolist()
        ]
        means, margins = 100 * np.array([(e.mean, e.margin or 0) if e else (np.nan, 0) for e in each]).T
        at = x + 0.3 * ((i + 0.5) / len(found.notes) - 0.5)
        style: dict[str, Any] = {"color": colour(i), "marker": MARKERS[i % len(MARKERS)], "mew": 0.9}
        ax.vlines(
            at, np.maximum(0, means - margins), np.minimum(100, means + margins), colour(i), lw=0.7, alpha=0.6
        )
        handles += ax.plot(at, means, linestyle="-" * found.ordered, **style)
        ax.plot(at[hollow], means[hollow], linestyle="", mfc="white", **style)
    labels = [f"{short(method)} ({note})" for method, note in found.notes.items()]
    for i, entry in enumerate(found.against, len(found.notes)):
        if (level := entry.summary.mean("auc" if auc else "balanced_accuracy")) is not None:
            handles += ax.plot(ends, [100 * level] * 2, color=colour(i), linestyle=":")
            labels.append(f"{short(entry.name)} in the main table ({entry.note})")
    ax.plot(ends, [50 if auc else 100 * chance] * 2, **DASHED)
    name_ticks(ax.xaxis, [found.value(i) for i in x.tolist()], 3.6, 22)
    ax.set(xlim=ends, ylabel="AUC (%)" if auc else "Balanced accuracy (%)")
    ax.set_xlabel(_AXES.get(found.name, short(found.setting, 50)))
    if found.name == "calibration" and all(point.get("calibration_seconds") for point in points):
        name_ticks(ax.xaxis, [f"{point['calibration_seconds']:.3g}" for point in points], 3.6, 20)
        ax.set_xlabel("Seconds of calibration per class")
    ax.grid(axis="y")
    legend_below(ax, handles, labels, 1, _under_ticks(ax))
    note = "mean and 95% interval · dashed: chance" + " · hollow: within-trial" * bool(hollow.any())
    name = f"sweep-{found.title.removeprefix('Sweep of ')}{'-auc' * auc}"
    return finish(ax, name, found.title, [*filter(None, [found.fixed]), note])


def single_sources(found: Sweep, place: Place) -> Picture:
    """Each subject's score with the best and the average source alone, beside the main table's methods."""
    method, note = short(place[0]), found.notes[place[0]]
    best = found.scores(place, "best_source")
    series = {
        f"{method}, best source, picked with test labels ({note})": best,
        f"{method}, mean of single sources ({note})": found.scores(place),
        **{f"{short(entry.name)} in the main table ({entry.note})": entry.scores for entry in found.against},
    }
    width = float(np.clip(0.17 * len(best), 3.6, 6))
    ax, handles = panel(width, 2.0), []
    for i, scores in enumerate(series.values()):
        at = np.arange(len(best)) + 0.5 * ((i + 0.5) / len(series) - 0.5)
        values = [100 * scores.get(subject, np.nan) for subject in best]
        style: dict[str, Any] = {"color": colour(i), "marker": MARKERS[i % len(MARKERS)], "mew": 0.9}
        handles += ax.plot(at, values, linestyle="", mfc=colour(i) if i else "white", **style)
    name_ticks(ax.xaxis, list(best), width)
    ax.set(xlim=(-0.5, len(best) - 0.5), xlabel="Target", ylabel="Balanced accuracy (%)")
    ax.grid(axis="y")
    legend_below(ax, handles, list(series), 1, _under_ticks(ax))
    where = [f"{found.setting} = {found.heading(place[1])}", *filter(None, [found.fixed])]
    return finish(ax, f"best-source-{place[0]}", f"Best single source of {method}", [" · ".join(where)])


def _under_ticks(ax: Axes) -> float:
    """The inches that the labels of the x axis take, slanted or not."""
    heights = (
        len(text.get_text()) * np.sin(np.radians(text.get_rotation())) for text in ax.get_xticklabels()
    )
    return 0.42 + 0.06 * float(max(heights))
