"""Evaluation: sources are trained once on the actors, then each fold is adapted, scored and saved there."""

import logging
import platform
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import lru_cache, partial
from importlib import metadata
from typing import Any, NamedTuple

from raytl import __version__
from raytl.engine.core import Engine
from raytl.engine.worker import JobError, may_use_torch, placement
from raytl.errors import InputError, TrainingError
from raytl.evaluation.checks import scorable_folds
from raytl.evaluation.control import lacking, side_scores
from raytl.evaluation.fold import Shared, fold_key, prepare_source, prepares_sources, run_fold
from raytl.evaluation.held_out import shared_clips
from raytl.evaluation.pairs import PartDone, joined, run_part, shared_maps
from raytl.evaluation.permutation import permutation_tests
from raytl.evaluation.protocols import Domain, Fold
from raytl.evaluation.search import Objective, Search, fold_name, run_nested_fold
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.evaluation.workspace import Workspace
from raytl.features.quality.tally import telling_class
from raytl.methods.contract.multisource import MultiSourceMethod, Part
from raytl.methods.foreign import as_method
from raytl.storage.cache import DiskCache, cache_in
from raytl.storage.copies import features_digest
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER, changes_since, claim, refuse_changes, write_header
from raytl.storage.records import DamagedError
from raytl.storage.run import (
    STUDY_FILE,
    Row,
    Run,
    clear_results,
    folds_in,
    open_run,
    write_extras,
    write_results,
)
from raytl.storage.store import Store
from raytl.workflows.extend import Request, with_earlier_methods
from raytl.workflows.requirements import check_torch
from raytl.workflows.study.export import origins_of, study_file

log = logging.getLogger(__name__)


class _Context(NamedTuple):
    workspace: Workspace
    settings: Evaluation
    folds: DiskCache
    pictured: tuple[int, Fold]  # the seed and fold whose feature space the report shows


class _FoldJob(NamedTuple):
    label: str
    seed: int
    fold: Fold
    key: str


def evaluate(
    engine: Engine,
    store: Store,
    out: str | Location,
    settings: Evaluation,
    *,
    command: str = "",
    extras: dict[str, Any] | None = None,
    overwrite: bool = False,
    cache: DiskCache | None = None,
    keep_others: bool = False,
) -> Run:
    """Run whichever folds `out` still lacks. Folds that fail are listed in the result.

    With `keep_others`, the run keeps the methods that `settings` does not name, unless it is overwritten.
    """
    location = Location.of(out)
    if keep_others and not overwrite:
        settings, command, extras = with_earlier_methods(location, Request(settings, command, extras or {}))
    workspace = Workspace.of(store, settings, cache or cache_in(location))
    targets = [store.find(subject) for subject in settings.targets]
    if absent := [name for name in targets if name in workspace.store.left_out]:
        raise InputError(f"--exclude leaves out the target {', '.join(absent)}. Take it out of --targets.")
    folds = list(workspace.population.folds(targets))
    estimators = {label: spec.build(settings.seeds[0]) for label, spec in settings.methods.items()}
    check_torch(engine, estimators)
    folds, skipped = scorable_folds(workspace, folds, estimators)
    skipped += _without_sources(workspace, settings.targets)
    for spec in settings.methods.values():
        if spec.search:
            Search(Objective.within(workspace, folds[0], spec, 0))  # which checks the space
    jobs = [
        _FoldJob(label, seed, fold, fold_key(workspace, spec, seed, fold))
        for fold in folds
        for seed in settings.seeds
        for label, spec in settings.methods.items()
    ]
    header = _header(workspace, settings, estimators, command)
    context = _Context(workspace, settings, folds_in(location), (settings.seeds[0], folds[0]))
    with claim(location, "run") as old:
        if old is not None and old["id"] != header["id"]:
            # More methods, targets or seeds only add to a run. Any other change would lose folds.
            keys = {job.key for job in jobs}
            if context.folds.keys() - keys:
                now = {key: header[key] for key in ("settings", "features", "code")}
                refuse_changes(location, changes_since(old, now), overwrite)
            clear_results(location, keep=keys)
        write_header(location, "run", header, new=old is None)
        write_extras(location, extras or {})
        (location / STUDY_FILE).write(study_file(store, settings).encode())
        scores, failures = _saved_scores(context.folds, jobs), dict[_FoldJob, Exception]()
        if scores:
            log.info("%d of %d folds are done already.", len(scores), len(jobs))
        try:
            if pending := [
                job for job in jobs if job.key not in scores or lacking(settings, scores[job.key])
            ]:
                searches = any(spec.search for spec in settings.methods.values())
                n_bytes = None if searches else _job_bytes(workspace, estimators.values())
                engine.share(*workspace.store.headers, location / HEADER, n_bytes=n_bytes)
                gpus = {label: engine.gpus_for(estimator) for label, estimator in estimators.items()}
                groups = defaultdict[float, list[_FoldJob]](list)
                for job in pending:
                    groups[gpus[job.label]].append(job)
                engine.together(partial(_run_jobs, engine, context, scores, failures), groups)
        except KeyboardInterrupt:
            log.info("%d of %d folds are kept.", len(scores), len(jobs))
            raise
        finally:
            rows = [_row(context, job) | scores[job.key] for job in jobs if job.key in scores]
            failed = [
                _row(context, job)
                | {"error": str(failures[job]), "bad_input": isinstance(failures[job], InputError)}
                for job in jobs
                if job in failures
            ]
            write_results(location, header, rows, failed, skipped, len(jobs))
        if settings.permutations:
            drawn = settings.permutations, settings.seeds[0]
            tested = permutation_tests(rows, open_run(location).fold, *drawn, workspace.cross_validates)
            write_results(location, header, rows, failed, skipped, len(jobs), tested)
        return open_run(location)


