"""One effect in each data set, and combined."""

from collections.abc import Sequence

from raytl.report.blocks import Picture
from raytl.report.facts.runs import Effect
from raytl.report.figures.canvas import COLOURS, DASHED, INK, finish, panel, short
from raytl.report.phrases import number, p_value

_TITLE = 36  # a longer title is shortened, so a note repeats it


def forest(effect: Effect, marks: Sequence[str]) -> Picture:
    *rows, combined = every = list(effect.rows())
    ax = panel(2.2, 0.26 * len(every) + 0.1)
    ax.axvline(0, **DASHED)
    for i, row in enumerate(rows):
        ax.plot([row["low"], row["high"]], [i, i], color=COLOURS[0])
        ax.plot(row["effect_size"], i, "s", color=COLOURS[0])
    x = [combined[key] for key in ("low", "effect_size", "high", "effect_size")]
    ax.fill(x, [len(rows) + dy for dy in (0, 0.28, 0, -0.28)], color=INK)
    for i, row in enumerate(every):
        ax.text(1.04, i, number(row["effect_size"]), va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(every)), [f"{short(row['data_set'])} (n = {row['n_subjects']})" for row in every])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(len(every) - 0.5, -0.5), xlabel="Effect size (Cohen's dz)")
    pair = f"{effect.method} against {effect.against}"
    notes = [pair] * (len(pair) > _TITLE) + [" · ".join([f"corrected {p_value(effect.p, True)}", *marks])]
    return finish(ax, f"forest-{effect.method}-{effect.against}", pair, notes)
