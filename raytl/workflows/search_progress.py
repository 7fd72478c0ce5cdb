"""What a running search shows: a line for each trial, and its files so far."""

import logging
import math
import time
from collections.abc import Callable
from statistics import fmean

from raytl.evaluation.search import Search, Trial

_ALWAYS_SAVED = 200  # trials; beyond them, the files are written at most every `_SAVE_SECONDS`
_SAVE_SECONDS = 5.0

log = logging.getLogger(__name__)


class SearchProgress:
    """A search's listener. `kept` is the same search, as far as an earlier command took it."""

    def __init__(self, search: Search, kept: Search, save: Callable[[Search], object]) -> None:
        self._search, self._kept, self._save = search, kept, save
        self._ended: list[Trial] = []
        self._times: list[float] = []  # when each newly computed fold ended
        self._saved = -math.inf

    def __call__(self, trial: Trial) -> None:
        kept = self._kept.trials[trial.number] if trial.number < len(self._kept.trials) else None
        replayed = kept is not None and len(trial.scores) <= len(kept.scores)
        if not replayed:
            self._times.append(time.monotonic())
        if trial.status == "running":
            return
        self._ended.append(trial)
        if len(self._ended) <= _ALWAYS_SAVED or time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save(self._furthest())
            self._saved = time.monotonic()
        log.info("%s", self._line(trial))

    def kept(self) -> str:
        """How much work is safe in the cache; nothing if there is none."""
        trials = self._furthest().trials
        ended = sum(trial.status != "running" for trial in trials)
        folds = sum(len(trial.scores) for trial in trials if trial.status == "running")
        if not (ended or folds):
            return ""
        return self._count(ended) + f" and {folds} further inner fold(s)" * bool(folds) + " are kept."

    def _furthest(self) -> Search:
        """The kept search, until the running one has caught up with it."""
        return max(self._search, self._kept, key=lambda search: sum(len(t.scores) for t in search.trials))

    def _count(self, n: int) -> str:
        return (
            f"{n} trial(s)" if self._search.options.time_budget else f"{n} of {self._search.n_trials} trials"
        )

    def _line(self, trial: Trial) -> str:
        values = ", ".join(f"{name}={value}" for name, value in trial.params.items())
        outcome = self._outcome(trial)
        usual = self._search.options.defaults
        parts = [
            f"Trial {trial.number} ({'the defaults: ' * (usual and not trial.number)}{values}) {outcome}."
        ]
        if best := self._search.best():
            whose = "the defaults" if usual and not best.number else f"trial {best.number}"
            parts.append(f"Best so far: {100 * best.mean:.1f} ({whose}).")
        left = self._seconds_left()
        known = len(self._ended) < self._search.n_trials and left < math.inf
        parts.append(
            f"{self._count(len(self._ended))} done" + (f", about {_duration(left)} left." if known else ".")
        )
        return " ".join(parts)

    def _outcome(self, trial: Trial) -> str:
        """A stopped trial's mean is left out, since it cannot be compared with a score."""
        if trial.status != "stopped":
            return "failed" if trial.status == "failed" else f"scores {100 * trial.mean:.1f}"
        behind = trial.bar[len(trial.scores) - 1] - trial.mean
        cause = f"{100 * behind:.1f} behind the median" if behind > 0 else "out of time"
        return f"stopped after {len(trial.scores)} of {len(self._search.objective.folds)} folds, {cause}"

    def _seconds_left(self) -> float:
        """From the pace of the folds so far, and from how many folds a trial has had."""
        search, estimate = self._search, math.inf
        if len(self._times) > 1:
            pace = (self._times[-1] - self._times[0]) / (len(self._times) - 1)
            usual = fmean(len(trial.scores) for trial in self._ended)
            running = sum(max(1, usual - len(t.scores)) for t in search.trials if t.status == "running")
            estimate = pace * (running + usual * (search.n_trials - len(search.trials)))
        return max(0, min(estimate, search.seconds_left))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
