"""The contract that every method keeps: `fit` on the sources, `adapt` to a new person."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.naming import natural_key
from raytl.common.packed import Shapes, unpack, width
from raytl.common.steps import State, Step
from raytl.common.windows import Windows, n_entries
from raytl.errors import InputError
from raytl.methods.contract.arrays import as_arrays, as_windows
from raytl.methods.contract.classifier import Classifier
from raytl.methods.contract.estimator import Estimator
from raytl.methods.contract.flags import Flags, declared_tags
from raytl.methods.contract.inputs import as_column, as_labels, column_names, in_order
from raytl.methods.contract.params import Standardize, checked
from raytl.methods.contract.personal import Personal, Predictor
from raytl.methods.contract.preprocessing import Preprocessing, Recentring, SameRank, Standardization
from raytl.methods.contract.sources import DictMemo, Source, Sources, Target
from raytl.methods.contract.tags import Tags

Details = dict[str, Any]

_HOW_TO_GIVE = {
    "features": "features. Pass X of shape (windows, features).",
    "covariances": "covariance matrices, and these features have none. Run `raytl extract` on "
    "the recordings again, "
    "with --covariances. In Python, pass X of shape (windows, bands, channels, channels).",
    "signal": "the signal. Pass X of shape (windows, channels, samples).",
}


class Adapted(NamedTuple):
    """What `_adapt` returns. A plain pair will do where the predictor needs no further steps."""

    predictor: Predictor
    details: Details
    steps: tuple[Step, ...] = ()


class Method(Classifier, Flags, Estimator, ABC):
    """Base class of the transfer methods.

    Every method takes `random_state` and `standardize`. With `standardize="subject"` each person's
    features are scaled by their own mean and deviation, the target's being taken from its unlabelled
    windows; with `"calibration"` they are taken from its calibration windows.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    n_features_in_ : int
    uses_labels, uses_unlabelled : bool
        Whether `adapt` reads the new person's labelled windows, and their unlabelled ones.
    feature_names_in_ : ndarray of str
        If `X` was a DataFrame. Later DataFrames are matched to it by name.
    """

    standardize: Standardize
    random_state: int

    neural: ClassVar[bool] = False  # trains with torch, takes `device`, and may be given a GPU

    on_tangent = False  # tangent vectors take the place of the features; `features=tangent` sets it

    @property
    def needs(self) -> Tags:
        """What `_adapt` reads. A subclass sets it, as in `needs = Tags(labels="required")`."""
        return declared_tags(self)

    @property
    def tags(self) -> Tags:
        """What the method reads in all: its `needs`, and what it is preprocessed with."""
        tags = self.needs
        if self.on_tangent:
            tags = replace(tags, input="covariances", optional_input=None, labels=tags.labels or "optional")
        if self.standardize == "calibration":
            return replace(tags, labels="required")
        return replace(tags, unlabelled="required") if self.standardize in ("subject", True) else tags

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        domains: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        *,
        covariances: tuple[int, int] | None = None,
    ) -> Self:
        """Learn from the source subjects.

        Parameters
        ----------
        X : array of shape (n_windows, n_features)
            Each subject's rows in recording order. A method that reads covariances also takes
            matrices of shape (n_windows, [n_bands,] n_channels, n_channels), here and in `adapt`.
            One that reads the signal takes the shape (n_windows, n_channels, n_samples).
        y : array of shape (n_windows,)
            Labels: any strings or integers.
        domains : array of shape (n_windows,), optional
            The subject of each row. Without it, all rows are one source.
        trials : array of shape (n_windows,), optional
            The trial of each row. Without it, a trial ends where the label changes.
        covariances : (n_bands, n_channels), optional
            Says that the rows of X end in covariances, as those of `FeatureStream` can.
        """
        arrays = self._arrays(X, covariances)
        n = len(next(iter(arrays.values())))
        classes, codes = np.unique(as_labels(y, "y", n), return_inverse=True)
        subjects = np.ones_like(codes) if domains is None else as_column(domains, "domains", n)
        runs = codes if trials is None else as_column(trials, "trials", n)
        given, memo, members = Windows.of(arrays, codes), DictMemo(), []
        for subject in sorted(np.unique(subjects), key=natural_key):
            rows = np.flatnonzero(subjects == subject)
            own = in_trials(given.only(*self.tags.inputs)[rows], runs[rows])
            members.append(
                Source(str(subject), str(subject), len(classes), own.shapes, partial(copy, own), memo)
            )
        self.fit_sources(Sources(tuple(members), classes))
        self._shapes: Shapes = given.shapes
        self.n_features_in_ = self.n_features_in_ if self.on_tangent else width(given.shapes)
        if names := column_names(X):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    def adapt(
        self,
        X_cal: ArrayLike | None = None,
        y_cal: ArrayLike | None = None,
        unlabelled: ArrayLike | None = None,
    ) -> Personal:
        """Return a new classifier for one person, and leave this model as it is.

        Parameters
        ----------
        X_cal, y_cal : arrays of shapes (n_calibration, n_features) and (n_calibration,)
            The person's labelled windows. Read only if `uses_labels`.
        unlabelled : array of shape (n_unlabelled, n_features)
            More of their windows. Read only if `uses_unlabelled`; `X_cal` serves where it is missing.
        """
        if not hasattr(self, "sources_"):
            raise InputError(f"This {type(self).__name__} is not fitted. Call fit(X, y, domains) first.")
        if self._fitted_with != repr(self.get_params()):  # what the change left valid comes from the memo
            twin = copy(self).fit_sources(self._given)
            vars(twin).update({k: v for k, v in vars(self).items() if k in ("feature_names_in_", "_shapes")})
            return twin.adapt(X_cal, y_cal, unlabelled)
        pool = calibration = self.windows_of(X_cal, "X_cal")
        if self.tags.unlabelled and len(given := self.windows_of(unlabelled, "unlabelled")):
            pool = given
        if y_cal is None or not (len(calibration) and self.tags.labels):
            return self.adapt_windows(calibration[:0], pool)
        return self.adapt_windows(replace(calibration, y=as_column(y_cal, "y_cal", len(calibration))), pool)

    def windows_of(self, X: ArrayLike | None, name: str) -> Windows:
        """What a user gives of a new person, as windows like the sources'."""
        X = np.empty((0, width(self._shapes))) if X is None else in_order(X, name, self._feature_names)
        return as_windows(X, name, self._shapes)

    def adapt_windows(self, calibration: Windows, unlabelled: Windows) -> Personal:
        """`adapt`, for windows whose `y` holds labels."""
        steps, target = self.target(calibration, unlabelled)
        predictor, details, more = Adapted(*self._adapt(target))
        labels = self.classes_.tolist()
        return Personal(labels, [*steps, *more], predictor, details, self._shapes, [], self._feature_names)

    def target(self, calibration: Windows, unlabelled: Windows) -> tuple[list[Step], Target]:
        """The preprocessing of a new person, and what `_adapt` then gets. All else is withheld."""
        self._check_target(calibration, unlabelled)
        tags, steps = self.tags, []
        calibration = calibration.only(*tags.inputs)[: None if tags.labels else 0]
        unlabelled = unlabelled.only(*tags.inputs)[: None if tags.unlabelled else 0]
        calibration = replace(calibration, y=self._encode(calibration.y))
        for each in self.preprocessing():
            if step := each.fit(calibration, unlabelled, self._given):
                steps.append(step)
                calibration, unlabelled = step(calibration, State()), step(unlabelled, State())
        calibration = calibration[: None if self.needs.labels else 0]
        unlabelled = unlabelled[: None if self.needs.unlabelled else 0]
        main, *optional = (
            Target(calibration.arrays[key], calibration.y, unlabelled.arrays[key]) for key in self._inputs
        )
        return steps, replace(main, optional=optional[0]) if optional else main

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep) | ({"features": "tangent"} if self.on_tangent else {})

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if self.on_tangent:
            twin.on_tangent = True
        return twin

    def check_params(self) -> None:
        """Raise `InputError` for a bad parameter. Extend it for rules that span several."""
        for name, value in self.get_params().items():
            typed = checked(type(self), name, value)
            if isinstance(value, str) and not isinstance(typed, str):
                raise InputError(f"{type(self).__name__}: {name} is the text {value!r}. Pass {typed!r}.")
        if self.on_tangent and self.needs.input != "features":
            what = "the signal" if self.needs.input == "signal" else "covariances"
            raise InputError(f"{type(self).__name__} reads {what} itself. Leave out `features`.")

    def preprocessing(self) -> list[Preprocessing]:
        """What is done to every person's windows before `_fit` and `_adapt` see them, in order."""
        changes: list[Preprocessing] = [SameRank(), Recentring()] if self.on_tangent else []
        if self.standardize not in ("none", False) and self.needs.input != "covariances":
            changes.append(Standardization(self.needs.input, labelled=self.standardize == "calibration"))
        return changes

    def preprocess(self, sources: Sources) -> Sources:
        """The sources as this method sees them."""
        for each in self.preprocessing():
            sources = sources.each(each.source)
        return replace(sources, channels=()) if self.on_tangent else sources

    def fit_sources(self, sources: Sources) -> Self:
        """`fit`, for sources that may live in a store and share a cache."""
        self.check_params()
        if sources.n_classes < 2:
            raise InputError(
                f"The sources hold at most one class, {sources.classes.tolist()}; two are needed."
            )
        if self.tags.input not in sources.shapes:
            raise InputError(f"{type(self).__name__} reads {_HOW_TO_GIVE[self.tags.input]}")
        vars(self).pop("feature_names_in_", None)
        self._given, self._fitted_with = sources, repr(self.get_params())
        self.classes_, self._shapes, self.sources_ = sources.classes, sources.shapes, self.preprocess(sources)
        self.n_features_in_, self._inputs = width(self.sources_.shapes), list(self.sources_.shapes)
        self._fit()
        return self

    def prepare_source(self, source: Source) -> None:
        """Fill the memo with all that depends on this one preprocessed source alone, ahead of the folds."""

    def _fit(self) -> None:
        """Learn what does not depend on the target from `self.sources_`, through its `cached`."""

    @abstractmethod
    def _adapt(self, target: Target) -> tuple[Predictor, Details] | Adapted:
        """Fit a predictor for `target` without changing `self`."""

    def _check_target(self, calibration: Windows, unlabelled: Windows) -> None:
        name, tags = type(self).__name__, self.tags
        if tags.unlabelled == "required" and not len(unlabelled):
            raise InputError(f"{name} needs windows of the new person: pass unlabelled=.")
        if tags.labels == "required" and not len(calibration):
            raise InputError(f"{name} needs labelled calibration windows: pass X_cal and y_cal.")

    @property
    def _feature_names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _arrays(self, X: ArrayLike, covariances: tuple[int, int] | None) -> dict[str, np.ndarray]:
        arrays = as_arrays(X, "X", self.tags.inputs)
        if not covariances or "covariances" in arrays:
            return arrays
        if "covariances" not in self.tags.inputs:
            raise InputError(f"{type(self).__name__} reads no covariances. Pass the features alone.")
        (n_bands, n_channels), n_columns = covariances, arrays["features"].shape[1]
        if n_columns <= (n_more := n_bands * n_entries(n_channels)):
            raise InputError(
                f"X has {n_columns} columns, too few for features and {n_more} more for the covariances of "
                f"{n_bands} band(s) and {n_channels} channels."
            )
        shapes = {"features": (n_columns - n_more,), "covariances": (n_bands, n_entries(n_channels))}
        return unpack(arrays["features"], shapes)

    def _encode(self, labels: np.ndarray) -> np.ndarray:
        index = {label: i for i, label in enumerate(self.classes_.tolist())}
        given = labels.tolist()
        if strange := [label for label in dict.fromkeys(given) if label not in index]:
            raise InputError(f"Calibration has the labels {strange}, but the sources only {list(index)}.")
        if given and (absent := [label for label in index if label not in set(given)]):
            raise InputError(f"Calibration has no window of class {absent}. Give windows of every class.")
        return np.array([index[label] for label in given], dtype=np.intp)


def in_trials(windows: Windows, names: np.ndarray) -> Windows:
    """One person's windows, in which a trial ends wherever its name or the label changes."""
    ends = (names[1:] != names[:-1]) | (windows.y[1:] != windows.y[:-1])
    return replace(windows, trial=np.r_[0, np.cumsum(ends)], time=np.arange(float(len(windows))))
