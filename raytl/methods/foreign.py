"""Users' own estimators as methods: scikit-learn classifiers, and classes with `fit` and `adapt`."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.windows import Input, Windows, matrices, triangles
from raytl.errors import InputError
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.estimator import Estimator
from raytl.methods.contract.params import checked
from raytl.methods.contract.personal import Personal, Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags, Use

T = TypeVar("T")


class Baseline(Estimator):
    """Trains a scikit-learn classifier on the pooled sources, or on the new person's calibration alone.

    Parameters
    ----------
    classifier : estimator
        It is cloned, and never changed.
    train_on : "sources" or "calibration"
    input : "features", "covariances" or "signal"
        What the classifier is given: (windows, features), (windows, bands, channels, channels), or
        (windows, channels, samples) in microvolts. The default is features.
    """

    def __init__(
        self,
        classifier: Any,
        train_on: Literal["sources", "calibration"] = "sources",
        input: Input | None = None,
    ) -> None:
        self.classifier = classifier
        self.train_on = train_on
        self.input = input

    @property
    def uses_labels(self) -> bool:
        return checked(type(self), "train_on", self.train_on) == "calibration"

    @property
    def uses_unlabelled(self) -> bool:
        """Whether it holds a method that adapts to the windows it labels, as a pipeline may."""
        inner = self.classifier.get_params().values() if hasattr(self.classifier, "get_params") else ()
        return any(getattr(part, "uses_unlabelled", False) for part in (self.classifier, *inner))

    def fit(self, X: ArrayLike, y: ArrayLike, domains: ArrayLike | None = None) -> Self:
        """Train on these sources, unless only the calibration is to be used."""
        self.pooled_ = None if self.uses_labels else self._trained(X, y)
        return self

    def adapt(self, X_cal: Any = None, y_cal: Any = None, unlabelled: Any = None) -> Any:
        """The fitted classifier for one person."""
        if not self.uses_labels:
            if getattr(self, "pooled_", None) is None:
                raise InputError("This Baseline is not fitted on sources. Call fit(X, y) first.")
            return self.pooled_
        if X_cal is None or y_cal is None:
            raise InputError("This Baseline needs labelled calibration windows: pass X_cal and y_cal.")
        return self._trained(X_cal, y_cal)

    def _trained(self, X: ArrayLike, y: ArrayLike) -> Any:
        from sklearn.base import clone

        _refuse_regressor(self.classifier)
        return clone(self.classifier).fit(X, y)


def _refuse_regressor(estimator: Any) -> None:
    if not hasattr(estimator, "__sklearn_tags__") or isinstance(estimator, Estimator):
        return

    from sklearn.base import is_regressor

    if is_regressor(estimator):
        raise InputError(
            f"{type(estimator).__name__} is a regressor, and raytl classifies. Give a classifier, such as "
            "RidgeClassifier, and divide a rating into classes, as with --label 'arousal>5'."
        )


def as_method(estimator: Any, seed: int | None = None) -> Method:
    """Any estimator with `fit` and `adapt`, under the contract that raytl's own methods keep."""
    own = isinstance(estimator, Method) and type(estimator).fit is Method.fit
    return estimator if own else Foreign(estimator, seed)


