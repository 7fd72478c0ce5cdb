"""Methods, their parameters and search spaces, from the ways in which users give them."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from raytl.common.validation import validated
from raytl.errors import InputError, unknown
from raytl.evaluation.code import instance_digest
from raytl.evaluation.settings import Design, MethodSpec, SearchOptions
from raytl.evaluation.spaces import suits
from raytl.methods.registry import find, is_method, name_of, resolve_params, wrapper
from raytl.readers.text.yaml_input import parse_yaml, read_yaml
from raytl.storage.files import Location
from raytl.storage.search import best_file, search_beside
from raytl.workflows.study.spelling import method_name

log = logging.getLogger(__name__)


def method_specs(
    methods: Sequence[Any] | Mapping[str, Any],
    changes: Mapping[str, Any],
    best: Sequence[str] = (),
    features: str | None = None,
    search: Any = None,
) -> dict[str, MethodSpec]:
    """Combine methods, `best.yaml` files and changes by "label.param", the last winning.

    A method is "name", "label=name" or an estimator, and a file is "path" or "label=path".
    """
    fields: dict[str, dict[str, Any]] = {}
    for given, method in methods.items() if isinstance(methods, Mapping) else ((None, m) for m in methods):
        label, entry = _named(method) if isinstance(method, str) else _from_instance(method)
        if fields.setdefault(label := given or label, entry) != entry:
            raise InputError(
                f"You give the label {label} to two methods. Give each its own, as LABEL=NAME or in a dict."
            )
    _take_best(fields, [_read_best(given) for given in best])
    fields = fields or {"auto": {"name": "auto", "params": {}}}
    for entry in fields.values() if features else ():
        entry["params"] |= _resolved(entry, {"features": features})
    for path, value in changes.items():
        label, _, parameter = path.strip().rpartition(".")
        label = label if label in fields else method_name(label)
        if not (parameter and (label or len(fields) == 1)):
            raise incomplete(path)
        if label and label not in fields:
            raise unknown("method in --set:", label, fields)
        entry = fields[label or next(iter(fields))]
        entry["params"] |= _resolved(entry, {parameter: value})
    return {label: validated(MethodSpec, {**entry, "search": search}) for label, entry in fields.items()}


def incomplete(assignment: str) -> InputError:
    """The error for a change that does not say what it changes."""
    return InputError(f"--set {assignment} is incomplete. Write METHOD.PARAM=VALUE, as in ms-stm.beta=0.2.")


def only(specs: Mapping[str, MethodSpec]) -> MethodSpec:
    """The method of a command that takes one."""
    if len(specs) > 1:
        raise InputError(f"This command takes one method, but got {', '.join(specs)}.")
    return next(iter(specs.values()))


def with_nested_search(specs: dict[str, MethodSpec], trials: int | None, space: Any) -> dict[str, MethodSpec]:
    """Search inside each fold. Methods that the space does not suit stay in the table, unsearched."""
    if trials is None:
        if space != "default":
            raise InputError("--space belongs to a search. Add --nested TRIALS, or use `raytl tune`.")
        return specs
    search = validated(SearchOptions, {"trials": trials, "space": space})
    named = [label for label, spec in specs.items() if spec.instance is None]
    searched = [label for label in named if suits(search.space, specs[label].name)] or named
    if not searched:
        raise InputError("A search takes built-in methods, or importable classes as 'module:Class'.")
    return specs | {label: specs[label].model_copy(update={"search": search}) for label in searched}


def _named(item: str) -> tuple[str, dict[str, Any]]:
    label, _, name = (part.strip() for part in item.partition("="))
    name = method_name(name or label)
    if ":" in name and not isinstance(found := find(name), type) and is_method(found):  # a pipeline, say
        return method_name(label), _from_instance(found)[1]
    return method_name(label), {"name": name, "params": {}}


def _from_instance(method: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(method, type) or not is_method(method):
        raise InputError(
            f"{method!r} is no method. Give a name, or an instance with fit(X, y, domains) and adapt(...), "
            "a scikit-learn classifier, or a torch.nn.Module."
            + " A pipeline cannot pass calibration on to its last step."
            * hasattr(method, "steps")
        )
    if built_in := name_of(method):
        method.check_params()
        return built_in[0], {"name": built_in[0], "params": resolve_params(*built_in)}
    inner = (
        getattr(method, "classifier", getattr(method, "module", method)) if not wrapper(method) else method
    )
    named = inner if hasattr(inner, "__qualname__") else type(inner)
    entry = {"name": f"{named.__module__}:{named.__qualname__}", "params": {}, "instance": method}
    return named.__name__, entry | {"instance_digest": instance_digest((wrapper(method), method))}


def _resolved(entry: Mapping[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    if "instance" in entry:
        raise InputError(f"{entry['name']} is given as an instance. Set its {', '.join(params)} on that.")
    return resolve_params(entry["name"], params)


def search_space(entries: Iterable[str] | None) -> Any:
    """A built-in space's name, or a space."""
    space = {}
    for entry in entries or ["default"]:
        if "=" in entry:
            name, _, text = entry.partition("=")
            space[name.strip()] = parse_yaml(text, f"--space {name}")
        elif entry.lower().endswith((".yaml", ".yml")):
            space |= read_yaml(entry)
        else:
            return entry
    return space


