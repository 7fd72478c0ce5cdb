"""Several runs as one HTML page, with their tables as CSV."""

from collections.abc import Iterator

from raytl.evaluation.statistics import TIE
from raytl.evaluation.summary import TRIAL_METRIC
from raytl.report import exports
from raytl.report.blocks import Block, Cell, Folded, Gallery, Picture, Table, folded_if_long
from raytl.report.facts.runs import COLUMNS, DataSet, RunComparison, chance_of
from raytl.report.facts.tables import CHANCE, statistics_of
from raytl.report.figures import scores
from raytl.report.figures.canvas import styled
from raytl.report.figures.forest import forest
from raytl.report.page import file_names, render
from raytl.report.phrases import NONE, count, interval, listed, number, p_value, percent, setting_text
from raytl.report.sections.comparisons import HEADINGS, correction, statistic_cells
from raytl.storage.comparison import write_comparison
from raytl.storage.files import Location

_MOST_FORESTS = 12


def write_comparison_page(found: RunComparison, folder: Location) -> Location:
    """Write `report.html`, its figures and the tables into this folder. Return the page."""
    sections: dict[str, list[Block]] = {}
    with styled():
        strips = [_strips(data) for data in found.data_sets]
        forests = [forest(e, _marks(found, list(e.tests))) for e in found.effects[:_MOST_FORESTS]]
    several = len(found.data_sets) > 1
    if several:
        sections["Over the data sets"] = list(_effects(found, forests))
    for data, picture in zip(found.data_sets, strips, strict=True):
        gallery = [Gallery([picture], "Each subject's balanced accuracy.")] * several
        sections[f"Data set {data.name}"] = [_scores(data), *gallery, *_pairs(data)]
    sections["What differs"] = [_differences(found)]
    names, n_runs = file_names([*strips, *forests]), sum(len(data.runs) for data in found.data_sets)
    page = render(
        title=f"comparison of {n_runs} runs",
        settings=None,
        headline=headline(found),
        best=[],
        answer=[grouping(data) for data in found.data_sets],
        caveats=found.caveats,
        opening=None if several else strips[0],
        sections=sections,
        files=names,
    )
    files = {f"{name}.csv": exports.rows_csv(COLUMNS[name], rows) for name, rows in found.tables().items()}
    return write_comparison(folder, page, files | {f"figures/{n}.svg": p.svg for p, n in names.items()})


def headline(found: RunComparison) -> str:
    """The comparison in one sentence."""
    if len(found.data_sets) > 1:
        pairs = [effect for effect in found.effects if effect.against != CHANCE]
        start, n = f"Over {len(found.data_sets)} data sets", sum(e.significant for e in pairs)
        if not pairs:
            return f"{start}, no pair of methods can be compared in more than one."
        if len(pairs) == 1:
            verdict = "is significantly" if n else "is not shown to be"
            return f"{start}, {pairs[0].method} {verdict} better than {pairs[0].against}."
        return f"{start}, a significant difference is found in {n} of {len(pairs)} pairs of methods."
    (data,) = found.data_sets
    best, *others = data.entries
    score = f"{percent(best.score.mean)}% balanced accuracy"
    if tied := [entry.name for entry in others if best.score.mean - entry.score.mean < TIE]:
        return f"{listed([best.name, *tied])} tie for the best mean, {score}."
    clear = all(data.pairs[best, entry].wins for entry in others)
    verdict = "and its lead is unlikely to be chance" if clear else "but it is not shown to beat every other"
    return f"{best.name} has the best mean, {score}, {verdict}."


def grouping(data: DataSet) -> str:
    """Which runs were taken for the same people."""
    subjects, runs = count(len(data.subjects), "subject"), listed(list(data.runs))
    if len(data.runs) == 1:
        return f"Data set {data.name} has the run {runs}, with {subjects}."
    return f"Data set {data.name} has the runs {runs}, which are paired over the {subjects} that they share."


def _strips(data: DataSet) -> Picture:
    chance, *others = {round(chance_of(entry), 9) for entry in data.entries}
    return scores.ranked(list(data.entries), None if others else chance, f"scores-{data.name}", data.name)


def _marks(found: RunComparison, names: list[str]) -> list[str]:
    entries = ((data.name, entry) for data in found.data_sets if data.name in names for entry in data.entries)
    return list(dict.fromkeys(f"{name}: {mark}" for name, entry in entries for mark in entry.marks))


def _scores(data: DataSet) -> Table:
    headings = ["Method", "Balanced accuracy", "SD", "95% interval", "By trial", "Chance level"]
    rows = [
        [
            entry,
            Cell(percent(entry.score.mean), strong=True),
            percent(entry.summary.spread()),
            interval(entry.score),
            percent(entry.summary.mean(TRIAL_METRIC)),
            percent(chance_of(entry)),
        ]
        for entry in data.entries
    ]
    caption = (
        f"Means over {count(len(data.subjects), 'subject')}, in percent. “By trial” gives each trial one "
        "label, and so uses the trials' ends. Also saved as table.csv."
    )
    return Table(headings, rows, caption=caption)


def _pairs(data: DataSet) -> Iterator[Block]:
    if rows := [[*pair, *statistic_cells(row)] for pair, row in statistics_of(data.pairs).items()]:
        caption = (
            f"Two-sided paired tests of balanced accuracy. {correction(count(len(rows), 'pair'))} "
            "Also saved as tests.csv."
        )
        table = Table(["Method", "Against", *HEADINGS], rows, 2, caption)
        yield Folded(f"Paired tests ({len(rows)})", table) if len(rows) > _MOST_FORESTS else table


def _differences(found: RunComparison) -> Block:
    if not found.differences:
        return "The runs have the same settings."
    runs = [label for data in found.data_sets for label in data.runs]
    rows = [
        [setting, *(setting_text(values[run]) if run in values else NONE for run in runs)]
        for setting, values in found.differences.items()
    ]
    table = Table(["Setting", *runs], rows, 1 + len(runs), "Also saved as differences.csv.")
    return folded_if_long(f"All {len(rows)} settings", table)


def _effects(found: RunComparison, forests: list[Picture]) -> Iterator[Block]:
    if not found.effects:
        yield "No effect can be combined. That needs a method with several subjects in two of the data sets."
        return
    rows = [
        [
            effect.method,
            effect.against,
            listed(list(effect.tests)),
            number(size := effect.combined.effect),
            f"{number(size - effect.combined.margin)} to {number(size + effect.combined.margin)}",
            Cell(p_value(effect.p), effect.significant),
        ]
        for effect in found.effects
    ]
    caption = (
        "The effect size is the mean of the data sets' Cohen's dz, each weighted by the root of its number "
        "of subjects. The p-value joins their signed-rank tests by Stouffer's method, with Holm's correction "
        "for this table. Both describe these data sets, and need not hold for another. Also saved as "
        "effects.csv."
    )
    headings = ["Method", "Against", "Data sets", "Effect size", "95% interval", "p"]
    yield folded_if_long(f"All {len(rows)} effects", Table(headings, rows, 3, caption))
    shown = f" The first {len(forests)} are drawn." * (len(forests) < len(rows))
    yield Gallery(
        forests, f"Forest plots, with 95% intervals. Right of the line, the first is better.{shown}"
    )
