"""`extract`, `evaluate`, `tune` and `train`. Their keywords are the commands' options, with _ for -."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from raytl.common.validation import validated
from raytl.engine.core import Engine
from raytl.engine.options import EngineOptions
from raytl.errors import InputError, RaytlError, unknown
from raytl.evaluation.settings import Design, Evaluation, MethodSpec, SearchOptions, Selection, Tuning
from raytl.features.recipe import Recipe
from raytl.methods.registry import METHODS
from raytl.models import Model, load_model
from raytl.readers.options import ReadOptions
from raytl.storage.store import Store, open_store
from raytl.workflows import specs
from raytl.workflows.evaluate import evaluate as run_evaluation
from raytl.workflows.extract import extract as run_extraction
from raytl.workflows.extract import store_subjects
from raytl.workflows.failures import raise_extraction_failures, raise_failures
from raytl.workflows.library.memory import SIGNAL_OPTIONS, holds_signals, subjects_of
from raytl.workflows.library.outputs import FeatureStore, Folder, PathLike, Result, SearchResult
from raytl.workflows.study.spelling import tidy
from raytl.workflows.train import train as run_training
from raytl.workflows.tune import tune as run_search

log = logging.getLogger(__name__)

_IN_MEMORY = (*SIGNAL_OPTIONS, "smoothed")


def extract(
    *data: Any,
    out: PathLike | None = None,
    covariances: bool | None = None,
    overwrite: bool = False,
    **options: Any,
) -> FeatureStore:
    """Turn recordings into features.

    Parameters
    ----------
    *data
        A path, as for `raytl extract`; or `X, y, subjects`, spread or as one tuple; or MNE `Epochs` in a
        list, one per person, or in a dict by subject. `X` holds features (windows, features), epochs
        (epochs, channels, samples) or `Epochs`. `subjects` may be a DataFrame with `subject`, `session`
        and `trial`, as MOABB's metadata is. Its further columns are kept for `label=`, and `y` may then be
        None. Of signals, the store keeps the samples too.
    out : path, optional
        Where to keep the store. By default it lies in a temporary folder, and goes with the result.
    **options
        Those of `raytl extract`: `pattern`, `sfreq`, `channels`, `unit`, `bands`, `window`, `workers`, ...
    """
    source: Any = data[0] if len(data) == 1 else data
    from_files = isinstance(source, str | os.PathLike)
    if not from_files and options.get("samples") is None and holds_signals(source):
        options["samples"] = True
    if "ignore_column" in options:
        options["ignore_columns"] = options.pop("ignore_column")
    cluster, features, reading = _sorted(
        options,
        EngineOptions.model_fields,
        Recipe.model_fields,
        ReadOptions.model_fields if from_files else _IN_MEMORY,
    )
    spelled = tidy({"features": features, "data": reading if from_files else {}})
    recipe, folder = validated(Recipe, spelled["features"]), Folder(out)
    if from_files:
        with _engine(cluster) as engine:
            read = validated(ReadOptions, spelled["data"])
            result = run_extraction(
                engine,
                os.fspath(source),
                folder.location,
                read,
                recipe,
                overwrite,
                covariances,
                keep_others=True,
            )
        raise_extraction_failures(result)
        return FeatureStore(folder)
    people, layout = subjects_of(source, recipe, covariances, reading)
    store_subjects(folder.location, people, layout, recipe, overwrite)
    return FeatureStore(folder)


def evaluate(
    *data: Any,
    methods: Any = (),
    out: PathLike | None = None,
    targets: Any = (),
    set: Mapping[str, Any] | None = None,
    params: Any = (),
    features: str | None = None,
    nested: int | None = None,
    space: Any = "default",
    seed: int = 0,
    repeats: int = 1,
    curve: bool = False,
    control: bool = True,
    importance: bool = False,
    permutations: int = 0,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Compare methods by leave-one-subject-out: each subject is the new person once.

    Parameters
    ----------
    *data
        A store or its path, or arrays or MNE objects as for `extract`.
    methods : list or dict
        Names, estimators, scikit-learn classifiers and torch modules; a dict gives them labels.
        The default is `auto`.
    out : path, optional
        Where to keep the run, so that it can be resumed or given more methods. By default it is temporary.
    set : dict, optional
        Parameters, as in `{"ms-stm.beta": 0.2}`.
    params : SearchResult or path, or a list or dict of them
        What `tune` found. A dict says which label gets which.
    importance : bool
        Also measure what each method loses without each band and channel. Each fold is fitted twice.
    permutations : int
        Test each method against chance with this many permutations of the test trials' labels.
    **options
        `label`, `channels`, `bands`, `sources`, `exclude` and `source_store`; `protocol`, `calibration`,
        `calibration_trials`, `smooth`, `live` and `source_windows`; `workers`, `address`, `cpus_per_worker`
        and `gpus_per_worker`. Arrays also take the options of `extract`, with its `channels` and `bands`.
    """
    methods, best = options.pop("method", methods), _best_files(params)
    chosen = specs.method_specs(_methods(methods), _changes(set), best, features)
    design, cluster, _held, store = _prepared(data, options, chosen.values())
    if not (isinstance(seed, Integral) and isinstance(repeats, Integral) and repeats > 0):
        raise InputError(f"seed must be an integer and repeats at least 1, not {seed!r} and {repeats!r}.")
    scope = {
        "targets": _names(targets),
        "seeds": range(seed, seed + repeats),
        "curve": curve,
        "control": control,
        "importance": importance,
        "permutations": permutations,
    }
    searched_with = specs.calibration_of(best[0]) if best else {}
    fields = {**searched_with, **design, **scope, "methods": specs.with_nested_search(chosen, nested, space)}
    settings, folder = validated(Evaluation, fields), Folder(out)
    with _engine(cluster) as engine:
        extras = {"searches": specs.searches_behind(best)}
        run = run_evaluation(
            engine, store, folder.location, settings, extras=extras, overwrite=overwrite, keep_others=True
        )
    try:
        raise_failures(run)
    except RaytlError as error:
        if not run.rows:
            raise
        log.warning("%s", error)
    return Result(folder)


