"""Training a model that can be calibrated later, without Ray."""

import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from statistics import median
from typing import Any, TypeVar

from raytl import __version__
from raytl.common.state import to_tree
from raytl.common.validation import validated
from raytl.engine.core import Engine
from raytl.errors import InputError
from raytl.evaluation.channels import chosen_layout
from raytl.evaluation.checks import check_inputs
from raytl.evaluation.settings import Design, MethodSpec
from raytl.evaluation.smoothing import smoothing_for
from raytl.evaluation.workspace import Workspace
from raytl.features.smoothing import by_trial, memory
from raytl.methods.registry import METHODS
from raytl.models.inner_scores import inner_scores
from raytl.storage.cache import cache_in
from raytl.storage.files import Location
from raytl.storage.folders import HEADER
from raytl.storage.model import claim_model, write_model
from raytl.storage.store import Store
from raytl.workflows.evaluate import feature_bytes, prepare_sources
from raytl.workflows.requirements import check_torch

T = TypeVar("T")

log = logging.getLogger(__name__)


def train(
    engine: Engine,
    store: Store,
    out: str | Location,
    spec: MethodSpec,
    *,
    smooth: str = "none",
    seed: int = 0,
    overwrite: bool = False,
    **selection: Any,
) -> None:
    """Fit a method on the subjects that `selection` chooses, each with all its sessions, and save it."""
    location, estimator = Location.of(out), spec.build(seed)
    if spec.name not in METHODS:
        raise InputError(
            f"{spec.name} cannot be saved, since opening a model never imports or unpickles code. "
            "Use a built-in method, or call your class's fit and adapt from Python."
        )
    design = validated(Design, {"protocol": "cross-subject-pooled", "smooth": smooth, **selection})
    _check_reference(store, design)
    workspace = Workspace.of(store, design, cache_in(location), tested=False)
    workspace = workspace.among(
        replace(workspace.population, domains=tuple(workspace.population.all_sources))
    )
    domains = workspace.population.domains
    if len(workspace.classes(domains)) < 2:
        raise InputError(
            f"The chosen subjects of {store.files.location} have fewer than two classes. Add more."
        )
    check_torch(engine, {spec.name: estimator})
    check_inputs(workspace, {spec.name: estimator})
    if by_trial(design.smooth) and estimator.tags.input == "signal":
        raise InputError(
            f"--smooth {design.smooth} smooths features, and {spec.name} reads the signal instead. "
            "Leave out `trial:`, to smooth its probabilities."
        )
    _warn_of_smoothing(workspace)
    spec.warn_of_other_design(
        spec.name, design.model_dump(mode="json", include={"smooth", "label", "channels", "bands"})
    )
    with claim_model(location, "model", overwrite):
        engine.share(*workspace.store.headers, location / HEADER, n_bytes=feature_bytes(workspace.store))
        gpus = engine.gpus_for(estimator)
        prepare_sources(engine, workspace, [(spec, seed)], domains, gpus)
        for _, outcome in engine.on_actors(
            "Fitting the model",
            _fit_and_save,
            (workspace, location),
            [(spec, seed)],
            gpus,
            name=lambda _: spec.name,
        ):
            if outcome.error:
                raise outcome.error


def _check_reference(store: Store, design: Design) -> None:
    chosen = chosen_layout(store, design.channels, ()).channels
    if store.header["recipe"].get("reference") == "average" and set(chosen) != set(store.layout.channels):
        raise InputError(
            f"{store.files.location} is referenced to the average of all its channels, which a headset with "
            "other channels cannot compute. Extract with these --channels, or without --reference."
        )


def _warn_of_smoothing(workspace: Workspace) -> None:
    spec, domains = workspace.design.smooth, workspace.population.domains
    usual = median(trial.n_windows for domain in domains for trial in workspace.trials(domain))
    if memory(spec) > usual:
        log.warning(
            "--smooth %s remembers about %d windows, longer than these trials last (%g). Where states change "
            "that fast, a stream lags behind them all. Try `raytl evaluate --live` with a shorter mean:N.",
            spec, memory(spec), usual,
        )  # fmt: skip
    if by_trial(spec) or workspace.store.layout.smoothed:
        log.warning(
            "This model learns from features that were smoothed inside each trial. A new recording does not "
            "say where its states change, so expect far less than `raytl evaluate` scores with them."
        )


def _fit_and_save(context: tuple[Workspace, Location], item: tuple[MethodSpec, int]) -> None:
    (workspace, location), (spec, seed) = context, item
    cached, fitted = workspace.memo(spec), {}

    def recording_memo(key: str, compute: Callable[[], T]) -> T:
        fitted[key] = value = cached(key, compute)
        return value

    method = spec.build(seed)
    sources = workspace.sources(workspace.population.domains, method.tags, recording_memo)
    method.fit_sources(sources)
    whole = method.tags.source_windows
    store = workspace.store
    about: dict[str, Any] = {
        "raytl": __version__,
        "method": spec.name,
        "parameters": method.get_params(),
        "classes": sources.classes.tolist(),
        "sources": [source.name for source in sources],
        "label": workspace.design.label,
        "interpolated": store.interpolated,
        "smooth": smoothing_for(workspace, spec, seed, workspace.population.domains),
        "covariances": "covariances" in sources.shapes,
        "layout": asdict(store.layout),
        "recipe": (
            workspace.recipe if "signal" in sources.shapes else workspace.recipe.without_signal()
        ).model_dump(mode="json"),
        "read": store.header["read"],
        "recorded": store.recorded(domain.subject for domain in workspace.population.domains),
    }
    domains = workspace.population.domains
    people = (workspace.read(domain, ["features"]).windows(store.layout) for domain in domains)
    content = {
        "classes": about["classes"],
        "summary": to_tree(workspace.summary(domains, method.tags)),
        "inner_scores": vars(inner_scores(people, store.layout, workspace.recipe)),
        "sources": [
            {"key": source.key, "windows": to_tree(source.windows) if whole else None} for source in sources
        ],
        "fitted": [{"key": key, "value": to_tree(value)} for key, value in fitted.items()],
    }
    write_model(location, "model", about, content)
