"""A search on Ray Tune. Each trial scores its folds in its own actor, so no trial waits for another's CPU."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from raytl.engine.core import Engine
from raytl.engine.worker import attempt
from raytl.errors import InputError
from raytl.evaluation.checks import affordable_calibration, scorable_folds
from raytl.evaluation.search import Objective, Search
from raytl.evaluation.settings import MOST_TRIALS, Tuning
from raytl.evaluation.workspace import Workspace
from raytl.methods.registry import resolve_params
from raytl.storage.cache import DiskCache, cache_in
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER, changes_since, claim, refuse_changes, write_header
from raytl.storage.search import TUNE_LOGS, clear_search, read_search, write_search
from raytl.storage.store import Store
from raytl.workflows.evaluate import prepare_sources
from raytl.workflows.requirements import check_torch
from raytl.workflows.search_progress import SearchProgress

log = logging.getLogger(__name__)


def tune(
    engine: Engine,
    store: Store,
    out: str | Location,
    settings: Tuning,
    *,
    overwrite: bool = False,
    cache: DiskCache | None = None,
    callbacks: Sequence[Any] = (),
) -> dict[str, Any]:
    """Search, or go on searching, and return `Search.result()`. `callbacks` are Ray Tune's."""
    if callbacks and engine.options.workers == 0:
        raise InputError("Tune's callbacks need Ray. Leave out workers=0, or the callbacks.")
    location, spec = Location.of(out), settings.method
    estimator = spec.build(settings.seed)
    check_torch(engine, {spec.name: estimator})
    cache = cache or cache_in(location)
    workspace = Workspace.of(store, settings, cache, settings.holdout)
    method = spec.method(settings.seed)
    wants_calibration = method.uses_labels or (settings.live and method.uses_unlabelled)
    if "calibration" not in settings.model_fields_set and not settings.calibrates and wants_calibration:
        change = {"calibration": affordable_calibration(workspace)}
        settings = settings.model_copy(update=change)
        workspace = replace(workspace, design=workspace.design.model_copy(update=change))
        log.info(
            "Calibrating on %d windows per class; --calibration sets another number.", settings.calibration
        )
    scorable_folds(workspace, list(workspace.population.folds()), {spec.name: estimator})
    search = Search(Objective.of(workspace, spec, settings.seed))
    decisive = {
        "settings": settings.model_dump(mode="json"),
        "features": workspace.identity,
        "code": spec.identity()["code"],
    }
    with claim(location, "search") as old:
        result = read_search(location)
        if old is not None and result is not None:
            if old["id"] == digest(decisive):
                return result
            changes = changes_since(old, decisive)
            refuse_changes(location, _harmful(changes, old, search, result), overwrite)
        kept = Search(search.objective)
        if old is not None:
            kept.run(only_cached=True)
        save = partial(_save, location)
        search.listener = progress = SearchProgress(search, kept, save)
        clear_search(location)
        write_header(location, "search", {"id": digest(decisive), **decisive}, new=old is None)
        kept.ask()  # so that the files of a new search show its first trial
        save(kept)
        if progress.kept():
            log.info("Resuming the search: %s", progress.kept())
        if search.n_trials < search.n_points <= MOST_TRIALS:
            log.info("The space has %d points. --grid would score them all.", search.n_points)
        try:
            _run(engine, search, location, callbacks)
        except BaseException:
            log.info("The search is unfinished: %s", progress.kept() or "no inner fold has been scored.")
            raise
        return save(search, finished=True)


def _harmful(changes: list[str], old: dict[str, Any], search: Search, result: dict[str, Any]) -> list[str]:
    """The changes that would lose a finished search. More trials or more time only carry it on."""
    was = old["settings"]["method"]["search"]
    longer = {
        "trials": search.options.trials >= len(result["trials"]),
        "grid": search.options.grid,
        "time_budget": (search.options.time_budget or math.inf) > (was.get("time_budget") or math.inf),
    }
    return [c for c in changes if not any(fine and f".search.{key} " in c for key, fine in longer.items())]


def _run(engine: Engine, search: Search, location: Location, callbacks: Sequence[Any]) -> None:
    workspace, spec, seed = search.objective.workspace, search.objective.spec, search.objective.seed
    paths = engine.share(*workspace.store.headers, location / HEADER)
    gpus = engine.gpus_for(spec.build(seed))
    prepare_sources(engine, workspace, [(spec, seed)], workspace.population.all_sources, gpus)
    if engine.uses_ray:
        from raytl.engine.trials import run_trials

        run_trials(engine, search, location / TUNE_LOGS, gpus, paths, callbacks)
    elif error := attempt(search.run, engine.options.cpus_per_worker, remote=False).error:
        raise error


def _save(location: Location, search: Search, finished: bool = False) -> dict[str, Any]:
    result, spec = search.result(finished), search.objective.spec
    best = {
        "method": spec.name,
        "params": {**resolve_params(spec.name, spec.params), **result["params"]},
        **{key: result[key] for key in ("metric", "score", "gain", "seen")},
        **search.objective.workspace.design.model_dump(),
    }
    write_search(location, best, result, finished)
    return result
