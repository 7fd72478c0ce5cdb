"""A study's sweeps, and the tests on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

from raytl.evaluation.statistics import Anova, Scores, compare, repeated_anova
from raytl.features.smoothing import by_trial
from raytl.report.facts.ranking import Entry, Findings, Test, corrected_family
from raytl.report.phrases import assignments, value_text
from raytl.storage.run import Run, marks_of

Place = tuple[str, int]  # a method, and the position of a value


@dataclass(frozen=True)
class Sweep:
    """One sweep. Older runs lack all keys of a point but `value`, `within_trial` and `scores`."""

    name: str  # the settings that vary
    title: str
    fixed: str  # what else was changed, in words
    points: list[dict[str, Any]]
    notes: dict[str, str]  # each method, with what it used of the target and what biases it
    against: list[Entry]

    @property
    def setting(self) -> str:
        """`name`, shortened where several methods vary one parameter."""
        ends = {path.rpartition(".")[2] for path in self.name.split(", ")}
        return ends.pop() if len(ends) == 1 and ", " in self.name else self.name

    @property
    def ordered(self) -> bool:
        return all(is_number(point["value"]) for point in self.points if point["value"] is not None)

    def value(self, i: int) -> str:
        value = self.points[i]["value"]
        if value is None and self.name == "source_windows":
            return "all"
        widths = isinstance(value, list) and value and all(isinstance(part, int) for part in value)
        return "-".join(map(str, value)) if widths else value_text(value)

    def heading(self, i: int) -> str:
        return self.value(i) + " (within-trial)" * self.points[i]["within_trial"]

    def scores(self, place: Place, metric: str = "scores") -> Scores:
        return dict(self.points[place[1]].get(metric, {}).get(place[0], {}))

    def anova(self, method: str) -> Anova | None:
        """Whether the value matters to this method at all."""
        return repeated_anova([s for i in range(len(self.points)) if (s := self.scores((method, i)))])

    def between_values(self) -> dict[tuple[Place, Place], Test]:
        """Each value less the one before it, or less every earlier one if they have no order.

        Each method's tests are one family.
        """
        positions = range(len(self.points))
        steps = list(pairwise(positions) if self.ordered else combinations(positions, 2))
        families = (
            self._tested([((m, later), (m, earlier)) for earlier, later in steps]) for m in self.notes
        )
        return {pair: test for family in families for pair, test in family.items()}

    def between_methods(self) -> dict[tuple[Place, Place], Test]:
        """Each pair of methods at each value, as one family."""
        pairs = list(combinations(self.notes, 2))
        return self._tested([((b, i), (a, i)) for a, b in pairs for i in range(len(self.points))])

    def against_main(self) -> dict[tuple[Place, Entry], Test]:
        """Each point less each of the main table's methods in `against`, as one family."""
        places = [(method, i) for method in self.notes for i in range(len(self.points))]
        return corrected_family(
            {(at, entry): compare(self.scores(at), entry.scores) for entry in self.against for at in places}
        )

    def _tested(self, pairs: list[tuple[Place, Place]]) -> dict[tuple[Place, Place], Test]:
        return corrected_family({pair: compare(*map(self.scores, pair)) for pair in pairs})


def sweeps_of(run: Run, findings: Findings) -> list[Sweep]:
    """Those that ran any method."""
    found = []
    for sweep in run.extras.get("sweeps", []):
        name, points = sweep["name"], sweep["points"]
        if notes := {m: used(run, findings, m, *points) for point in points for m in point["scores"]}:
            against = [entry for label in sweep.get("against", ()) if (entry := findings.entry(label))]
            title, fixed = sweep.get("title") or f"Sweep of {name}", assignments(sweep.get("fixed", {}))
            found.append(Sweep(name, title, fixed, points, notes, against))
    return found


def used(run: Run, findings: Findings, method: str, *points: Mapping[str, Any]) -> str:
    """What a method used of the target: as a sweep's points record it, else as in the main run."""
    uses = [point["target_data"][method] for point in points if point.get("target_data", {}).get(method)]
    seen = any(method in point.get("seen_by_search", ()) for point in points)
    if entry := findings.entry(method):
        uses, seen = uses or [entry.summary.target_data], seen or bool(entry.summary.seen_by_search)
    marks = marks_of(run.header, []) + ["seen by search"] * seen
    marks += [mark for point in points for mark in point.get("marks", {}).get(method, ())]
    if any(by_trial(point.get("smooth", "")) for point in points):
        marks = ["trial-smoothed", *marks]
    return " · ".join(
        [f"target data: {' or '.join(dict.fromkeys(uses)) or 'not recorded'}", *dict.fromkeys(marks)]
    )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
