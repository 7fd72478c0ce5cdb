"""Changed copies of a study: variants, `--set`, sweep points, and the reduced budget."""

import inspect
import logging
from typing import Any

from raytl.common.validation import validated
from raytl.errors import unknown
from raytl.methods.registry import method_class, resolve_params
from raytl.readers.labelling.rules import LABEL, Rule
from raytl.workflows.study.schema import Study, Sweep
from raytl.workflows.study.spelling import method_name, tidy

Tree = dict[str, Any]

log = logging.getLogger(__name__)

# A change replaces these, where it merges into other mappings.
_WHOLE = {"bands", "space", "accuracy", "auc", "notes"}
_BUDGET = {
    "steps": 5,
    "pretrain_steps": 10,
    "n_critic": 2,
    "source_epochs": 1,
    "discriminator_epochs": 2,
    "epochs": 2,
    "episodes": 2,
    "adapt_steps": 5,
    "fine_tune_steps": 5,
    "batch_size": 32,
}
_NARROW: dict[str, Tree] = {"r2g-stnn": {"widths": [4, 4, 4, 4]}}  # at its paper's, even labelling is slow


def merged(base: Tree, changes: Tree) -> Tree:
    """`base` with `changes` laid over it."""
    result = dict(base)
    for key, value in changes.items():
        if key not in _WHOLE and isinstance(value, dict) and isinstance(base.get(key), dict):
            value = merged(base[key], value)
        result[key] = value
    return result


def with_method_entries(tree: Tree) -> Tree:
    """Spell `methods` as a mapping of mappings, where it is a list of names or has empty entries."""
    methods = tree.get("methods")
    if isinstance(methods, list):
        methods = {
            k: v for item in methods for k, v in (item if isinstance(item, dict) else {item: None}).items()
        }
    if not isinstance(methods, dict):
        return tree
    return {**tree, "methods": {label: {} if entry is None else entry for label, entry in methods.items()}}


def with_setting(study: Study, path: str, value: Any) -> Study:
    """Set `calibration`, `features.window`, `ms-stm.beta` or the like."""
    label, _, parameter = path.rpartition(".")
    if (label := method_name(label)) in study.methods:
        spec = study.spec(label)
        tree = study.model_dump(exclude_unset=True)
        tree["methods"][label]["params"] = spec.params | resolve_params(spec.name, {parameter: value})
        return validated(Study, tree)
    if path.lower() in ("data.rating", "data.threshold", "data.gap"):
        study = _labelled_at_extraction(study)
    if path.lower() == "methods" and isinstance(value, list):
        log.warning(
            "--set methods adds to the study's. To leave one out, set methods.LABEL.sweeps_only=true."
        )
    first = path.partition(".")[0]
    if first.lower() not in Study.model_fields:
        raise unknown("setting or method", first, [*Study.model_fields, *study.methods])
    for key in reversed(path.split(".")):
        value = {key: value}
    return validated(Study, merged(study.model_dump(exclude_unset=True), with_method_entries(tidy(value))))


def _labelled_at_extraction(study: Study) -> Study:
    """A threshold on valence or arousal as reading options, so that a change to one of those takes effect."""
    rule = Rule.parse(study.label or LABEL)
    ratings = {("valence",): "valence", ("arousal",): "arousal", ("valence", "arousal"): "quadrants"}
    if len({cut.threshold for cut in rule.cuts}) != 1 or rule.columns not in ratings:
        return study
    reading = {"rating": ratings[rule.columns], "threshold": rule.cuts[0].threshold, "gap": rule.gap}
    return validated(Study, merged(study.model_dump(exclude_unset=True), {"label": None, "data": reading}))


def sweep_point(study: Study, sweep: Sweep, value: Any) -> tuple[Study, list[str]]:
    """The study at one value of a sweep, and the labels of the methods to run there."""
    for path, setting in (sweep.fixed | dict.fromkeys(sweep.vary, value)).items():
        study = with_setting(study, path, setting)
    for label in set(sweep.methods) - set(study.methods):
        raise unknown("method of a sweep:", label, study.methods)
    owners = [method_name(path.rpartition(".")[0]) for path in sweep.vary]
    varied = (
        list(dict.fromkeys(owners))
        if all(owner in study.methods for owner in owners)
        else study.main_methods()
    )
    return study, list(sweep.methods) or varied


def reduced(study: Study) -> Study:
    """The same steps with a token amount of training, two trials per search and two values per sweep."""
    tree = study.model_dump(exclude_unset=True)
    for label, entry in tree["methods"].items():
        spec = study.spec(label)
        allowed = inspect.signature(method_class(spec.name)).parameters
        given = {
            name: most if spec.params.get(name) is None else spec.params[name]
            for name, most in _BUDGET.items()
        }
        caps = {name: min(given[name], most) for name, most in _BUDGET.items() if name in allowed}
        entry["params"] = spec.params | caps | _NARROW.get(spec.name, {})
        for search in filter(None, (entry.get("tune"), entry.get("nested"))):
            search.update(trials=2, folds=2, grid=False)
    for sweep in tree.get("sweeps", ()):
        sweep["values"] = sweep["values"][:2]
        sweep["published"] = [point for point in sweep.get("published", ()) if point["at"] in sweep["values"]]
    return validated(Study, tree)
