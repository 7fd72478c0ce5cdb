"""A hyperparameter search in which source subjects stand in as targets.

Trials come in waves. Optuna proposes a wave from the finished waves alone, and a trial is stopped against
their median, so the result does not depend on the number of workers, on timing, or on interruptions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

import numpy as np

from raytl.errors import InputError, TrainingError
from raytl.evaluation.checks import why_unscorable
from raytl.evaluation.fold import fold_key, run_fold, target_use
from raytl.evaluation.protocols import Fold
from raytl.evaluation.settings import MethodSpec, Range, Space
from raytl.evaluation.spaces import space_of
from raytl.evaluation.workspace import Workspace
from raytl.methods.registry import resolve_params

METRIC = "balanced_accuracy"


@dataclass(frozen=True)
class Trial:
    number: int
    params: dict[str, Any]
    bar: list[float]  # after each fold, the running mean below which the trial stops

    @property
    def config(self) -> dict[str, Any]:
        """The trial as Ray Tune carries and logs it."""
        return {**self.params, "_number": self.number, "_bar": self.bar}


@dataclass(frozen=True)
class Objective:
    """Scores parameters on stand-in folds. A fold that has been scored before is read from the cache."""

    workspace: Workspace
    spec: MethodSpec
    seed: int
    folds: list[Fold]

    @classmethod
    def of(cls, workspace: Workspace, spec: MethodSpec, seed: int) -> "Objective":
        assert spec.search is not None
        calibrated = target_use(spec.build(seed))[0]
        folds = [f for f in workspace.population.folds() if not why_unscorable(workspace, f, calibrated)]
        if not folds:
            raise InputError(
                "A search needs two or more sources, to stand in as targets. Extract more subjects."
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

    def replay(self, config: dict[str, Any]) -> Iterator[list[float]]:
        """`scores`, for a trial's `config`."""
        params = {name: config[name] for name in self.space()}
        return self.scores(Trial(config["_number"], params, config["_bar"]))

    def scores(self, trial: Trial) -> Iterator[list[float]]:
        """After each fold, the scores so far. They end in NaN if training broke down."""
        spec, scores = self.spec.with_params(trial.params), []
        for k, fold in enumerate(self.folds):
            key = fold_key(self.workspace, spec, self.seed, fold)
            if (record := self.workspace.cache.get(key)) is None:
                try:
                    record = {"score": run_fold(self.workspace, spec, self.seed, fold)["scores"][METRIC]}
                except TrainingError:
                    record = {"score": None}
                self.workspace.cache.put(key, record)
            scores.append(math.nan if record["score"] is None else record["score"])
            yield list(scores)
            if not fmean(scores) >= trial.bar[k]:
                return


class Search:
    """Proposes trials, and keeps their results."""

    metric = METRIC

    def __init__(self, objective: Objective) -> None:
        import optuna

        assert objective.spec.search is not None
        self.objective, self.options, self.space = objective, objective.spec.search, objective.space()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=objective.seed, n_startup_trials=2 * self.options.parallel)
        self._study = optuna.create_study(direction="maximize", sampler=sampler)
        self._asked: list[Trial] = []
        self._scores: dict[int, list[float]] = {}
        self._waiting: list[Trial] = []

    @property
    def exhausted(self) -> bool:
        return len(self._asked) == self.options.trials and not self._waiting

    def ask(self) -> Trial | None:
        """The next trial; None while the last wave still runs, and when none is left."""
        if not self._waiting and len(self._scores) == len(self._asked):
            bar = self._bar()
            for number in range(
                len(self._asked), min(len(self._asked) + self.options.parallel, self.options.trials)
            ):
                self._waiting.append(Trial(number, self._propose(), bar))
            self._asked += self._waiting
        return self._waiting.pop(0) if self._waiting else None

    def tell(self, number: int, scores: list[float]) -> None:
        from optuna.trial import TrialState

        self._scores[number] = scores
        if self._status(scores) == "complete":
            self._study.tell(number, fmean(scores))
        else:
            self._study.tell(
                number, state=TrialState.PRUNED if self._status(scores) == "stopped" else TrialState.FAIL
            )

    def run(self) -> None:
        """Run every trial in this process."""
        while (trial := self.ask()) is not None:
            *_, scores = self.objective.scores(trial)
            self.tell(trial.number, scores)

    def result(self) -> dict[str, Any]:
        """The best parameters, their score, the subjects seen, and every trial."""
        trials: list[dict[str, Any]] = []
        for trial in self._asked:
            scores = [value for value in self._scores[trial.number] if not math.isnan(value)]
            status = self._status(self._scores[trial.number])
            mean = None if status == "failed" else fmean(scores)
            trials.append(
                {
                    "number": trial.number,
                    "params": trial.params,
                    "score": mean,
                    "folds": scores,
                    "status": status,
                }
            )
        complete = [trial for trial in trials if trial["status"] == "complete"]
        if not complete:
            raise TrainingError(
                f"Training of {self.objective.spec.name} broke down in every trial. Narrow the space."
            )
        best = max(complete, key=lambda trial: trial["score"])
        seen = list(dict.fromkeys(domain.subject for domain in self.objective.workspace.population.domains))
        return {"params": best["params"], "score": best["score"], "seen": seen, "trials": trials}

    def _status(self, scores: list[float]) -> str:
        if math.isnan(scores[-1]):
            return "failed"
        return "complete" if len(scores) == len(self.objective.folds) else "stopped"

    def _bar(self) -> list[float]:
        n_folds = len(self.objective.folds)
        complete = [scores for scores in self._scores.values() if self._status(scores) == "complete"]
        grace = max(2, n_folds // 3)
        return [
            median(fmean(scores[:k]) for scores in complete) if complete and k >= grace else 0.0
            for k in range(1, n_folds + 1)
        ]

    def _propose(self) -> dict[str, Any]:
        trial, params = self._study.ask(), {}
        for name, values in self.space.items():
            if not isinstance(values, Range):
                params[name] = trial.suggest_categorical(name, values)
            elif self._takes_integers(name, values):
                params[name] = trial.suggest_int(
                    name, int(values.low), int(values.high), step=int(values.step or 1), log=values.log
                )
            else:
                value = trial.suggest_float(name, values.low, values.high, step=values.step, log=values.log)
                params[name] = float(f"{value:.4g}")
        return params

    def _takes_integers(self, name: str, values: Range) -> bool:
        return isinstance(resolve_params(self.objective.spec.name, {name: values.high})[name], int)


def run_nested_fold(
    workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold, picture: bool
) -> dict[str, Any]:
    """Search among the fold's sources, then score the best parameters on its target."""
    search = Search(Objective.within(workspace, fold, spec, seed))
    search.run()
    result = search.result()
    return {**run_fold(workspace, spec.with_params(result["params"]), seed, fold, picture), "search": result}
