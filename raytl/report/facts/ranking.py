"""What the scores say: the ranking, and the tests between methods."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

from raytl.common.naming import natural_key
from raytl.evaluation.statistics import (
    ALPHA,
    TIE,
    Anova,
    Comparison,
    Estimate,
    Scores,
    compare,
    estimate,
    holm,
    repeated_anova,
)
from raytl.evaluation.summary import MethodSummary, by_subject, chance, summarise
from raytl.storage.run import Row, Run

METRIC = "balanced_accuracy"
BASELINES = ("pooled", "calibration-only")

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Entry:
    """A method with at least one scored fold."""

    summary: MethodSummary
    kind: str  # its name in the registry; a study may give it another label
    rows: list[Row]
    score: Estimate

    @property
    def name(self) -> str:
        return self.summary.method

    @property
    def scores(self) -> Scores:
        return self.summary.by_subject[METRIC]

    @property
    def marks(self) -> list[str]:
        """What biases this result optimistically. It goes wherever the result does."""
        return self.summary.marks

    @property
    def note(self) -> str:
        return " · ".join([f"target data: {self.summary.target_data}", *self.marks])


@dataclass(frozen=True)
class Test:
    """A comparison, with its p-value corrected over its whole family."""

    result: Comparison
    p: float | None

    @property
    def significant(self) -> bool:
        return self.p is not None and self.p < ALPHA

    @property
    def wins(self) -> bool:
        """Whether the difference is significantly above zero."""
        return self.significant and self.result.difference.mean > 0


@dataclass(frozen=True)
class Findings:
    entries: list[Entry]  # best first; one that lacks folds comes after those that have them
    subjects: list[str]
    chance: float
    pairs: dict[tuple[Entry, Entry], Test]  # the higher-ranked less the lower
    against_chance: dict[Entry, Test]
    anova: Anova | None

    @property
    def baselines(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in BASELINES]

    def entry(self, name: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.name == name), None)

    def named(self, label: str) -> Entry | str:
        """A method as a table shows it: with its marks, if it has a score."""
        return self.entry(label) or label


def find(run: Run) -> Findings:
    """Rank a run's methods, and test them."""
    entries = []
    for summary in summarise(run):
        if rows := [row for row in run.rows if row["method"] == summary.method]:
            kind = run.header["settings"]["methods"][summary.method]["name"]
            entries.append(Entry(summary, kind, rows, estimate(summary.by_subject[METRIC].values())))
    # A method must not win by failing on the hard targets.
    entries.sort(key=lambda entry: (entry.summary.n_missing, -round(entry.score.mean / TIE)))
    return Findings(
        entries,
        sorted({row["target"] for row in run.rows}, key=natural_key),
        chance(run),
        corrected_family({pair: compare(*paired_scores(*pair)) for pair in combinations(entries, 2)}),
        corrected_family(
            {entry: compare(entry.scores, by_subject(entry.rows, "chance")) for entry in entries}
        ),
        repeated_anova([e.scores for e in entries if e.summary.n_missing == entries[0].summary.n_missing]),
    )


def paired_scores(first: Entry, second: Entry) -> tuple[Scores, Scores]:
    """Two methods' scores per subject, from the folds that both have."""
    if not (first.summary.n_missing or second.summary.n_missing):
        return first.scores, second.scores
    folds = defaultdict(list)
    for row in first.rows + second.rows:
        folds[row["target"], row["session"], row["source"], row["seed"]].append(row)
    shared = [rows for rows in folds.values() if len(rows) == 2]
    return by_subject([a for a, _ in shared], METRIC), by_subject([b for _, b in shared], METRIC)


def gains(entry: Entry, baseline: Entry) -> dict[str, float]:
    """Each subject's score less the baseline's, the greatest loss first."""
    ours, theirs = paired_scores(entry, baseline)
    gaps = {subject: round(score - theirs[subject], 9) for subject, score in ours.items()}
    return dict(sorted(gaps.items(), key=lambda item: item[1]))


def corrected_family(family: dict[Key, Comparison | None]) -> dict[Key, Test]:
    """The comparisons that could be made, with Holm's correction over them all."""
    made = {key: result for key, result in family.items() if result}
    corrected = holm([result.p for result in made.values()])
    return {key: Test(result, p) for (key, result), p in zip(made.items(), corrected, strict=True)}
