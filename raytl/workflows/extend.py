"""Adding methods to a run that exists."""

from typing import Any, NamedTuple

from raytl.errors import InputError
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.storage.files import Location
from raytl.storage.folders import VERSIONS, existing_header
from raytl.storage.run import read_extras

_ADDITIONS = ("curve", "importance", "permutations")  # what the earlier methods have, the new ones get


class Request(NamedTuple):
    """What a run is asked to hold."""

    settings: Evaluation
    command: str
    extras: dict[str, Any]


def with_earlier_methods(location: Location, request: Request) -> Request:
    """The request, with those methods of the run at `location` that it does not name."""
    old, (settings, command, extras) = existing_header(location, "run"), request
    if old is None or old["version"] < VERSIONS["run"]:
        return request
    earlier = {label: MethodSpec(**fields) for label, fields in old["settings"]["methods"].items()}
    if not (unnamed := [label for label in earlier if label not in settings.methods]):
        return request
    if objects := [label for label in unnamed if earlier[label].instance_digest]:
        raise InputError(
            f"{location} also holds {', '.join(objects)}, given as a Python object. To add a method, give "
            "that object again beside it."
        )
    changes = {name: getattr(settings, name) or old["settings"][name] for name in _ADDITIONS}
    searches = {**read_extras(location).get("searches", {}), **extras.get("searches", {})}
    return Request(
        settings.model_copy(update={**changes, "methods": earlier | settings.methods}),
        "\n".join(dict.fromkeys([*old["command"].splitlines(), *command.splitlines()])),
        {**extras, "searches": searches},
    )
