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
    """Each subject's test trials. Sessions add to them; methods, seeds and sources only repeat them."""
    sessions: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in rows:
        if "n_trials" in row:  # format 1 did not count them
            sessions[row["target"]][row["session"]] = row
    return {
        subject: Trials(
            sum(row["n_trials"] for row in own.values()),
            len(own) ** 2 / sum(1 / row["effective_trials"] for row in own.values()),
            fmean(row["chance"] for row in own.values()),
        )
        for subject, own in sessions.items()
    }
