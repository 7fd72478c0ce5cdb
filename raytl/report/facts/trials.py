"""How much one subject's score can say, given how few trials it rests on."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from raytl.evaluation.statistics import significance_threshold, trial_interval
from raytl.storage.run import Row


class Trials(NamedTuple):
    n: int
    effective: float
    chance: float

    @property
    def threshold(self) -> float:
        return significance_threshold(self.chance, self.effective)

    def interval(self, score: float) -> tuple[float, float]:
        return trial_interval(score, self.effective)


def trials_of(rows: Sequence[Row]) -> dict[str, Trials]:
    """Each subject's test trials. Sessions and folds add to them; methods, seeds and sources do not."""
    repeats: dict[str, dict[tuple[str, int], list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if "n_trials" in row:  # format 1 did not count them
            repeats[row["target"]][row["method"], row["seed"]].append(row)
    return {subject: _trials(max(own.values(), key=len)) for subject, own in repeats.items()}


def _trials(rows: list[Row]) -> Trials:
    """Of one subject, method and seed. In each session, the folds of one source cover the trials."""
    source = {row["session"]: row["source"] for row in rows}
    rows = [row for row in rows if row["source"] == source[row["session"]]]
    return Trials(
        sum(row["n_trials"] for row in rows),
        len(rows) ** 2 / sum(1 / row["effective_trials"] for row in rows),
        fmean(row["chance"] for row in rows),
    )
