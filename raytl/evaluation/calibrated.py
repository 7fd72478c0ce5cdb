"""A method that needs calibration, in scikit-learn's searches and cross-validation."""

import inspect
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.quality.screening import Screened
from raytl.methods.contract.base import in_trials
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.estimator import Estimator
from raytl.methods.contract.inputs import as_column, as_labels, column_names, in_order
from raytl.methods.contract.params import Count, checked
from raytl.methods.contract.splits import split
from raytl.methods.foreign import Baseline, Foreign, ForeignClassifier, as_method
from raytl.methods.registry import is_method, wrapper


class Calibrated(Estimator):
    """Scores a method as `raytl evaluate` does: on a person's later trials, calibrated on their first.

    Use it with a splitter that holds out whole people, such as `LeaveOneGroupOut`, and leave that
    search's own `scoring` unset.

    Parameters
    ----------
    method : estimator
        Its parameters are searched as `method__NAME`. A scikit-learn classifier becomes a `Baseline`.
    calibration, calibration_trials : int
        Labelled windows per class, and the number of trials that they come from.
    live : bool
        Withhold the test windows from methods that learn from unlabelled ones.
    scoring : str
        The name of a scikit-learn scorer.

    Attributes
    ----------
    method_ : estimator
        Fitted on the sources.
    """

    def __init__(
        self,
        method: Any,
        calibration: Count = 20,
        *,
        calibration_trials: Count = 1,
        live: bool = False,
        scoring: str = "balanced_accuracy",
    ) -> None:
        self.method = method
        self.calibration = calibration
        self.calibration_trials = calibration_trials
        self.live = live
        self.scoring = scoring

    def fit(
        self, X: ArrayLike, y: ArrayLike, domains: ArrayLike | None = None, trials: ArrayLike | None = None
    ) -> Self:
        """Fit a clone of the method on the sources."""
        from sklearn.base import clone

        for name, value in self.get_params(deep=False).items():
            if checked(type(self), name, value) != value:
                raise InputError(f"Calibrated: {name} is the text {value!r}. Pass it without quotes.")
        if isinstance(self.method, type) or not is_method(self.method):
            raise InputError(
                f"Calibrated takes an instance of a method, such as MSSTM(), not {self.method!r}. "
                "In a pipeline, make Calibrated the last step."
            )
        method = clone(self.method, safe=False)
        self.method_ = outer(method) if (outer := wrapper(method)) else method
        if self.live and isinstance(self.method_, Baseline) and self.method_.uses_unlabelled:
            raise InputError(
                "This classifier adapts to the windows that it labels, which live=True forbids. "
                "In a pipeline, make Calibrated the last step."
            )
        takes_trials = trials is not None and "trials" in inspect.signature(self.method_.fit).parameters
        self.method_.fit(X, y, domains, **({"trials": trials} if takes_trials else {}))
        self._columns, self._classes = column_names(X), np.unique(np.asarray(y))
        self._people = set() if domains is None else set(np.unique(domains).tolist())
        return self

    def adapt(self, X_cal: Any = None, y_cal: Any = None, unlabelled: Any = None) -> Any:
        """The fitted method's classifier for one person."""
        return self.method_.adapt(X_cal, y_cal, unlabelled=unlabelled)

    def score(
        self, X: ArrayLike, y: ArrayLike, domains: ArrayLike | None = None, trials: ArrayLike | None = None
    ) -> float:
        """The mean score of the new people in `X`, whose rows must be in recording order.

        Without `domains` they are one person. Without `trials`, a trial ends where the label changes.
        """
        rows = in_order(X, "X", self._columns)
        if not (isinstance(self.method_, Baseline) and hasattr(rows, "iloc")):  # it may pick columns by name
            rows = np.asarray(rows, np.float32)
        labels = as_labels(y, "y", len(rows))
        people, runs = (
            np.zeros(len(rows)) if values is None else as_column(values, name, len(rows))
            for name, values in (("domains", domains), ("trials", trials))
        )
        if domains is not None and self._people & set(people.tolist()):
            warnings.warn(
                "not a new person: `fit` had some of these `domains`, so the score is optimistic.",
                stacklevel=2,
            )
        each = (people == person for person in np.unique(people))
        return float(np.mean([self._score_one(rows[own], labels[own], runs[own]) for own in each]))

    def _score_one(self, X: Any, y: np.ndarray, runs: np.ndarray) -> float:
        from sklearn.metrics import get_scorer

        person = in_trials(Windows.of({"row": np.arange(len(y))}, y), runs)
        parts = split(person, self.calibration, self.calibration_trials)
        if set(y[parts.test].tolist()) != set(y.tolist()):
            raise InputError(
                f"A class has no window left to test after {self.calibration}. Lower `calibration`."
            )
        if len(parts.calibration) < self.calibration * len(np.unique(y)):
            warnings.warn(
                f"The first trials give fewer than {self.calibration} calibration windows per class. "
                "Raise `calibration_trials`.",
                stacklevel=2,
            )
        if parts.within_trial:
            warnings.warn(
                "within-trial: calibration and test share a trial, so the score is optimistic.", stacklevel=2
            )
        method = as_method(self.method_)
        if isinstance(method, Foreign):
            method.adopt(self._classes)
        X_cal, X_test = X.take(parts.calibration, axis=0), X.take(parts.test, axis=0)
        calibration = replace(method.windows_of(X_cal, "X"), y=y[parts.calibration])
        unlabelled = method.windows_of(np.asarray(X_cal if self.live else X_test), "X")
        personal = calibrate(method, Screened(calibration), unlabelled)
        classifier = (
            personal.predictor.classifier if isinstance(personal.predictor, ForeignClassifier) else personal
        )
        return float(get_scorer(self.scoring)(classifier, X_test, y[parts.test]))
