"""A run's settings as the study file that repeats it from the raw files."""

from collections.abc import Mapping
from typing import Any

import yaml

from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.features.recipe import Recipe
from raytl.readers.options import ReadOptions
from raytl.storage.run import is_temporary
from raytl.storage.store import Store


def study_file(store: Store, settings: Evaluation) -> str:
    """The text of the study. Comments at its top say what it cannot hold."""
    data, notes = _data(store)
    objects = [label for label, spec in settings.methods.items() if spec.instance is not None]
    notes += [f"{label} was given as a Python object, which no study file can hold." for label in objects]
    if store.layout.smoothed and settings.smooth != "none":
        notes.append(f"This run smoothed with {settings.smooth}, but a study never smooths features twice.")
    recipe = Recipe(**store.header["recipe"])
    stated = store.layout.from_signal and not (store.has_covariances and store.layout.covariance_channels)
    tree = {
        "data": data,
        "features": recipe.model_dump(mode="json", exclude_defaults=not store.layout.from_signal),
        **({"covariances": store.has_covariances} if stated else {}),
        **settings.model_dump(mode="json", exclude={"methods"}),
        "methods": {k: _method(k, spec) for k, spec in settings.methods.items() if k not in objects},
    }
    tree["features"] = _stated(tree["features"])
    comments = "".join(f"# {' '.join(note.split())}\n" for note in notes)
    return comments + yaml.dump(_stated(tree), Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        return super().represent_sequence(tag, sequence, True)


def _data(store: Store) -> tuple[dict[str, Any], list[str]]:
    if len(origins := origins_of(store)) != 1:
        cause = f"The store joins {', '.join(origins)}" if origins else "The data were given in memory"
        if is_temporary(url := store.files.location.url):
            return {}, [f"{cause}. Keep them with raytl.extract(..., out=STORE), and add --data STORE."]
        return {"path": url}, [f"{cause}, so this study starts from the store and not from raw files."]
    read = ReadOptions(**store.header["read"]).model_dump(mode="json", exclude_defaults=True)
    # The header has the last extraction's choice, and the store may hold those of earlier ones too.
    if "subjects" in read:
        read["subjects"] = list(store.entries)
    if "sessions" in read:
        read["sessions"] = list(dict.fromkeys(s.name for e in store.entries.values() for s in e.sessions))
    return {"path": origins[0], **read}, []


def origins_of(store: Store) -> list[str]:
    """The files and folders that a store was extracted from. Data from memory have no fingerprint."""
    return list(dict.fromkeys(entry.origin for entry in store.entries.values() if entry.fingerprint))


def _method(label: str, spec: MethodSpec) -> dict[str, Any]:
    fields = spec.model_dump(mode="json")
    name = None if label == spec.name else spec.name
    return _stated(
        {"method": name, "params": fields["params"], "nested": fields["search"], "seen": fields["seen"]}
    )


def _stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value not in (None, [], {})}
