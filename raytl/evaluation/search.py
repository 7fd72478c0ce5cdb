"""A hyperparameter search on inner folds, in which source subjects serve as pseudo-targets.

Trials come in waves. A wave is proposed from the finished waves alone, and a trial is stopped against their
median, so the result does not depend on the number of workers, on timing, or on interruptions.
"""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from statistics import fmean, median
from typing import Any

import numpy as np

from raytl.errors import InputError, TrainingError
from raytl.evaluation.checks import why_unscorable
from raytl.evaluation.fold import fold_key, run_fold
from raytl.evaluation.proposals import Point, Proposals
from raytl.evaluation.protocols import Fold
from raytl.evaluation.settings import MethodSpec, Space
from raytl.evaluation.spaces import defaults_of, space_of
from raytl.evaluation.statistics import ALPHA, compare
from raytl.evaluation.workspace import Workspace
from raytl.storage.run import marks_of


def fold_name(workspace: Workspace, fold: Fold) -> str:
    """A fold as the dashboards name it."""
    name = workspace.population.name
    return f"subject {name(fold.target)}" + (f" from {name(fold.source)}" if fold.source else "")


@dataclass
class Trial:
    """One set of parameters, with its score on each inner fold so far."""

    number: int
    params: Point
    bar: list[float]  # after each fold, the running mean below which the trial stops
    scores: list[float] = field(default_factory=list)
    status: str = "running"  # then complete, stopped or failed

    @property
    def mean(self) -> float:
        return fmean(self.scores) if self.scores and self.status != "failed" else math.nan


@dataclass(frozen=True)
class Objective:
    """Scores parameters on inner folds. A fold that has been scored before is read from the cache."""

    workspace: Workspace
    spec: MethodSpec
    seed: int
    folds: list[Fold]

    @classmethod
    def of(cls, workspace: Workspace, spec: MethodSpec, seed: int) -> "Objective":
        assert spec.search is not None
        calibrated = spec.method(seed).uses_labels
        folds = [f for f in workspace.population.folds() if not why_unscorable(workspace, f, calibrated)]
        if not folds:
            raise InputError(
                "A search needs two or more sources, to serve as pseudo-targets. Extract more subjects."
            )
        order = np.random.default_rng(seed).permutation(len(folds))[: spec.search.folds]
        return cls(workspace, spec, seed, [folds[i] for i in order])

    @classmethod
    def within(cls, workspace: Workspace, fold: Fold, spec: MethodSpec, seed: int) -> "Objective":
        """The objective of a search among one fold's sources."""
        return cls.of(workspace.apart_from(fold.target).among(workspace.population.inner(fold)), spec, seed)

    def space(self) -> Space:
        n_sources = len(self.workspace.population.sources(self.folds[0]))
        return space_of(self.spec, n_sources, len(self.workspace.store.layout.feature_names))

    def fold_name(self, k: int) -> str:
        return fold_name(self.workspace, self.folds[k])

    def key(self, params: Point, k: int) -> str:
        return fold_key(self.workspace, self.spec.with_params(params), self.seed, self.folds[k])

    def score(self, params: Point, k: int) -> dict[str, Any]:
        """Fold k's `score` (NaN if training broke down) and `marks`, and a network's `curves` and `steps`."""
        assert self.spec.search is not None
        key, metric = self.key(params, k), self.spec.search.metric
        if (record := self.workspace.cache.get(key)) is None:
            try:
                fold = run_fold(self.workspace, self.spec.with_params(params), self.seed, self.folds[k])
                record = {
                    "scores": {name: x for name, x in fold["scores"].items() if isinstance(x, float)},
                    "marks": self._marks(fold["scores"]),
                    "curves": fold["details"].get("curves", {}),
                    "steps": fold["details"].get("settings", {}).get("stopped_at"),
                }
            except TrainingError:
                record = {"scores": None, "marks": [], "curves": {}, "steps": None}
            self.workspace.cache.put(key, record)
        scores = record.pop("scores")
        if scores is not None and metric not in scores:
            raise InputError(f"The test of {self.fold_name(k)} gives no {metric}. Choose another metric.")
        return record | {"score": math.nan if scores is None else scores[metric]}

    def _marks(self, row: dict[str, Any]) -> list[str]:
        store = {"layout": asdict(self.workspace.store.layout)}
        header = {"settings": self.workspace.design.model_dump(), "store": store}
        return marks_of(header, [row | {"seen_by_search": False}])

    def by_unit(self, scores: list[float]) -> dict[str, float]:
        """One score for each pseudo-target, or for each fold where all are one subject's."""
        several = len({fold.target.subject for fold in self.folds}) > 1
        groups = defaultdict(list)
        for k, (fold, score) in enumerate(zip(self.folds, scores, strict=True)):
            groups[fold.target.subject if several else str(k)].append(score)
        return {unit: fmean(group) for unit, group in groups.items()}