class Foreign(Method):
    """Hands a user's estimator its input in the natural shape, with labels and subjects by name."""

    standardize = "none"

    def __init__(self, estimator: Any, seed: int | None) -> None:
        _refuse_regressor(estimator.classifier if isinstance(estimator, Baseline) else estimator)
        self.estimator, self.seed = estimator, seed

    @property
    def states_input(self) -> bool:
        return isinstance(self.estimator, Method) or getattr(self.estimator, "input", None) is not None

    @property
    def needs(self) -> Tags:
        if isinstance(self.estimator, Method):
            return replace(self.estimator.tags, optional_input=None)

        def use(name: str) -> Use:  # what a class does not declare, it may use
            return (
                ("required" if getattr(self.estimator, name) else None)
                if hasattr(self.estimator, name)
                else "optional"
            )

        given: Any = self.estimator.input if self.states_input else "features"
        return Tags(given, labels=use("uses_labels"), unlabelled=use("uses_unlabelled"))

    def adopt(self, y: ArrayLike) -> Self:
        """Take the estimator as fitted already, on these labels."""
        self.classes_, self._shapes, self.fitted_ = np.unique(y), {}, self.estimator
        return self

    def windows_of(self, X: Any, name: str) -> Windows:
        given = triangles(np.asarray(X)) if self.needs.input == "covariances" else X
        return Windows.of({self.needs.input: given})

    def target(self, calibration: Windows, unlabelled: Windows) -> tuple[list[Any], Target]:
        self._check_target(calibration, unlabelled)
        X, pool = calibration.arrays[self.needs.input], unlabelled.arrays[self.needs.input]
        return [], Target(X, calibration.y, pool)

    def natural(self, X: np.ndarray) -> np.ndarray:
        """As users expect it. Pipelines of MNE and pyRiemann compute in double precision."""
        if self.needs.input == "features":
            return X
        X = matrices(X) if self.needs.input == "covariances" else X
        return np.asarray(X, float) if isinstance(self.estimator, Baseline) else X

    def _fit(self) -> None:
        X, y, domains = self.sources_.pooled()
        names = np.array([source.name for source in self.sources_])

        def fitted(estimator: Any) -> Any:
            result = estimator.fit(self.natural(X), self.classes_[y], names[domains])
            return estimator if result is None else result

        untouched = self.estimator if "torch" in sys.modules else _copy(self.estimator)
        self.fitted_ = seeded(self.seed, lambda: fitted(self.estimator), lambda: fitted(untouched))

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        labelled = (self.natural(target.X), target.y) if self.needs.labels and len(target.y) else (None, None)
        pool = self.natural(target.unlabelled) if self.needs.unlabelled and len(target.unlabelled) else None
        classifier = seeded(self.seed, lambda: self.fitted_.adapt(*labelled, unlabelled=pool))
        return ForeignClassifier(classifier, self), classifier.details if isinstance(
            classifier, Personal
        ) else {}


@dataclass(frozen=True)
class ForeignClassifier(Predictor):
    """What a user's `adapt` returned. It could learn from a batch, so a causal session gives it no batch."""

    classifier: Any
    method: Foreign

    built_in = False

    @property
    def input(self) -> Input:
        return self.method.needs.input

    @property
    def run_length(self) -> int:
        return self.method.needs.run_length

    def proba(self, X: np.ndarray) -> np.ndarray:
        return self.classify(X, causal=False)[1]

    def classify(self, X: np.ndarray, causal: bool) -> tuple[np.ndarray, np.ndarray]:
        X, classifier, classes = self.method.natural(X), self.classifier, self.method.classes_
        parts = np.split(X, len(X)) if causal and self.run_length == 1 else [X]
        with _seeds(self.method.seed):
            y = self._indices(np.concatenate([classifier.predict(part) for part in parts]))
            if not hasattr(classifier, "predict_proba"):
                return y, np.eye(len(classes))[y]
            proba, columns = (
                np.zeros((len(X), len(classes))),
                getattr(classifier, "classes_", np.unique(classes)),
            )
            proba[:, self._indices(columns)] = np.concatenate(
                [classifier.predict_proba(part) for part in parts]
            )
        return y, proba

    def _indices(self, labels: ArrayLike) -> np.ndarray:
        known, (names, inverse) = list(map(str, self.method.classes_)), np.unique(labels, return_inverse=True)
        if strange := [str(name) for name in names if str(name) not in known]:
            raise InputError(
                f"The classifier gave the label {strange[0]!r}, but the classes are {known}. Its `predict` "
                "must return labels as `fit` was given them."
            )
        return np.array([known.index(str(name)) for name in names], np.intp)[inverse]


def seeded(seed: int | None, work: Callable[[], T], again: Callable[[], T] | None = None) -> T:
    """Run a user's code with the global generators of Python, NumPy and torch seeded.

    Code that imports torch only now has escaped its seed, and so is run `again`.
    """
    had_torch = "torch" in sys.modules
    with _seeds(seed):
        result = work()
    return result if seed is None or had_torch or "torch" not in sys.modules else seeded(seed, again or work)


@contextmanager
def _seeds(seed: int | None) -> Iterator[None]:
    """The caller's own generators return afterwards."""
    if seed is None:
        yield
        return
    torch, python_state, numpy_state = sys.modules.get("torch"), random.getstate(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng(range(torch.cuda.device_count())) if torch else nullcontext():
        try:
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if torch:
                torch.manual_seed(seed)
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


def _copy(estimator: Any) -> Any:
    try:
        return deepcopy(estimator)
    except Exception:  # it holds something like a lock, and is then fitted twice
        return estimator
