"""A whole study: extraction, searches, the main evaluation, and sweeps, all on one Ray and one cache."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from raytl.engine.core import Engine
from raytl.evaluation.settings import MethodSpec
from raytl.readers.base import is_chosen
from raytl.storage.files import Location, digest
from raytl.storage.folders import keep_out_of_jobs
from raytl.storage.run import Run, open_run, write_extras
from raytl.storage.store import Store, open_store
from raytl.storage.study import StudyFolders, is_store
from raytl.workflows.evaluate import evaluate
from raytl.workflows.extract import Extracted, extract
from raytl.workflows.requirements import check_torch
from raytl.workflows.study.edit import sweep_point
from raytl.workflows.study.records import beside, point_of
from raytl.workflows.study.schema import Study, Sweep
from raytl.workflows.tune import tune

log = logging.getLogger(__name__)


@dataclass
class StudyRunner:
    """Runs a study. Each part resumes by itself, so running it again does only what is missing."""

    engine: Engine
    study: Study
    extracted: Callable[[Extracted, str], None]  # told of each extraction; raises to end the study
    command: str = ""
    overwrite: bool = False
    quick: bool = False  # score only the first two targets
    swept: list[Run] = field(default_factory=list)  # the sweeps' runs in which a fold failed

    def __post_init__(self) -> None:
        self._folders = StudyFolders.at(str(self.study.out))
        self._stores: dict[str, Store] = {}
        self._searches: dict[str, dict[str, Any]] = {}

    def run(self) -> Run:
        """Return the main run, with the searches, sweeps and published figures attached."""
        check_torch(self.engine, {label: self.study.spec(label).build(0) for label in self.study.methods})
        self._store(self.study)
        keep_out_of_jobs(self._folders.root)
        run = self._evaluate(self.study, self.study.main_methods(), self._folders.run)
        extras: dict[str, Any] = {
            "title": self.study.title + " (reduced budget: not comparable with any paper)" * self.quick,
            "sweeps": [self._sweep(sweep) for sweep in self.study.sweeps],
            "searches": self._searches,
            "class_names": self.study.class_names,
        }
        if published := self.study.published:
            extras["published"] = beside(published, run) | {"stricter": published.stricter}
        write_extras(run.location, extras)
        return open_run(run.location)

    def _sweep(self, sweep: Sweep) -> dict[str, Any]:
        points, name = [], ", ".join(sweep.vary)
        for value in sweep.values:
            log.info("Sweep: %s = %s", name, value)
            study, labels = sweep_point(self.study, sweep, value)
            study = study.model_copy(
                update={"control": False, "curve": False, "importance": False, "permutations": 0}
            )
            key = digest([sweep.vary, value, labels, *filter(None, [sweep.fixed])])
            run = self._evaluate(study, labels, self._folders.sweep(key))
            self.swept += [run] * bool(run.failures)
            published = [beside(figures, run) for figures in sweep.published if figures.at == value]
            points.append({"value": value, "run": f"sweeps/{key}", **point_of(run), "published": published})
        about = sweep.model_dump(mode="json", include={"title", "fixed", "against"})
        return {"name": name, **about, "points": points}

    def _evaluate(self, study: Study, labels: list[str], out: Location) -> Run:
        store = self._store(study)
        study = self._fitted_to(store, study)
        settings = study.evaluation({label: self._tuned(study, label) for label in labels})
        return evaluate(
            self.engine,
            store,
            out,
            settings,
            command=self.command,
            overwrite=self.overwrite,
            cache=self._folders.cache,
        )

    def _fitted_to(self, store: Store, study: Study) -> Study:
        changes: dict[str, Any] = {}
        if store.layout.smoothed:  # a second pass would not be the paper's recipe
            changes["smooth"] = "none"
        if self.quick:
            taking_part = tuple(
                name for name in store.entries if not (study.exclude and is_chosen(name, study.exclude))
            )
            changes["targets"] = (study.targets or taking_part)[:2]
        return study.model_copy(update=changes)

    def _store(self, study: Study) -> Store:
        key = digest(study.model_dump(mode="json", include={"data", "features"}))
        if key not in self._stores and is_store(str(study.data.path)):
            self._stores[key] = open_store(str(study.data.path))
        if key not in self._stores:
            out = self._folders.swept_store(key) if self._stores else self._folders.store
            result = extract(
                self.engine,
                str(study.data.path),
                out,
                study.reading(),
                study.features,
                self.overwrite,
                study.covariances,
            )
            self.extracted(result, out.url)
            self._stores[key] = open_store(out)
        return self._stores[key]

    def _tuned(self, study: Study, label: str) -> MethodSpec:
        """The method with what its search chose. A search runs once, under the main settings."""
        store, spec = self._store(self.study), study.spec(label)
        if (tuning := self._fitted_to(store, self.study).tuning(label)) is None:
            return spec
        if label not in self._searches:
            log.info("Search: %s", label)
            out = self._folders.search(label)
            self._searches[label] = tune(
                self.engine, store, out, tuning, overwrite=self.overwrite, cache=self._folders.cache
            )
        best = self._searches[label]
        return spec.model_copy(update={"params": best["params"] | spec.params, "seen": tuple(best["seen"])})