def searches_behind(best: Sequence[str]) -> dict[str, Any]:
    """The searches that these `best.yaml` files came from, by label or else by method, for the report."""
    found = {each.label or each.spec.name: search_beside(each.file) for each in map(_read_best, best)}
    return {name: search for name, search in found.items() if search}


def calibration_of(best: str) -> dict[str, Any]:
    """The settings of the calibration for which a `best.yaml` was found."""
    found = _read_best(best).spec.searched_with
    return {key: found[key] for key in ("calibration", "calibration_trials") if found.get(key) is not None}


class _Best(NamedTuple):
    label: str  # empty, where none was given
    file: Location
    spec: MethodSpec
    finished: bool


def _read_best(given: str) -> _Best:
    """Read FILE or LABEL=FILE. A path that exists is a path, even with = in it."""
    match = re.fullmatch(r"([^=/\\]+)=(.+)", given)
    label, where = match.groups() if match and not best_file(given).exists() else ("", given)
    file = best_file(where.strip() if label else where)
    best = read_yaml(file.url)
    if "method" not in best:
        raise InputError(f"{file} names no method. Give the best.yaml that `raytl tune` wrote.")
    fields = {"name": best["method"], "params": best.get("params", {}), "seen": best.get("seen", ())}
    design = {key: best[key] for key in Design.model_fields if key in best}
    spec = validated(MethodSpec, {**fields, "searched_with": design}, file.url)
    return _Best(method_name(label), file, spec, best.get("finished", True))


def _take_best(fields: dict[str, dict[str, Any]], files: Sequence[_Best]) -> None:
    """Give methods the parameters in these files. If no method is named, the files name them."""
    if not fields:
        fields |= {best.label or best.spec.name: {"name": best.spec.name, "params": {}} for best in files}
    named, taken = {best.label for best in files}, dict[str, Location]()
    for label, file, spec, finished in files:
        if label and label not in fields:
            raise unknown("label in --params:", label, fields)
        if label and fields[label]["name"] != spec.name:
            raise InputError(
                f"{file} holds parameters of {spec.name}, but {label} is {fields[label]['name']}. "
                f"Give it to a label of {spec.name}."
            )
        free = [key for key, entry in fields.items() if entry["name"] == spec.name and key not in named]
        if not (labels := [label] if label else free):
            more = f" under a label without a file, as in tuned={spec.name}" * any(named)
            raise InputError(
                f"{file} holds parameters of {spec.name}, which --method does not name. Add it{more}."
            )
        if len(labels) > 1:
            log.warning(
                "%s all get the parameters in %s. To give them to one, write --params %s=%s.",
                ", ".join(labels), file, labels[-1], file,
            )  # fmt: skip
        if not finished:
            log.warning("%s is from an unfinished search, which may yet choose other parameters.", file)
        for key in labels:
            if taken.setdefault(key, file) != file:
                log.warning(
                    "%s gets the parameters in %s, and not those in %s. To compare the two, give each a "
                    "label of its own, as --params LABEL=FILE.",
                    key, file, taken[key],
                )  # fmt: skip
            params = resolve_params(spec.name, spec.params)
            fields[key].update(params=params, seen=spec.seen, searched_with=spec.searched_with)
