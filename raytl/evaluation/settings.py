"""The settings that decide a run's or a search's results."""

import logging
import os
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from raytl.evaluation.code import code_digest
from raytl.evaluation.protocols import Protocol
from raytl.features.smoothing import by_trial, check_smoothing
from raytl.methods.contract.base import Method
from raytl.methods.contract.params import Count, NonNegativeInt, Seed
from raytl.methods.foreign import as_method
from raytl.methods.registry import copy_method, make_method
from raytl.readers.labelling.rules import Rule
from raytl.storage.files import Location

Smoothing = Annotated[str, AfterValidator(check_smoothing)]
Permutations = Annotated[NonNegativeInt, Field(le=1_000_000)]

MOST_TRIALS = 10_000

log = logging.getLogger(__name__)


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Range(Settings):
    """A searched interval. It holds integers if the parameter does."""

    low: float
    high: float
    log: bool = False
    step: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high or (self.log and (self.low <= 0 or self.step)):
            raise ValueError("a range needs low <= high; on a log scale it needs low > 0 and no step")
        return self


Space = dict[str, Range | Annotated[list[float | int | bool | str | None], Field(min_length=1)]]


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d*\.?\d+) *(s|m|min|h)?", value.strip().lower())):
        raise ValueError(f"{value!r} is no length of time. Write seconds, or as in 90s, 30m or 1.5h")
    return float(match[1]) * {"s": 1, "m": 60, "h": 3600}[(match[2] or "s")[0]]


Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0, allow_inf_nan=False)]


class SearchOptions(Settings):
    """How to search one method's parameters."""

    trials: Annotated[Count, Field(le=MOST_TRIALS)] = 20
    space: Space | str = "default"  # or the name of a built-in space
    # Trials proposed together. It is part of the result, so it is not taken from the cluster's size.
    parallel: Annotated[Count, Field(le=1000)] = 4
    folds: Count = 8  # at most this many inner folds score a trial
    metric: Literal["balanced_accuracy", "accuracy", "macro_f1", "auc"] = "balanced_accuracy"
    grid: bool = False  # score every point of the space
    defaults: bool = True  # score the defaults first, and keep them unless a trial is clearly better
    time_budget: Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_a_count(cls, values: Any) -> Any:
        """A grid or a time budget says when to end, unless `trials` is given too."""
        if isinstance(values, dict) and (values.get("grid") or values.get("time_budget")):
            return {"trials": MOST_TRIALS, **values}
        return values


class MethodSpec(Settings):
    """A method with its parameters."""

    name: str
    params: dict[str, Any] = {}
    seen: tuple[str, ...] = ()  # the subjects whose labels chose `params`
    searched_with: Annotated[dict[str, Any], Field(exclude=True)] = {}  # the `Design` that chose `params`
    search: SearchOptions | None = None  # search inside each fold
    instance: Annotated[Any, Field(exclude=True)] = None  # a user's own estimator, in place of `name`
    instance_digest: str = ""

    def method(self, seed: int) -> Method:
        """The estimator under the contract that folds rely on."""
        return as_method(self.build(seed), seed)

    def build(self, seed: int) -> Any:
        """A new estimator."""
        if self.instance is None:
            return make_method(self.name, self.params, seed)
        return copy_method(self.instance, self.params, seed)

    def with_params(self, params: dict[str, Any]) -> "MethodSpec":
        """This method with further parameters, and nothing left to search."""
        return self.model_copy(update={"params": {**self.params, **params}, "search": None})

    def warn_of_other_design(self, label: str, design: dict[str, Any]) -> None:
        """Warn where these settings are not those of the search that chose the parameters."""
        changes = [
            f"{key} was {self.searched_with[key]}, and is now {value}"
            for key, value in design.items()
            if self.searched_with.get(key, value) != value
        ]
        if changes:
            log.warning(
                "The parameters of %s were searched under other settings, and may not suit these: %s.",
                label,
                "; ".join(changes),
            )

    def identity(self) -> dict[str, Any]:
        """All that decides what this method does, down to its code."""
        code = code_digest(self.name if self.instance is None else None) + self.instance_digest
        return {**self.model_dump(mode="json"), "code": code}


def _names(value: Any) -> Any:
    """Names between commas, in a list, or one alone."""
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    if isinstance(value, dict):
        raise ValueError("give a list of names. Other bands than the store's need a new extraction")
    return [name for item in items if item is not None and (name := str(item).strip())]


def _locations(value: Any) -> Any:
    items = [] if value is None else value if isinstance(value, list | tuple) else [value]
    return [Location.of(os.fspath(i)).url if isinstance(i, str | os.PathLike) else i for i in items]


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]


class Selection(Settings):
    """What a study chooses of its stores. By default it takes everything, with the store's own labels."""

    label: Annotated[str, AfterValidator(lambda text: Rule.parse(text).text)] | None = None
    channels: Names = ()
    bands: Names = ()
    sources: Names = ()
    exclude: Names = ()  # subjects who are neither sources nor targets
    source_store: Annotated[tuple[str, ...], BeforeValidator(_locations)] = ()


class Design(Selection):
    """How the chosen data are cut into folds."""

    protocol: Protocol = "cross-subject"
    calibration: NonNegativeInt = 0
    calibration_trials: Count | None = None  # one, if None; whole trials, where `calibration` is 0
    smooth: Smoothing = "none"
    live: bool = False
    source_windows: Count | None = None  # a fold's sources are cut to about this many windows in all
    unseen: str | None = None  # a column of the metadata: nothing learns from the values that are under test

    @property
    def calibrates(self) -> bool:
        """Whether the target gives any labelled windows."""
        return bool(self.calibration or self.calibration_trials)

    @model_validator(mode="after")
    def _check_live(self) -> Self:
        if self.live and by_trial(self.smooth):
            raise ValueError(
                f"a live stream does not know where trials end, so it cannot smooth with {self.smooth}. "
                f"Use {self.smooth.partition(':')[2]}, or leave out --live"
            )
        return self


class Evaluation(Design):
    """A comparison of methods. Each stands under the label that results give it."""

    methods: Annotated[dict[str, MethodSpec], Field(min_length=1)]
    targets: tuple[str, ...] = ()
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)
    control: bool = True  # beside a within-trial result, score two halves of one trial
    curve: bool = False  # also score with shorter calibrations
    importance: bool = False  # also score with each band and channel shuffled among the test windows
    permutations: Permutations = 0  # of the trials' labels, for a test against chance

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.protocol == "within-subject" and any(spec.search for spec in self.methods.values()):
            raise ValueError(
                "within-subject has no other people to search on. Leave out --nested, or run `raytl tune` on "
                "other people and give --params"
            )
        if self.curve and not self.calibrates:
            raise ValueError("the curve shortens the calibration, and there is none. Give --calibration N")
        return self

    @model_validator(mode="after")
    def _compare_with_searches(self) -> Self:
        for label, spec in self.methods.items():
            spec.warn_of_other_design(label, self.model_dump(mode="json", include=set(Design.model_fields)))
        return self


class Tuning(Design):
    """A search over the subjects of a store, less those held out."""

    method: MethodSpec
    holdout: tuple[str, ...] = ()
    seed: Seed = 0
