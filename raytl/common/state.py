"""Fitted objects as plain trees of arrays and JSON values, so that nothing is ever pickled to disk."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from raytl.errors import InputError

T = TypeVar("T", bound=type)

_CLASSES: dict[str, type] = {}
_KINDS: dict[type, str] = {}


def stored(kind: str) -> Callable[[T], T]:
    """Let a dataclass be saved. Its `kind` and its field names become part of the model format.

    Fields may hold numeric arrays, numbers, strings, None, lists, dicts with string keys, and other
    stored dataclasses. Tuples come back as lists.
    """

    def register(cls: T) -> T:
        _CLASSES[kind], _KINDS[cls] = cls, kind
        return cls

    return register


def to_tree(value: Any) -> Any:
    """Replace every stored dataclass in `value` by a dict."""
    if type(value) in _KINDS:
        members = {f.name: to_tree(getattr(value, f.name)) for f in fields(value) if f.init}
        return {"__kind__": _KINDS[type(value)], **members}
    if isinstance(value, dict):
        return {key: to_tree(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return value


def from_tree(tree: Any) -> Any:
    """Undo `to_tree`. Only registered dataclasses can be built: `registry.restore` first loads them all."""
    if isinstance(tree, list):
        return [from_tree(item) for item in tree]
    if not isinstance(tree, dict):
        return tree
    members = {key: from_tree(item) for key, item in tree.items() if key != "__kind__"}
    if "__kind__" not in tree:
        return members
    if (kind := tree["__kind__"]) not in _CLASSES:
        raise InputError(f"The model holds a part of kind {kind!r} that this raytl lacks. Upgrade raytl.")
    return _CLASSES[kind](**members)
