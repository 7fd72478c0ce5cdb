"""The keys of a study file."""

from typing import Annotated, Any

from pydantic import Field

from raytl.common.validation import validated
from raytl.evaluation.settings import (
    Design,
    Evaluation,
    MethodSpec,
    Permutations,
    SearchOptions,
    Settings,
    Tuning,
)
from raytl.features.recipe import Recipe
from raytl.methods.contract.params import Seed
from raytl.methods.registry import resolve_params
from raytl.readers.options import ReadOptions


class Data(ReadOptions):
    path: str | None = None  # relative to the study file


class Tune(SearchOptions):
    """One search for the whole study, on Ray Tune."""

    holdout: tuple[str, ...] = ()


class MethodEntry(Settings):
    method: str | None = None  # the entry's own label, if None
    params: dict[str, Any] = {}
    tune: Tune | None = None
    nested: SearchOptions | None = None
    seen: tuple[str, ...] = ()  # the subjects whose labels chose `params`
    sweeps_only: bool = False  # left out of the main table


Percent = Annotated[float, Field(ge=0, le=100)]
Figure = Percent | tuple[Percent, Percent]  # a mean, or a mean and its standard deviation


class Figures(Settings):
    """A paper's results, by the label of our method."""

    source: str
    accuracy: dict[str, Figure] = {}
    auc: dict[str, Figure] = {}
    notes: dict[str, str] = {}  # what a reader of that row must know


class Published(Figures):
    stricter: list[str] = []  # where this study's protocol departs from the paper's


class PublishedPoint(Figures):
    at: Any  # one of the sweep's values


class Sweep(Settings):
    """Repeats the evaluation with one setting at each of several values."""

    title: str = ""
    vary: Annotated[tuple[str, ...], Field(min_length=1)]  # several paths take each value together
    values: Annotated[list[Any], Field(min_length=1, max_length=1000)]
    fixed: dict[str, Any] = {}  # other settings, changed for the whole sweep
    methods: tuple[str, ...] = ()
    against: tuple[str, ...] = ()  # methods of the main table, with which each point is compared
    published: list[PublishedPoint] = []


class Study(Design):
    title: str = ""
    out: str | None = None  # relative to the study file
    data: Data = Data()
    features: Recipe = Recipe()
    covariances: bool | None = None  # as `raytl extract` decides, if None
    targets: tuple[str, ...] = ()
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)
    class_names: dict[str, str] = {}  # for the report
    control: bool = True
    curve: bool = False
    importance: bool = False
    permutations: Permutations = 0
    methods: Annotated[dict[str, MethodEntry], Field(min_length=1)]
    sweeps: list[Sweep] = []
    published: Published | None = None
    variants: dict[str, dict[str, Any]] = {}  # changes to all of the above, for one data set each

    def reading(self) -> ReadOptions:
        return ReadOptions(**self.data.model_dump(exclude={"path"}))

    def main_methods(self) -> list[str]:
        return [label for label, entry in self.methods.items() if not entry.sweeps_only]

    def spec(self, label: str) -> MethodSpec:
        entry = self.methods[label]
        name = entry.method or label
        return MethodSpec(
            name=name, params=resolve_params(name, entry.params), seen=entry.seen, search=entry.nested
        )

    def evaluation(self, methods: dict[str, MethodSpec]) -> Evaluation:
        shared = self.model_dump(include=set(Evaluation.model_fields))
        return validated(Evaluation, shared | {"methods": methods})

    def tuning(self, label: str) -> Tuning | None:
        if (tune := self.methods[label].tune) is None:
            return None
        spec = self.spec(label).model_copy(
            update={"search": SearchOptions(**tune.model_dump(exclude={"holdout"}))}
        )
        return Tuning(**self._design(), method=spec, holdout=tune.holdout, seed=self.seeds[0])

    def _design(self) -> dict[str, Any]:
        return self.model_dump(include=set(Design.model_fields))
