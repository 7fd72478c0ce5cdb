"""A search's scores against its parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from raytl.report.blocks import Picture
from raytl.report.facts.search import parameters, ranked
from raytl.report.facts.sweeps import is_number
from raytl.report.figures.canvas import (
    COLOURS,
    DASHED,
    GREY,
    INK,
    Scale,
    colour_bar,
    finish,
    heat,
    legend_below,
    name_ticks,
    panel,
    short,
)
from raytl.report.phrases import value_text

_COMPLETE: dict[str, Any] = {"marker": "o", "color": COLOURS[0], "ms": 3, "linestyle": ""}
_CHOSEN: dict[str, Any] = {
    "marker": "*",
    "color": COLOURS[1],
    "ms": 9,
    "mec": INK,
    "mew": 0.4,
    "linestyle": "",
}
_STOPPED: dict[str, Any] = {"marker": "x", "color": GREY, "ms": 3, "mew": 0.7, "linestyle": ""}


def scores(method: str, result: Mapping[str, Any], notes: Sequence[str], columns: int = 2) -> Picture:
    """Each trial's score against its number, and against each parameter.

    A stopped trial saw other folds than the rest, so it has no place on their scale, and lies on the floor.
    """
    trials, names = [t for t in result["trials"] if t["score"] is not None], parameters(result)
    complete = np.array([trial["status"] == "complete" for trial in trials])
    chosen = np.array([trial["number"] == result["chosen"] for trial in trials])
    y = 100 * np.array([trial["score"] for trial in trials])
    usual = result["defaults"] and not trials[0]["number"]
    first, axes = panel(1.3, 1.1), [("trial", [trial["number"] for trial in trials])]
    axes += [(name, [trial["params"].get(name) for trial in trials]) for name in names]
    pad = max(0.5, 0.1 * float(np.ptp(y[complete])))
    low, high = y[complete].min() - 2 * pad, y[complete].max() + pad
    y[~complete] = low + pad / 2
    for i, (name, values) in enumerate(axes):
        row, column = divmod(i, columns)
        ax = first.figure.add_axes((1.15 * column, -1.5 * row, 1, 1)) if i else first
        x = _places(ax, "x", values, logarithmic=bool(i))
        if usual:
            ax.axhline(y[0], **DASHED)
        for rows, mark in ((complete, _COMPLETE), (~complete, _STOPPED), (chosen, _CHOSEN)):
            ax.plot(x[rows], y[rows], **mark)
        ax.margins(0.1)
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelleft=not column)
        ax.set(xlabel=short(name, 20), ylabel="" if column else "Score (%)", ylim=(low, high))
        ax.grid(axis="y")
    kinds = {"complete": _COMPLETE, "chosen": _CHOSEN}
    kinds |= {"stopped early (no score)": _STOPPED} if not complete.all() else {}
    kinds |= {"defaults": DASHED} if usual else {}
    handles = [Line2D([], [], **mark) for mark in kinds.values()]
    legend_below(first, handles, list(kinds), columns, 0.42 + 1.65 * (len(names) // columns))
    return finish(first, f"search-{method}", f"Search of {method}", notes)


def surface(method: str, result: Mapping[str, Any], across: str, up: str) -> Picture | None:
    """The complete trials' scores over two numeric parameters: cells for a grid, else points."""
    best: dict[tuple[float, float], float] = defaultdict(float)
    for trial in ranked(result):
        if all(map(is_number, at := (trial["params"].get(across), trial["params"].get(up)))):
            best[at] = max(best[at], 100 * trial["score"])
    xs, ys = (sorted({at[i] for at in best}) for i in (0, 1))
    if min(len(xs), len(ys)) < 2:
        return None
    ax, values = panel(2.4, 2.2), np.array(list(best.values()))
    if 2 * len(best) > len(xs) * len(ys):
        cells = np.array([[best.get((x, y), np.nan) for x in xs] for y in ys])
        scale = heat(ax, cells, "viridis", values.min(), values.max())
        name_ticks(ax.xaxis, [value_text(x) for x in xs], 1.2 if len(xs) > 10 else 2.4)
        name_ticks(ax.yaxis, [value_text(y) for y in ys], 2.2)
        ax.invert_yaxis()
        x, y = (np.searchsorted(ticks, [at[i] for at in best]) for i, ticks in enumerate((xs, ys)))
    else:
        scale = Scale("viridis", values.min() - 1e-3, values.max() + 1e-3)
        x, y = (_places(ax, axis, [at[i] for at in best]) for i, axis in enumerate("xy"))
        ax.scatter(x[::-1], y[::-1], 45, scale.colours(values[::-1]), edgecolors=INK, linewidths=0.3)
        ax.margins(0.1)
    ax.plot(x[0], y[0], "*", ms=6, color="white", mec=INK, mew=0.5)
    colour_bar(ax, scale, "Score (%)")
    ax.set(xlabel=short(across), ylabel=short(up))
    more = ["each at its best other parameters"] * (len(parameters(result)) > 2)
    title = f"{across} and {up}"
    return finish(ax, f"surface-{across}-{up}", title, [f"{method} · star: highest", *more])


def _places(ax: Axes, which: str, values: Sequence[Any], logarithmic: bool = True) -> np.ndarray:
    """Where values lie on an axis, whose ticks it sets. Among numbers, a default of None has no place."""
    axis, numbers = getattr(ax, f"{which}axis"), [value for value in values if value is not None]
    if not (numbers and all(map(is_number, numbers))) or None in values[1:]:
        names, places = np.unique([value_text(value) for value in values], return_inverse=True)
        axis.set_ticks(range(len(names)), [short(text, max(4, 22 // len(names))) for text in names])
        return places
    places = np.array(values, float)
    if logarithmic and min(numbers) > 0 and max(numbers) > 30 * min(numbers):
        axis.set(major_locator=MaxNLocator(3, integer=True), major_formatter=lambda at, _: f"{10**at:.3g}")
        return np.log10(places)
    axis.set_major_locator(MaxNLocator(3, integer=all(isinstance(value, int) for value in numbers)))
    return places