def feature_bytes(store: Store) -> int:
    """The size of a store's features, by which the engine judges whether Ray is worth its start."""
    return 4 * sum(entry.n_windows for entry in store.entries.values()) * len(store.layout.feature_names)


def _job_bytes(workspace: Workspace, methods: Iterable[Any]) -> int:
    """The most that one job reads: all features, or one person's where the methods go source by source."""
    if not all(map(_by_source, methods)):
        return feature_bytes(workspace.store)
    sizes = (sum(trial.n_windows for trial in workspace.trials(d)) for d in workspace.population.domains)
    return 4 * max(sizes) * len(workspace.store.layout.feature_names)


def _by_source(method: Any) -> bool:
    """Whether it is a method of ours that reads a source only to train on it alone, and in NumPy."""
    return (
        isinstance(method, MultiSourceMethod)
        and type(method).__module__.startswith("raytl.")
        and not (method.tags.source_windows or may_use_torch(method) or getattr(method, "unified", False))
    )


def prepare_sources(
    engine: Engine,
    workspace: Workspace,
    methods: Iterable[tuple[MethodSpec, int]],
    domains: Sequence[Domain],
    gpus: float,
) -> None:
    """Train each source once for all these methods and seeds, before any fold asks for it."""
    if wanted := [(spec, seed) for spec, seed in methods if prepares_sources(spec.build(seed))]:
        context = workspace, wanted, workspace.classes(workspace.population.domains)
        threaded = all(_by_source(spec.build(seed)) for spec, seed in wanted)
        names = ", ".join(dict.fromkeys(spec.name for spec, _ in wanted))

        def name(domain: Domain) -> str:
            return f"{names}, subject {workspace.population.name(domain)}"

        for _, outcome in engine.on_actors(
            "Training sources", _prepare, context, domains, gpus, threaded, name
        ):
            # A failure of one method comes up again in its folds, and is reported there.
            if outcome.error and not _costs_one_fold(outcome.error):
                raise outcome.error


