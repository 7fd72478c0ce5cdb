"""`predict` and `score`, for the methods that need no labels of the new person."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.packed import pack
from raytl.errors import InputError
from raytl.methods.contract.arrays import as_arrays
from raytl.methods.contract.inputs import as_column, in_order
from raytl.methods.contract.personal import Personal
from raytl.methods.contract.sampling import blind_order
from raytl.methods.contract.tags import Tags


class _NeedsCalibration(InputError, AttributeError):
    """An AttributeError too, so that `hasattr` tells scikit-learn the truth."""


class _WithoutCalibration:
    """A method that exists only on the estimators that need no calibration."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, estimator: "Classifier | None", owner: type) -> Callable[..., Any]:
        if estimator is not None and estimator.tags.labels == "required":
            raise _NeedsCalibration(
                f"{type(estimator).__name__} has no {self.function.__name__}, since it needs labelled "
                "windows of the new person. Call adapt(X_cal, y_cal) and use what it returns; in a search "
                "or a cross-validation, wrap it in raytl.Calibrated."
            )
        return cast(Callable[..., Any], self.function.__get__(estimator, owner))


class Classifier:
    """The part of `Method` that makes it a scikit-learn classifier."""

    classes_: np.ndarray
    n_features_in_: int

    if TYPE_CHECKING:

        @property
        def tags(self) -> Tags: ...

        def adapt(self, X_cal: Any = None, y_cal: Any = None, unlabelled: Any = None) -> Personal: ...

    @_WithoutCalibration
    def predict_proba(self, X: ArrayLike, domains: ArrayLike | None = None) -> np.ndarray:
        """Adapt to `X` without labels, and return its probabilities, (n_windows, n_classes).

        `X` is taken for one new person, unless `domains` names each row's. A method that `uses_unlabelled`
        learns from all of a person's rows, which a live user cannot.
        """
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self)
        ordered = in_order(X, "X", getattr(self, "feature_names_in_", None))
        rows = pack(as_arrays(ordered, "X", self.tags.inputs))
        if rows.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {rows.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        people = np.zeros(len(rows)) if domains is None else as_column(domains, "domains", len(rows))
        proba = np.empty((len(rows), len(self.classes_)))
        for person in np.unique(people):
            own = rows[people == person]
            pool = own[blind_order(own, self.tags.run_length)]
            proba[people == person] = self.adapt(unlabelled=pool).predict_proba(own)
        return proba

    @_WithoutCalibration
    def predict(self, X: ArrayLike, domains: ArrayLike | None = None) -> np.ndarray:
        """The most probable label of each window, as `predict_proba` gives them."""
        best = self.predict_proba(X, domains).argmax(axis=1)
        return self.classes_[best]

    @_WithoutCalibration
    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        domains: ArrayLike | None = None,
    ) -> float:
        """The accuracy of `predict`."""
        from sklearn.metrics import accuracy_score

        return float(accuracy_score(y, self.predict(X, domains), sample_weight=sample_weight))
