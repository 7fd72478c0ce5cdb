"""From a study file and the command's options to a study that has been checked throughout."""

import os
import posixpath
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from raytl.common.validation import validated
from raytl.errors import InputError, unknown
from raytl.features.recipe import Recipe
from raytl.readers.discover import discover
from raytl.readers.options import ReadOptions
from raytl.readers.text.yaml_input import parse_yaml, read_yaml
from raytl.storage.files import Location
from raytl.storage.folders import read_header
from raytl.storage.study import is_store
from raytl.workflows.study.edit import Tree, merged, reduced, sweep_point, with_method_entries, with_setting
from raytl.workflows.study.schema import Figures, Study
from raytl.workflows.study.spelling import tidy


def load_study(
    file: str,
    *,
    data: str | None = None,
    out: str | None = None,
    variant: str | None = None,
    assignments: Sequence[str] = (),
    quick: bool = False,
) -> Study:
    """Read and check a study. In the result, `data.path` and `out` are absolute."""
    file = _shipped(file)
    typed = read_yaml(file)
    try:
        tree = _with_stores_beside(file, with_method_entries(tidy(typed)))
        study = validated(Study, tree)
        variants = {name: _checked(_variant(tree, changes)) for name, changes in study.variants.items()}
        if data is None and study.data.path is None:
            raise InputError("it names no data. Give their path with --data, or as data.path.")
        path = Location.of(data).url if data else _beside(file, str(study.data.path))
        if variant or variants:
            name = variant or _format_of(path, study).removesuffix("-features")
            if name not in variants:
                raise InputError(f"{unknown('variant', name, variants)} Name one with --variant.")
            study = variants[name]
        stem = (
            posixpath.splitext(os.path.basename(file))[0]
            + (f"-{name}" if variants else "")
            + "-quick" * quick
        )
        target = (
            Location.of(out).url
            if out
            else _beside(file, study.out)
            if study.out
            else Location.of(f"storage/{stem}").url
        )
        study = with_setting(with_setting(study, "data.path", path), "out", target)
        for assignment in assignments:
            key, equals, text = assignment.partition("=")
            if not equals:
                raise InputError(f"--set {assignment} is incomplete. Write KEY=VALUE, as in calibration=10.")
            study = with_setting(study, key.strip(), parse_yaml(text, f"--set {key}"))
        return reduced(_checked(study)) if quick else _checked(study)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _format_of(path: str, study: Study) -> str:
    if header := _store_header(path):
        return str(header["format"])
    return discover(path, study.reading(), "de", [], one_person=False)[0]


def _store_header(path: str | None) -> dict[str, Any] | None:
    """The header of the data, if they are a store and not recordings."""
    return read_header(Location.of(path), "store") if path and is_store(path) else None


def _check_store(study: Study) -> None:
    """A store serves as it is, so it must have been extracted in every way that the study states."""
    if not (header := _store_header(study.data.path)):
        return
    made = {"data": ReadOptions(**header["read"]), "features": Recipe(**header["recipe"])}
    for section, had in made.items():
        for key in sorted(getattr(study, section).model_fields_set - {"path"}):
            if (wanted := getattr(getattr(study, section), key)) != getattr(had, key):
                raise InputError(
                    f"the study needs {section}.{key} = {wanted}, and the store {study.data.path} was "
                    f"extracted with {getattr(had, key)}. Give the recordings as its data."
                )


def _shipped(name: str) -> str:
    """A bare name that is no file stands for one of the studies that come with raytl."""
    if os.path.isfile(name) or "/" in name or os.sep in name:
        return name
    package = Path(__file__).parents[2]
    folders = (package / "studies", package.parent / "jobs" / "studies")  # in a wheel, and in a checkout
    files = {file.stem: str(file) for file in sorted(next(filter(Path.is_dir, folders)).glob("*.yaml"))}
    if (stem := name.removesuffix(".yaml").lower()) not in files and "." not in name:
        raise InputError(f"{unknown('study', name, files)} Or give the path of a study file.")
    return files.get(stem, name)


def _variant(tree: Tree, changes: Tree) -> Study:
    return validated(Study, merged({**tree, "variants": {}}, with_method_entries(changes)))


def _checked(study: Study) -> Study:
    """Build every method at every sweep point, so that a slip shows now and not hours later."""
    points: list[tuple[Study, Any]] = [(study, list(study.methods))]
    points += [sweep_point(study, sweep, value) for sweep in study.sweeps for value in sweep.values]
    for point, labels in points:
        _check_store(point)
        for label in labels:
            point.spec(label).build(0)
    if not study.main_methods():
        raise InputError("every method is marked sweeps_only. Leave at least one for the main table.")
    if study.published:
        _check_labels(study.published, list(study.methods))
    for sweep in study.sweeps:
        for label in set(sweep.against) - set(study.main_methods()):
            raise unknown("method of the main table, under against:", label, study.main_methods())
        for figures in sweep.published:
            if figures.at not in sweep.values:
                raise InputError(
                    f"the sweep of {sweep.vary[0]} has published figures at {figures.at}, which is not among "
                    f"its values, {sweep.values}. Add it there."
                )
            _check_labels(figures, sweep_point(study, sweep, figures.at)[1])
    return study


def _check_labels(figures: Figures, labels: list[str]) -> None:
    for key in ("accuracy", "auc", "notes"):
        for label in getattr(figures, key).keys() - set(labels):
            raise unknown(f"method under published.{key}:", label, labels)


def _with_stores_beside(file: str, tree: Tree) -> Tree:
    """The source stores of a study and of its variants are relative to its file."""
    tree = dict(tree)
    if stores := tree.get("source_store"):
        tree["source_store"] = [
            _beside(file, str(s)) for s in (stores if isinstance(stores, list) else [stores])
        ]
    if isinstance(variants := tree.get("variants"), dict):
        tree["variants"] = {
            name: _with_stores_beside(file, changes) if isinstance(changes, dict) else changes
            for name, changes in variants.items()
        }
    return tree


def _beside(file: str, path: str) -> str:
    """A path from a study file, which may have been written on Windows."""
    path = os.path.expanduser(path.replace("\\", "/"))
    folder = posixpath.dirname(Location.of(file).url.replace("\\", "/"))
    return Location.of(path if "://" in path or os.path.isabs(path) else f"{folder}/{path}").url