def _run_jobs(
    engine: Engine,
    context: _Context,
    scores: dict[str, Row],
    failures: dict[_FoldJob, Exception],
    jobs: Sequence[_FoldJob],
    gpus: float,
) -> None:
    population, domains = context.workspace.population, dict[Domain, None]()
    for fold in dict.fromkeys(job.fold for job in jobs):
        if len(domains) < len(population.domains):
            domains.update(dict.fromkeys(population.sources(fold)))
    methods = [
        (context.settings.methods[label], seed)
        for label, seed in dict.fromkeys((j.label, j.seed) for j in jobs)
    ]
    prepare_sources(engine, context.workspace, methods, list(domains), gpus)
    unscored = [job for job in jobs if job.key not in scores]
    shared = _share_folds(engine, context, unscored, gpus, engine.n_workers(gpus) // len(jobs))
    items = [(job, shared.get(job)) for job in jobs]
    name = partial(_job_name, context)
    for (job, _), outcome in engine.on_actors("Scoring folds", _score, context, items, gpus, name=name):
        if outcome.error is None:
            scores[job.key] = outcome.value
        elif _costs_one_fold(outcome.error):
            failures[job] = outcome.error
        else:
            raise outcome.error


def _share_folds(
    engine: Engine, context: _Context, jobs: list[_FoldJob], gpus: float, workers_each: int
) -> dict[_FoldJob, Shared]:
    """Let workers that would have no fold run the maps of these, one map after another."""
    if workers_each < 2:
        return {}
    workspace, methods = context.workspace, context.settings.methods
    maps = {job: shared_maps(workspace, methods[job.label], job.seed, job.fold, workers_each) for job in jobs}
    shared = {job: Shared() for job in jobs if maps[job]}
    while turn := {job: maps[job].pop(0) for job in shared if maps[job]}:
        items = [(job, shared[job], name, Part(i, n)) for job, (name, n) in turn.items() for i in range(n)]
        done = dict[tuple[_FoldJob, int], PartDone]()
        results = engine.on_actors(
            "Adapting pairs", _adapt, context, items, gpus, name=partial(_job_name, context)
        )
        for (job, _, _, part), outcome in results:
            if outcome.error is None:
                done[job, part.number] = outcome.value
            elif _costs_one_fold(outcome.error):  # the fold then runs whole, and reports what fails
                shared.pop(job, None)
            else:
                raise outcome.error
        for job in turn.keys() & shared.keys():
            name, n = turn[job]
            shared[job] = joined(shared[job], name, [done[job, i] for i in range(n)])
    return shared


def _job_name(context: _Context, item: tuple[Any, ...]) -> str:
    """What the dashboard calls an item that begins with a `_FoldJob`."""
    job, several_seeds = item[0], len(context.settings.seeds) > 1
    return f"{job.label}, {fold_name(context.workspace, job.fold)}" + f", seed {job.seed}" * several_seeds


def _costs_one_fold(error: Exception) -> bool:
    """A damaged store or a full disk would fail every fold, so these end the run."""
    return isinstance(error, TrainingError | JobError | InputError) and not isinstance(error, DamagedError)


def _prepare(context: tuple[Workspace, list[tuple[MethodSpec, int]], list[str]], domain: Domain) -> None:
    workspace, methods, classes = context
    for spec, seed in methods:
        prepare_source(workspace, spec, seed, domain, classes)


def _adapt(context: _Context, item: tuple[_FoldJob, Shared, str, Part]) -> PartDone:
    job = item[0]
    return run_part(context.workspace, context.settings.methods[job.label], job.seed, job.fold, *item[1:])


def _score(context: _Context, item: tuple[_FoldJob, Shared | None]) -> Row:
    job, shared = item
    workspace, spec = context.workspace, context.settings.methods[job.label]
    if (record := context.folds.get(job.key)) is None:  # a lost worker may have finished it
        run = run_nested_fold if spec.search else partial(run_fold, shared=shared)
        record = run(workspace, spec, job.seed, job.fold, (job.seed, job.fold) == context.pictured)
        record["scores"]["versions"] = ", ".join(map(" ".join, _versions().items()))
    elif not lacking(context.settings, record["scores"]):
        return record["scores"]
    chosen = spec.with_params(record["search"]["params"]) if spec.search else spec
    record["scores"] |= side_scores(context.settings, workspace, chosen, job.seed, job.fold, record["scores"])
    context.folds.put(job.key, {**record, "worker": placement(spec.build(job.seed))})
    return record["scores"]


def _without_sources(workspace: Workspace, targets: Sequence[str]) -> list[dict[str, str]]:
    population, wanted = workspace.population, {workspace.store.find(subject) for subject in targets}
    return [
        {"target": domain.subject, "session": domain.session or "all", "reason": "has no source."}
        for domain in population.targets
        if (not wanted or domain.subject in wanted) and not population.sources(Fold(domain))
    ]


def _saved_scores(cache: DiskCache, jobs: Sequence[_FoldJob]) -> dict[str, Row]:
    records = ((key, cache.get(key)) for key in cache.keys() & {job.key for job in jobs})
    return {key: record["scores"] for key, record in records if record is not None}


def _was_seen(context: _Context, job: _FoldJob) -> bool:
    """Whether a search saw the target: in this store, or as STORE:SUBJECT where this was a source store."""
    subject, url = job.fold.target.subject, context.workspace.store.files.location.url.replace("\\", "/")
    seen = context.settings.methods[job.label].seen
    return subject in seen or any(f"{url.rstrip('/')}:{subject}".endswith(f"/{name}") for name in seen)


def _row(context: _Context, job: _FoldJob) -> Row:
    target, source = job.fold
    return {
        "method": job.label,
        "target": target.subject,
        "session": target.session or "all",
        "source": context.workspace.population.name(source) if source else "",
        "seed": job.seed,
        "seen_by_search": _was_seen(context, job),
        "record": job.key,
        "live": context.settings.live,
        "smooth": context.settings.smooth,
    }


def _header(
    workspace: Workspace, settings: Evaluation, estimators: dict[str, Any], command: str
) -> dict[str, Any]:
    store, tags = workspace.store, {label: as_method(each).tags for label, each in estimators.items()}
    decisive = {
        "settings": settings.model_dump(mode="json"),
        "features": features_digest(store),
        "code": {label: spec.identity()["code"] for label, spec in settings.methods.items()},
    }
    return {
        "id": digest(decisive),
        **decisive,
        "command": command,
        "classes": store.classes,
        "inputs": {label: workspace.inputs(each) for label, each in tags.items()},
        "run_lengths": {label: each.run_length for label, each in tags.items() if each.run_length > 1},
        "parameters": {
            label: estimators[label].get_params()
            if ":" not in spec.name
            else spec.params | _described(spec.instance)
            for label, spec in settings.methods.items()
        },
        "store": {
            "location": store.files.location.url,
            "origins": origins_of(store.members[0].store),
            "subjects": store.subjects,
            "counts": store.class_counts(),
            "interpolated": store.interpolated,
            "layout": asdict(store.layout),
            "arrays": store.arrays,
            "coverage": store.coverage([store.find(subject) for subject in settings.targets]),
            "artefacts": telling_class(list(store.quality().values())),
            "clips": shared_clips(workspace.everyone),
            "copies": list(workspace.copies.groups),
            **{key: store.header[key] for key in ("recipe", "format", "read")},
            "recorded": {name: entry.recorded for name, entry in store.entries.items() if entry.recorded},
        },
        "versions": _versions(),
    }


def _described(instance: Any) -> dict[str, str]:
    return {"estimator": repr(instance)} if hasattr(instance, "get_params") else {}


@lru_cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "scikit-learn", "ray", "torch", "zarr", "optuna")
    installed = {name: found.version for name in libraries for found in metadata.distributions(name=name)}
    return {"raytl": __version__, "python": platform.python_version(), **installed}
