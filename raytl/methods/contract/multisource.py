"""Methods that keep one model per source, and fuse those that suit the target best."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from raytl.errors import InputError
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Source, Target
from raytl.methods.contract.tags import Tags

T = TypeVar("T")

# What the maps of an adaptation have given so far. "search" has a value for each inner fold, and "pairs" a
# `Pair` for each chosen source. Both are keyed by the position of a source.
Mapped = Mapping[str, Mapping[int, Any]]


class Part(NamedTuple):
    """One of several equal shares of a map's items. By default, all of them."""

    number: int = 0
    n_parts: int = 1

    def of(self, items: Sequence[T]) -> Sequence[T]:
        return items[
            len(items) * self.number // self.n_parts : len(items) * (self.number + 1) // self.n_parts
        ]


class Pair(NamedTuple):
    """One source, adapted to the target."""

    predictor: Predictor
    details: Details


class MultiSourceMethod(Method):
    """Fit each source, score it on calibration, adapt the best pairs, fuse them.

    `adapt` runs each map whole. Ray's actors run parts of the same maps, and hand the results back.
    """

    n_sources: int
    mapped: Mapped = {}  # an evaluation sets it on the model of a fold that workers have shared

    @property
    def needs(self) -> Tags:
        return Tags(labels="required")

    @abstractmethod
    def fit_source(self, source: Source) -> Any:
        """Train on one source, through `source.cached`. None stands for a source with a single class."""

    @abstractmethod
    def score_source(self, model: Any, target: Target) -> float:
        """How well a source's model labels the calibration windows, from 0 to 1."""

    @abstractmethod
    def adapt_pair(self, source: Source, model: Any, target: Target) -> Predictor:
        """Adapt one source to the target."""

    @abstractmethod
    def fuse(self, predictors: Sequence[Predictor], scores: np.ndarray) -> Predictor:
        """Combine the adapted pairs, which come best first."""

    def shareable(self, n_available: int) -> dict[str, int]:
        """The maps that are worth sharing among workers, in order, with the most items that each has."""
        return {"pairs": min(self.n_sources, n_available)}

    def map(self, name: str, target: Target, part: Part) -> dict[int, Any]:
        """Run a part of one map. Those before it come from `mapped`, or else are run whole."""
        if name == "search":
            return self._search(target, part)
        chosen = self._ranked(target)[0]
        return self._pairs(target, chosen, part, self._settle(target, chosen))

    def _search(self, target: Target, part: Part) -> dict[int, Any]:
        """Try parameters on some inner folds."""
        return {}

    def _settle(self, target: Target, chosen: list[int]) -> Details:
        """Decide what all pairs have in common. It becomes part of the personal model's details."""
        return {}

    def _pairs(self, target: Target, chosen: list[int], part: Part, settled: Details) -> dict[int, Pair]:
        """Adapt a part of the chosen sources."""
        return {
            i: Pair(self.adapt_pair(self.sources_[i], self.models_[i], target), {}) for i in part.of(chosen)
        }

    def _describe(self, pairs: list[Pair], target: Target) -> Details:
        """Further details of the personal model."""
        return {}

    def prepare_source(self, source: Source) -> None:
        self.fit_source(source)

    def _fit(self) -> None:
        models = [self.fit_source(source) for source in self.sources_]
        usable = [i for i, model in enumerate(models) if model is not None]
        if not usable:
            raise InputError(
                f"{type(self).__name__} trains one classifier per source, but no source has two classes. "
                "Use a method that pools the sources."
            )
        self.sources_, self.models_ = self.sources_.subset(usable), [models[i] for i in usable]

    def _ranked(self, target: Target) -> tuple[list[int], np.ndarray]:
        """The positions of the best sources, the best first, and every source's score."""
        scores = np.array([self.score_source(model, target) for model in self.models_])
        return np.argsort(-scores, kind="stable")[: self.n_sources].tolist(), scores

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        (chosen, scores), names = self._ranked(target), [source.name for source in self.sources_]
        settled, found = self._settle(target, chosen), self.mapped.get("pairs", {})
        if list(found) != chosen:  # also where a node that rounds differently has chosen other sources
            found = self._pairs(target, chosen, Part(), settled)
        pairs = list(found.values())
        return self.fuse([pair.predictor for pair in pairs], scores[chosen]), {
            "source_scores": dict(zip(names, scores.tolist(), strict=True)),
            "chosen_sources": [names[i] for i in chosen],
            **settled,
            **self._describe(pairs, target),
        }