class Search:
    """Proposes trials, hears their scores fold by fold, and chooses one. Trial 0 has the method's defaults.

    `n_trials` is the most that it will run, `width` the most that can run at once, and `listener` is called
    with a trial after each of its folds.
    """

    def __init__(self, objective: Objective) -> None:
        assert objective.spec.search is not None
        self.objective, self.options, self.space = objective, objective.spec.search, objective.space()
        self.method = objective.spec.name
        self.metric: str = self.options.metric
        self.trials: list[Trial] = []  # those that have begun
        self.listener: Callable[[Trial], None] = lambda _: None
        self._proposals = Proposals(self.method, self.space, objective.seed, 2 * self.options.parallel)
        self._first = [defaults_of(objective.spec, self.space, objective.seed)] * self.options.defaults
        off_grid = sum(not self._proposals.exclude(point) for point in self._first)
        self.n_points = self._proposals.size
        self._whole = self.n_points <= self.options.trials
        if self.options.grid and not self._whole:
            raise InputError(
                "A grid needs a list of values, or a step, for each parameter. Give such a space."
                if self.n_points == math.inf
                else f"The grid has {self.n_points} points, which is more than the {self.options.trials} "
                "trials allowed. Narrow it, or do without the grid."
            )
        self.n_trials = int(self.n_points) + off_grid if self._whole else self.options.trials
        self.width = self.n_trials if self._whole else min(self.n_trials, self.options.parallel)
        self._waiting: deque[Trial] = deque()
        self._deadline = time.monotonic() + (self.options.time_budget or math.inf)
        self._out_of_time = False

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def exhausted(self) -> bool:
        """Whether no further trial will begin."""
        return len(self.trials) == self.n_trials or self._out_of_time

    def ask(self) -> Trial | None:
        """The next trial; None while the last wave still runs, and when none is left."""
        if not self.exhausted and self.trials and self.seconds_left <= 0:
            self._out_of_time = True
        if self.exhausted:
            return None
        if not self._waiting and all(trial.status != "running" for trial in self.trials):
            self._plan_wave()
        if not self._waiting:
            return None
        self.trials.append(self._waiting.popleft())
        return self.trials[-1]

    def tell(self, number: int, k: int, score: float) -> Trial:
        """Note a trial's score on fold k, or NaN for a failure. Its `status` says whether it goes on."""
        trial = self.trials[number]
        trial.scores[k:] = [] if math.isnan(score) else [score]
        if math.isnan(score):
            trial.status = "failed"
        elif k + 1 == len(self.objective.folds):
            trial.status = "complete"
        elif trial.mean < trial.bar[k]:
            trial.status = "stopped"
        elif number and self.seconds_left <= 0:  # the first trial always ends, so that there is a result
            trial.status, self._out_of_time = "stopped", True
        if trial.status != "running":
            self._proposals.tell(trial.params, trial.status, trial.mean)
        self.listener(trial)
        return trial

    def run(self, only_cached: bool = False) -> None:
        """Run the trials in this process: all of them, or as far as the cache holds their folds."""
        cached = self.objective.workspace.cache.keys() if only_cached else None
        while (trial := self.ask()) is not None:
            for k in range(len(self.objective.folds)):
                if cached is not None and self.objective.key(trial.params, k) not in cached:
                    break
                if (
                    self.tell(trial.number, k, self.objective.score(trial.params, k)["score"]).status
                    != "running"
                ):
                    break

    def best(self, first: int = 0) -> Trial | None:
        """The complete trial with the highest score, from number `first` on."""
        complete = (trial for trial in self.trials[first:] if trial.status == "complete")
        return max(complete, key=lambda trial: trial.mean, default=None)

    def result(self, finished: bool = True) -> dict[str, Any]:
        """The chosen parameters and every trial, as `storage/README.md` describes `results.json`."""
        chosen, gain = self.best(), None
        if self.options.defaults and self.trials and self.trials[0].status != "failed":
            chosen, rival = self.trials[0], self.best(first=1)
            if rival and chosen.status == "complete":
                gain, significant = self._gain(rival, chosen)
                chosen = rival if significant else chosen
        if finished and chosen is None:
            raise TrainingError(f"Training of {self.method} broke down in every trial. Narrow the space.")
        domains, n_folds = self.objective.workspace.population.domains, len(self.objective.folds)
        folds = (
            [self.objective.score(chosen.params, k) for k in range(n_folds)] if chosen and finished else []
        )
        return {
            "params": chosen.params if chosen else {},
            "score": chosen.mean if chosen and chosen.status == "complete" else None,
            "seen": list(dict.fromkeys(domain.subject for domain in domains)),
            "metric": self.metric,
            "marks": sorted({mark for fold in folds for mark in fold["marks"]}),
            "defaults": self.options.defaults,
            "chosen": chosen.number if chosen else None,
            "gain": gain,
            "out_of_time": self._out_of_time,
            "trials": [
                {
                    "number": trial.number,
                    "params": trial.params,
                    "score": None if math.isnan(trial.mean) else trial.mean,
                    "folds": list(trial.scores),
                    "status": trial.status,
                }
                for trial in self.trials
            ],
        }

    def _gain(self, rival: Trial, defaults: Trial) -> tuple[dict[str, Any], bool]:
        """The best trial's gain with its interval, and whether that is more than noise.

        Both have Bonferroni's correction, since the best of many trials would often pass by luck.
        """
        from scipy.special import stdtrit

        test = compare(*(self.objective.by_unit(trial.scores) for trial in (rival, defaults)))
        assert test is not None
        gain, n_rivals = {"trial": rival.number, **asdict(test.difference)}, len(self.trials) - 1
        if gain["margin"]:
            corrected, plain = (stdtrit(gain["n"] - 1, 1 - ALPHA / 2 / m) for m in (n_rivals, 1))
            gain["margin"] *= float(corrected / plain)
        return gain, gain["mean"] > 0 and test.p is not None and test.p * n_rivals < ALPHA

    def _plan_wave(self) -> None:
        """A space that is scored whole is one wave, so none of its trials stops early."""
        bar, propose = self._bar(), self._proposals.draw if self._whole else self._proposals.ask
        for number in range(len(self.trials), min(len(self.trials) + self.width, self.n_trials)):
            if (point := self._first.pop() if self._first else propose()) is None:
                self.n_trials = number
                break
            self._waiting.append(Trial(number, point, bar))

    def _bar(self) -> list[float]:
        n_folds = len(self.objective.folds)
        complete = [trial.scores for trial in self.trials if trial.status == "complete"]
        grace = max(2, n_folds // 3)
        return [
            median(fmean(scores[:k]) for scores in complete) if complete and k >= grace else 0.0
            for k in range(1, n_folds + 1)
        ]


def run_nested_fold(
    workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold, picture: bool
) -> dict[str, Any]:
    """Search among the fold's sources, then score the chosen parameters on its target."""
    search = Search(Objective.within(workspace, fold, spec, seed))
    search.run()
    result = search.result()
    return {**run_fold(workspace, spec.with_params(result["params"]), seed, fold, picture), "search": result}
