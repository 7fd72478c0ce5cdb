"""The bridge between a `Search` and Ray Tune, which schedules, retries and logs its trials."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Protocol
from unittest.mock import patch

from pyarrow.fs import FSSpecHandler, PyFileSystem
from ray import tune
from ray.actor import ActorMethod
from ray.tune.execution import tune_controller
from ray.tune.search import Searcher

from raytl.engine.core import Engine
from raytl.engine.pool import ATTEMPTS
from raytl.engine.session import environment
from raytl.engine.tensorboard import CURVES, TensorBoard, viewing_command
from raytl.engine.worker import JobError, attempt, settle
from raytl.errors import InputError, RaytlError
from raytl.storage.files import Location

LOST_IN_A_ROW = 3  # trials; so many point to the cluster or the method, rather than to their parameters

log = logging.getLogger(__name__)


class Objective(Protocol):
    """Gives the `score`, `curves` and `steps` of parameters on fold k. It is sent to the workers."""

    def score(self, params: dict[str, Any], k: int) -> dict[str, Any]: ...

    def fold_name(self, k: int) -> str: ...


class Search(Protocol):
    """Proposes trials, and hears how they score.

    A trial has a `number`, `params`, its `scores` so far, their `mean`, and a `status`, which is "running"
    until the search ends it.
    """

    method: str
    metric: str
    objective: Any
    space: Any
    n_trials: int
    width: int

    @property
    def exhausted(self) -> bool: ...

    def ask(self) -> Any: ...

    def tell(self, number: int, k: int, score: float) -> Any: ...


class _Scorer(tune.Trainable):
    """A trial's actor. Each of Tune's steps scores one fold."""

    def setup(self, config: dict[str, Any], **fixed: Any) -> None:
        settle()  # Tune may end an actor before its first step
        self._objective: Objective = fixed["objective"]
        self._attempt = partial(attempt, threads=fixed["threads"], paths=fixed["paths"])

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def step(self) -> dict[str, Any]:
        return {"outcome": self._attempt(partial(self._objective.score, self.config, self.iteration))}


class _Proposer(Searcher):
    """Hands Tune the search's trials. One that keeps killing its worker fails alone; an error ends all."""

    def __init__(self, search: Search, warn: Callable[[Sequence[str]], None]) -> None:
        super().__init__(metric=search.metric, mode="max")
        self._search, self._warn = search, warn
        self._lost = 0  # trials in a row
        self.trials: dict[str, Any] = {}  # by Tune's ids
        self.error: RaytlError | None = None

    def suggest(self, trial_id: str) -> Any:
        if not self.error and (trial := self._search.ask()):
            self.trials[trial_id] = trial
            return dict(trial.params)
        return Searcher.FINISHED if self.error or self._search.exhausted else None

    def judge(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Tell the search a fold's outcome, put what Tune should log in its place, and say whether to stop.

        Only a complete trial has the metric, or Tune would rank it below one that stopped on easier folds.
        """
        outcome, trial, k = result.pop("outcome"), self.trials[trial_id], result["training_iteration"] - 1
        self._warn(outcome.warnings)
        self.error = self.error or outcome.error
        fold = outcome.value or {"score": math.nan, "curves": {}, "steps": None}
        if not outcome.error:
            self._search.tell(trial.number, k, fold["score"])
        status = "failed" if outcome.error else trial.status
        result |= {
            self._search.metric: trial.mean if status == "complete" else math.nan,
            "status": status,
            "folds": len(trial.scores),
            "fold": self._search.objective.fold_name(k),
            "fold_score": fold["score"],
            "running_mean": trial.mean,
            CURVES: fold["curves"],
            **({"training_steps": fold["steps"]} if fold["steps"] else {}),
        }
        return status != "running" or bool(self.error)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        self._lost = self._lost + 1 if error else 0
        if not error:
            return
        trial = self.trials[trial_id]
        lost = f"Trial {trial.number} lost its worker {ATTEMPTS} times, perhaps for lack of memory"
        if self._lost >= min(LOST_IN_A_ROW, self._search.n_trials):
            self.error = JobError(
                f"{lost}. With {self._lost} such in a row, the search stops. "
                "Use fewer --workers or narrow the space, and run the command again to go on."
            )
        elif trial.status == "running":
            self._warn([f"{lost}. It counts as failed, and the search goes on."])
            self._search.tell(trial.number, len(trial.scores), math.nan)

    # A search resumes by replaying its cached folds, so Tune has no state of ours to keep.
    def save(self, checkpoint_path: str) -> None:
        pass

    def __getstate__(self) -> dict[str, Any]:
        return {"_metric": self._metric, "_mode": self._mode}


def _run_config(logs: Location, **options: Any) -> tune.RunConfig:
    path, filesystem = logs.url, None
    if not logs.is_local:
        # Tune's own S3 client reads other settings than the one that writes everything else.
        remote, path = logs.filesystem()
        filesystem = PyFileSystem(FSSpecHandler(remote))
    parent, _, name = path.rpartition("/")
    return tune.RunConfig(
        name=name,
        storage_path=parent,
        storage_filesystem=filesystem,
        verbose=0,
        failure_config=tune.FailureConfig(ATTEMPTS - 1),
        checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        **options,
    )


@contextmanager
def _keeping_actors(n: int) -> Iterator[None]:
    """Between two waves Tune would end all actors but one, and each new one spends seconds on imports."""
    original: Any = getattr(tune_controller, "_ObjectCache", None)  # a Ray without it is only slower

    def roomy(**options: Any) -> Any:
        cache = original(**options)
        cache._max_num_objects = defaultdict(lambda: n)
        return cache

    with patch.object(tune_controller, "_ObjectCache", roomy, create=True):
        yield


@contextmanager
def _naming_steps(name: Callable[[str], str]) -> Iterator[None]:
    """Name each step's task for the dashboard, from its trial's id. Tune has no option for this."""
    controller = tune_controller.TuneController
    original: Any = getattr(controller, "_schedule_trial_train", None)  # a Ray without it keeps its names

    def schedule(self: Any, trial: Any) -> None:
        def named(method: Any, *args: Any, **options: Any) -> Any:
            return method.options(name=name(trial.trial_id)).remote(*args, **options)

        with patch.object(ActorMethod, "remote", named):
            original(self, trial)

    with patch.object(controller, "_schedule_trial_train", schedule, create=True):
        yield


@contextmanager
def _reporting_errors(callbacks: Sequence[tune.Callback], proposer: _Proposer) -> Iterator[None]:
    """Tune would blame a callback's error at the end of a trial on that trial, and run it again."""

    def end(name: str, hook: Callable[..., None], **about: Any) -> None:
        try:
            hook(**about)
        except Exception as error:
            proposer.error = proposer.error or JobError(
                f"The callback {name} failed at the end of a trial ({type(error).__name__}: {error}). "
                "Correct it or leave it out, and search again to go on."
            )

    with ExitStack() as stack:
        for each in callbacks:
            guarded = partial(end, type(each).__name__, each.on_trial_complete)
            stack.enter_context(patch.object(each, "on_trial_complete", guarded))
        yield


def run_trials(
    engine: Engine,
    search: Search,
    logs: Location,
    gpus: float,
    paths: Sequence[str],
    callbacks: Sequence[Any] = (),
) -> None:
    """Run all of the search's trials, with Tune's logs in `logs`."""
    for callback in callbacks:
        if not isinstance(callback, tune.Callback):
            raise InputError(f"{callback!r} is no callback. Give instances of ray.tune.Callback.")
    session, shape = engine.session(), engine.shape(gpus)
    engine.release()
    log.info("TensorBoard: %s", viewing_command(logs))
    if session.dashboard:
        log.info(
            "Ray dashboard, while this runs: http://%s (its token is in %s)",
            session.dashboard,
            session.token_file,
        )
    proposer = _Proposer(search, engine.warn)

    def trial_name(trial: Any) -> str:
        return f"trial-{proposer.trials[trial.trial_id].number:04d}"

    def step_name(trial_id: str) -> str:
        trial = proposer.trials[trial_id]
        return f"Trial {trial.number}: {search.method}, {search.objective.fold_name(len(trial.scores))}"

    scorer = tune.with_parameters(_Scorer, objective=search.objective, threads=shape.cpus, paths=paths)
    scorer = tune.with_resources(scorer, tune.PlacementGroupFactory([shape.resources]))
    trainable = type(re.sub(r"[^\w-]", "_", f"Search_{search.method}"), (scorer,), {})  # names the actors
    at_once = engine.limit(shape)
    settings = {
        "TUNE_DISABLE_SIGINT_HANDLER": "1",  # Ctrl-C ends the command, as it ends the others
        "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",  # the driver adds the metric, after that check
        "TUNE_MAX_PENDING_TRIALS_PG": str(min(search.width, at_once)),
        "TUNE_RESULT_BUFFER_LENGTH": "1",  # or a trial would run on past its stop
        "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
    }
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    # Tune's own banner names a log folder that vanishes with an embedded Ray.
    banner = patch("ray.tune.experimental.output.print", create=True)
    # On a cluster, kept actors may go with their node, and each would cost a trial one of its attempts.
    keeping = _keeping_actors(at_once if session.embedded else 0)
    callbacks = [TensorBoard(search.metric, search.space), *callbacks]
    reporting = _reporting_errors(callbacks, proposer)
    with environment(settings), banner, keeping, reporting, _naming_steps(step_name):
        tune.Tuner(
            trainable,
            tune_config=tune.TuneConfig(
                search_alg=proposer,
                metric=search.metric,
                mode="max",
                num_samples=search.n_trials,
                max_concurrent_trials=at_once,
                reuse_actors=True,
                trial_name_creator=trial_name,
                trial_dirname_creator=trial_name,
            ),
            run_config=_run_config(logs, stop=proposer.judge, callbacks=callbacks),
        ).fit()
    if proposer.error:
        raise proposer.error
