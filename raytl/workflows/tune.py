"""A search on Ray Tune. Each trial scores its folds in its own actor, so no trial waits for another's CPU."""

import logging
from typing import Any

from raytl.engine.core import Engine
from raytl.evaluation.checks import affordable_calibration, scorable_folds
from raytl.evaluation.fold import target_use
from raytl.evaluation.search import Objective, Search
from raytl.evaluation.settings import Tuning
from raytl.evaluation.workspace import Workspace
from raytl.methods.registry import resolve_params
from raytl.storage.cache import DiskCache, cache_in
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER, changes_since, claim, refuse_changes, write_header
from raytl.storage.search import TUNE_LOGS, clear_search, read_search, write_search
from raytl.storage.store import Store
from raytl.workflows.evaluate import prepare_sources
from raytl.workflows.requirements import check_torch

log = logging.getLogger(__name__)


def tune(
    engine: Engine,
    store: Store,
    out: str | Location,
    settings: Tuning,
    *,
    overwrite: bool = False,
    cache: DiskCache | None = None,
) -> dict[str, Any]:
    """Search, or go on searching, and return `Search.result()`."""
    location, spec = Location.of(out), settings.method
    estimator = spec.build(settings.seed)
    check_torch(engine, {spec.name: estimator})
    cache = cache or cache_in(location)
    workspace = Workspace.of(store, settings, cache, settings.holdout)
    wants_calibration = target_use(estimator)[0] or (settings.live and target_use(estimator)[1])
    if "calibration" not in settings.model_fields_set and not settings.calibrates and wants_calibration:
        settings = settings.model_copy(update={"calibration": affordable_calibration(workspace)})
        workspace = Workspace.of(store, settings, cache, settings.holdout)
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
            longer = search.options.trials > len(result["trials"])  # which only carries the search on
            refuse_changes(
                location, [c for c in changes if not (longer and ".search.trials " in c)], overwrite
            )
        clear_search(location)
        write_header(location, "search", {"id": digest(decisive), **decisive}, new=old is None)
        paths, gpus = (
            engine.share(store.files.location / HEADER, location / HEADER),
            engine.gpus_for(estimator),
        )
        prepare_sources(engine, workspace, [(spec, settings.seed)], workspace.population.domains, gpus)
        if engine.uses_ray:
            from raytl.engine.trials import run_trials

            run_trials(engine, search, location / TUNE_LOGS, gpus, paths)
        else:
            for _, outcome in engine.on_actors("Searching", lambda _, search: search.run(), None, [search]):
                if outcome.error:
                    raise outcome.error
        result = search.result()
        best = {
            "method": spec.name,
            "params": {**resolve_params(spec.name, spec.params), **result["params"]},
            "score": result["score"],
            "seen": result["seen"],
            **workspace.design.model_dump(),
        }
        write_search(location, best, result)
    return result
