"""A run's statistical tests as plain rows, for CSV files and DataFrames."""

from collections.abc import Iterator, Mapping
from typing import Any

from raytl.evaluation.statistics import Anova, Estimate, holm
from raytl.report.facts.ranking import Findings, Key, Test
from raytl.report.facts.sweeps import Place, Sweep, sweeps_of
from raytl.storage.run import Row, Run

CHANCE = "chance level"
STATISTICS = (
    "n_subjects", "difference", "low", "high", "effect_size", "wins", "losses", "t", "p_t", "p_t_holm",
    "wilcoxon", "p_wilcoxon", "p_wilcoxon_holm",
)  # fmt: skip
TEST_COLUMNS = ("family", "method", "against", *STATISTICS, "p_permutation", "p_permutation_holm")
ANOVA_COLUMNS = ("factor", "method", "n_subjects", "F", "df1", "df2", "epsilon", "p", "partial_eta_squared")


def ends(value: Estimate) -> Row:
    """The 95% interval, as `low` and `high`."""
    if value.margin is None:
        return {"low": None, "high": None}
    return {"low": value.mean - value.margin, "high": value.mean + value.margin}


def statistics_of(family: Mapping[Key, Test]) -> dict[Key, Row]:
    """The `STATISTICS` of each test. Holm's correction covers the family."""
    ranked = [test.result.wilcoxon for test in family.values()]
    corrected, rows = holm([each.p if each else None for each in ranked]), {}
    for (key, test), wilcoxon, p in zip(family.items(), ranked, corrected, strict=True):
        result, gap = test.result, test.result.difference
        values = (
            *(gap.n, gap.mean, *ends(gap).values(), result.effect, result.wins, result.losses),
            *(result.t, result.p, test.p, *(wilcoxon[:2] if wilcoxon else (None, None)), p),
        )
        rows[key] = dict(zip(STATISTICS, values, strict=True))
    return rows


def against_chance(findings: Findings) -> dict[Any, Row]:
    """Each method's statistics against the chance level, with the permutation test's."""
    rows = statistics_of(findings.against_chance)
    raw = [entry.summary.p_permutation for entry in rows]
    return {
        entry: row | {"p_permutation": p, "p_permutation_holm": corrected}
        for (entry, row), p, corrected in zip(rows.items(), raw, holm(raw), strict=True)
    }


def all_tests(run: Run, findings: Findings) -> Iterator[Row]:
    """Rows of `TEST_COLUMNS`: between methods, against chance, and in each sweep."""
    for (first, second), row in statistics_of(findings.pairs).items():
        yield {"family": "methods", "method": first.name, "against": second.name, **row}
    for entry, row in against_chance(findings).items():
        yield {"family": CHANCE, "method": entry.name, "against": CHANCE, **row}
    for sweep in sweeps_of(run, findings):
        yield from _sweep_tests(sweep)


def _sweep_tests(sweep: Sweep) -> Iterator[Row]:
    def named(place: Place) -> str:
        return f"{place[0]} at {sweep.heading(place[1])}"

    values = sweep.between_values()
    families: dict[str, Mapping[Any, Test]] = {
        **{f"values of {m}": {pair: t for pair, t in values.items() if pair[0][0] == m} for m in sweep.notes},
        "methods": sweep.between_methods(),
        "main table": sweep.against_main(),
    }
    for name, family in families.items():
        for (first, second), row in statistics_of(family).items():
            against = named(second) if isinstance(second, tuple) else second.name
            yield {"family": f"{sweep.title}: {name}", "method": named(first), "against": against, **row}


def all_anovas(run: Run, findings: Findings) -> Iterator[Row]:
    """Rows of `ANOVA_COLUMNS`: over the methods, and over the values of each sweep."""
    found: list[tuple[str, str | None, Anova | None]] = [("method", None, findings.anova)]
    found += [(sweep.setting, m, sweep.anova(m)) for sweep in sweeps_of(run, findings) for m in sweep.notes]
    for factor, method, anova in found:
        if anova:
            values = anova.n, anova.F, *anova.df, anova.epsilon, anova.p, anova.partial_eta_squared
            yield dict(zip(ANOVA_COLUMNS, (factor, method, *values), strict=True))
