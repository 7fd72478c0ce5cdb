"""What a method learns from: source subjects that load on demand, and a memo for what is fitted on them."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from raytl.common.packed import Shapes
from raytl.common.windows import Windows

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """All that a method may know of the new person, as arrays of its input.

    A part that the method did not declare has no rows.
    """

    X: np.ndarray  # the calibration windows
    y: np.ndarray  # their class indices
    unlabelled: np.ndarray
    optional: "Target | None" = None  # the same windows in its optional input, if the data have that

    @classmethod
    def nobody(cls, *shape: int) -> "Target":
        nothing = np.empty((0, *shape), np.float32)
        return cls(nothing, np.empty(0, np.intp), nothing)


class Memo(Protocol):
    """Keeps fitted objects under a key. Values must suit `raytl.common.state.to_tree`."""

    def __call__(self, key: str, compute: Callable[[], T]) -> T: ...


class DictMemo(dict[str, Any]):
    """A memo in memory."""

    def __call__(self, key: str, compute: Callable[[], T]) -> T:
        if key not in self:
            self[key] = compute()
        return self[key]


def _memo_key(data: list[str], step: str, params: Mapping[str, Any]) -> str:
    return json.dumps([data, step, params], sort_keys=True, default=lambda value: value.tolist())


@dataclass(frozen=True)
class Source:
    """One source subject. `key` identifies its windows, so equal keys may share fitted objects."""

    name: str
    key: str
    n_classes: int  # of the whole study: this subject may lack some
    shapes: Shapes  # of its windows, with the method's input first
    load: Callable[[], Windows]  # in recording order, with class indices
    memo: Memo

    @cached_property
    def windows(self) -> Windows:
        return self.load()

    def cached(self, step: str, params: Mapping[str, Any], compute: Callable[[], T]) -> T:
        """Return `compute()`, which may depend on this source and `params` alone, computing it once."""
        return self.memo(_memo_key([self.key], step, params), compute)

    def changed(
        self, name: str, change: Callable[[Windows], Windows], shapes: Shapes | None = None
    ) -> "Source":
        """This subject after a change to its windows, which is made when they load. `name` identifies it."""
        load = partial(_changed, self.load, change)
        return replace(self, key=f"{self.key}|{name}", shapes=shapes or self.shapes, load=load)


def _changed(load: Callable[[], Windows], change: Callable[[Windows], Windows]) -> Windows:
    return change(load())


@dataclass(frozen=True)
class Sources:
    """The source subjects of one fold."""

    members: tuple[Source, ...]
    classes: np.ndarray  # the labels that class indices stand for
    channels: tuple[str, ...] = ()  # if the features are known to be each of these channels' bands in turn

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Source]:
        return iter(self.members)

    def __getitem__(self, index: int) -> Source:
        return self.members[index]

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def shapes(self) -> Shapes:
        return self.members[0].shapes

    @property
    def n_features(self) -> int:
        return self.shapes["features"][0]

    def subset(self, indices: Iterable[int]) -> "Sources":
        return replace(self, members=tuple(self.members[i] for i in indices))

    def each(self, change: Callable[[Source], Source]) -> "Sources":
        return replace(self, members=tuple(map(change, self)))

    def pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All windows as `(X, y, domains)`, where `domains` holds positions in this collection."""
        parts = [source.windows for source in self]
        domains = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return np.concatenate([p.X for p in parts]), np.concatenate([p.y for p in parts]), domains

    def cached(self, step: str, params: Mapping[str, Any], compute: Callable[[], T]) -> T:
        """As `Source.cached`, for something that is fitted on all of these sources together."""
        return self.members[0].memo(_memo_key([source.key for source in self], step, params), compute)
