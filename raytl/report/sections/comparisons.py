"""Methods against each other, and against the baselines subject by subject."""

from collections.abc import Iterator

from raytl.evaluation import permutation
from raytl.evaluation.statistics import ALPHA, Estimate
from raytl.report import phrases
from raytl.report.blocks import Block, Cell, Folded, Gallery, Table
from raytl.report.facts.ranking import Entry, Findings, gains
from raytl.report.facts.tables import against_chance, statistics_of
from raytl.report.figures import scores
from raytl.report.phrases import p_value
from raytl.storage.run import Row, Run

HEADINGS = ("Difference", "95% interval", "Won / tied / lost", "Effect size", "t", "t-test p", "Wilcoxon p")

_OPEN_NAMES = 100  # a table that names more subjects is folded away
_SPACE = "\N{NO-BREAK SPACE}"


def tests(findings: Findings) -> Iterator[Block]:
    if not findings.pairs or len(findings.subjects) < 2:
        return
    yield _anova(findings)
    rows = [[*pair, *statistic_cells(found)] for pair, found in statistics_of(findings.pairs).items()]
    headings, best = ["Method", "Against", *HEADINGS], findings.entries[0]
    caption = (
        "Two-sided paired tests of balanced accuracy over subjects, on the folds that both methods have. "
        f"{correction(phrases.count(len(rows), 'pair'))} Also saved as tests.csv."
    )
    yield Table(headings, [row for row in rows if row[0] is best], 2, caption)
    if rest := [row for row in rows if row[0] is not best]:
        yield Folded(f"Other pairs ({len(rest)})", Table(headings, rest, 2))


def chance_tests(run: Run, findings: Findings) -> Iterator[Block]:
    if not (permuted := bool(run.p_permutation)) and len(findings.subjects) < 2:
        return
    rows = [
        [entry, *statistic_cells(found), *[_p_cell(found, "p_permutation")] * permuted]
        for entry, found in against_chance(findings).items()
    ]
    caption = (
        f"Each subject's balanced accuracy less the chance level, {phrases.percent(findings.chance)}%. "
        + correction(phrases.count(len(rows), "method"))
    )
    yield Table(["Method", *HEADINGS, *["Permutation p"] * permuted], rows, caption=caption)
    if permuted:
        yield f"{permutation.DESCRIPTION} It drew {run.header['settings']['permutations']:,} permutations."


def correction(family: str) -> str:
    """What a caption has to say of `statistic_cells`."""
    return (
        f"The p-values have Holm's correction for {family}, and bold is below 0.05. The intervals are not "
        "corrected. The effect size is Cohen's dz."
    )


def statistic_cells(found: Row) -> list[str | Cell]:
    """The cells under `HEADINGS`, from what `statistics_of` gives."""
    margin = None if found["high"] is None else found["high"] - found["difference"]
    return [
        phrases.percent(found["difference"], "+"),
        phrases.interval(Estimate(found["n_subjects"], found["difference"], margin), "+"),
        f"{found['wins']} / {found['n_subjects'] - found['wins'] - found['losses']} / {found['losses']}",
        *(phrases.number(found[key]) for key in ("effect_size", "t")),
        *(_p_cell(found, key) for key in ("p_t", "p_wilcoxon")),
    ]


def _p_cell(found: Row, key: str) -> Cell:
    raw, p = found[key], found[f"{key}_holm"]
    under = f"uncorrected {p_value(raw)}" * (p_value(raw) != p_value(p))
    return Cell(p_value(p), p is not None and p < ALPHA, under=under)


def _anova(findings: Findings) -> str:
    if (found := findings.anova) is None:
        return "No ANOVA: it needs two methods and two subjects, and differences that vary between subjects."
    return (
        f"Repeated-measures ANOVA of {found.df[0] + 1} methods on {found.n} subjects: F({found.df[0]}, "
        f"{found.df[1]}) = {found.F:.2f}, {p_value(found.p, True)} with the Greenhouse-Geisser correction "
        f"(ε = {found.epsilon:.2f}), partial η² = {found.partial_eta_squared:.2f}."
    )


def losses(findings: Findings) -> Iterator[Block]:
    transferring = [entry for entry in findings.entries if entry not in findings.baselines]
    if transferring and not findings.baselines:
        yield "This run has no baseline to compare with. Add pooled or calibration-only to its methods."
    gained = {
        baseline: found
        for baseline in findings.baselines
        if (found := {e: gaps for e in transferring if _fair(e, baseline) and (gaps := gains(e, baseline))})
    }
    yield Gallery(
        [scores.gains(baseline, found) for baseline, found in gained.items()],
        "A subject left of the dashed line did worse with transfer than without. Only methods that had "
        "the calibration's labels are set against a baseline that had them.",
    )
    for baseline, found in gained.items():
        rows = [[entry, *_worse(gaps)] for entry, gaps in found.items()]
        caption = f"Against {baseline.name} ({baseline.note}). A small loss in one subject may be noise."
        table = Table(["Method", "Got worse", f"Who, and points below {baseline.name}"], rows, 3, caption)
        long = sum(gap < 0 for gaps in found.values() for gap in gaps.values()) > _OPEN_NAMES
        yield Folded(f"Who did worse than with {baseline.name}", table) if long else table


def _worse(gaps: dict[str, float]) -> tuple[str, str]:
    worse = [
        f"{subject}{_SPACE}({phrases.percent(gap, digits=1 + (gap > -0.0005))})"
        for subject, gap in gaps.items()
        if gap < 0
    ]
    return f"{len(worse)}{_SPACE}of{_SPACE}{len(gaps)}", ", ".join(worse) or "nobody"


def _fair(entry: Entry, baseline: Entry) -> bool:
    return any(row["uses_labels"] for row in entry.rows) or not any(
        row["uses_labels"] for row in baseline.rows
    )