def tune(
    *data: Any,
    method: Any,
    out: PathLike | None = None,
    holdout: Any = (),
    set: Mapping[str, Any] | None = None,
    features: str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    callbacks: Any = (),
    **options: Any,
) -> SearchResult:
    """Search a method's parameters, on inner folds over the sources.

    Parameters
    ----------
    *data, out, set, features
        As for `evaluate`.
    method : str or estimator
        A built-in method, or an importable class as "module:Class".
    holdout : list
        Subjects that the search must not see.
    callbacks : list of ray.tune.Callback
        Such as Ray's `MLflowLoggerCallback`. They hear of each inner fold of each trial.
    **options
        `trials`, `folds`, `parallel`, `metric`, `grid`, `defaults`, `time_budget` and `space`, as in
        `{"beta": {"low": 0.01, "high": 3}}`; and those of `evaluate`.
    """
    search = {key: options.pop(key) for key in SearchOptions.model_fields if key in options}
    spec = specs.only(specs.method_specs(_methods(method), _changes(set), (), features, search))
    if spec.instance is not None:
        raise InputError(
            f"{spec.name} cannot be searched as an instance. Use GridSearchCV, or give 'module:Class'."
        )
    design, cluster, _held, store = _prepared(data, options, [spec])
    settings = validated(Tuning, {**design, "method": spec, "holdout": _names(holdout), "seed": seed})
    folder = Folder(out)
    with _engine(cluster) as engine:
        found = run_search(
            engine, store, folder.location, settings, overwrite=overwrite, callbacks=_several(callbacks)
        )
    return SearchResult(folder, found)


def train(
    *data: Any,
    method: Any = (),
    out: PathLike | None = None,
    exclude: Any = (),
    smooth: str = "none",
    set: Mapping[str, Any] | None = None,
    params: Any = (),
    features: str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    **options: Any,
) -> Model:
    """Build a model that can be calibrated for a new person, and save it if `out` is given.

    Parameters
    ----------
    *data, set, params, features, **options
        As for `evaluate`.
    method : str or estimator
        A built-in method. The default is `auto`.
    exclude : list
        Subjects to leave out.
    """
    best = _best_files(params)
    spec = specs.only(specs.method_specs(_methods(method), _changes(set), best, features))
    design, cluster, _held, store = _prepared(data, options, [spec])
    if idle := [name for name in design if name not in Selection.model_fields]:
        raise InputError(
            f"train takes no {', '.join(idle)}: that belongs to `evaluate` or `Model.calibrate`."
        )
    folder = Folder(out)
    with _engine(cluster) as engine:
        settings: dict[str, Any] = {**design, "smooth": smooth, "exclude": exclude, "seed": seed}
        run_training(engine, store, folder.location, spec, overwrite=overwrite, **settings)
    return load_model(folder.location.url)


def _prepared(
    data: Sequence[Any], options: Mapping[str, Any], methods: Iterable[MethodSpec]
) -> tuple[dict[str, Any], dict[str, Any], object, Store]:
    """The design, the cluster's options, what keeps a temporary store alive, and the store."""
    stored = bool(data) and isinstance(data[0], str | os.PathLike)
    if stored and len(data) > 1:
        raise InputError("After a store, give all else by keyword, as in methods=[...].")
    extracting = () if stored else (*Recipe.model_fields, *_IN_MEMORY, "covariances")
    designing = [name for name in Design.model_fields if name not in extracting]
    design, cluster, rest = _sorted(options, designing, EngineOptions.model_fields, extracting)
    if not stored and holds_signals(data[0] if len(data) == 1 else data):  # keep what the methods read
        inputs = {spec.method(0).tags.input for spec in methods}
        rest = {"samples": "signal" in inputs, "covariances": "covariances" in inputs or None} | rest
    held = data[0] if stored else extract(*data, **rest)
    return design, cluster, held, open_store(os.fspath(held))


def _sorted(options: Mapping[str, Any], *groups: Iterable[str]) -> list[dict[str, Any]]:
    """Share keywords out among groups of names. None stands for the default."""
    known = [list(group) for group in groups]
    for name in options.keys() - {name for group in known for name in group}:
        raise unknown("keyword", name, [name for group in known for name in group])
    return [{key: options[key] for key in group if options.get(key) is not None} for group in known]


def _engine(options: Mapping[str, Any]) -> Engine:
    return Engine(validated(EngineOptions, options))


def _several(value: Any) -> list[Any]:
    """One value or many, as a list."""
    single = isinstance(value, str | os.PathLike) or hasattr(value, "fit") or not isinstance(value, Iterable)
    return [] if value is None else [value] if single else list(value)


def _best_files(params: Any) -> list[str]:
    """Searches, as `--params` spells them."""
    if isinstance(params, Mapping):
        return [f"{label}={os.fspath(each)}" for label, each in params.items()]
    return [os.fspath(each) for each in _several(params)]


def _changes(given: Any) -> Mapping[str, Any]:
    changes = given or {}
    if not isinstance(changes, Mapping) or any(
        isinstance(value, Mapping) and key in METHODS for key, value in changes.items()
    ):
        raise InputError(f"set must be a flat dict, as in {{'ms-stm.beta': 0.2}}, not {given!r}.")
    return changes


def _methods(methods: Any) -> Any:
    if isinstance(methods, str):
        return methods.split(",")
    return methods if isinstance(methods, Mapping) else _several(methods)


def _names(subjects: Any) -> list[str]:
    return [
        str(name).strip()
        for name in (subjects.split(",") if isinstance(subjects, str) else _several(subjects))
    ]
