"""The classifier that `adapt` returns, and the one way in which windows get their labels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.packed import Shapes
from raytl.common.state import stored
from raytl.common.steps import State, Step, apply, informative
from raytl.common.windows import Input, Windows
from raytl.methods.contract.arrays import as_windows
from raytl.methods.contract.inputs import in_order
from raytl.methods.contract.sampling import blind_order


class Predictor(ABC):
    """The classifier at the end of a personal model's steps: a `stored` dataclass of arrays.

    It labels each window by itself, whatever other windows come with it, unless it has a `run_length`.
    """

    @property
    def input(self) -> Input:
        """The array that it is given as `X`."""
        return "features"

    @property
    def run_length(self) -> int:
        """From how many consecutive windows it labels the last."""
        return 1

    @property
    def built_in(self) -> bool:
        """Any other is given its windows in an order that says nothing of their labels."""
        return type(self).__module__.startswith("raytl.")

    @abstractmethod
    def proba(self, X: np.ndarray) -> np.ndarray:
        """Class probabilities, (n, n_classes)."""

    def classify(self, X: np.ndarray, causal: bool) -> tuple[np.ndarray, np.ndarray]:
        """Class indices, and the probabilities."""
        proba = self.proba(X)
        return proba.argmax(axis=1), proba

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        """The target's windows in the space where they meet the sources', for figures."""
        return X

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        """Source windows in that same space."""
        return X

    def deeper(self, embedded: np.ndarray) -> np.ndarray | None:
        """Embedded windows at a later layer, if there is one to draw."""
        return None


@stored("personal")
@dataclass(frozen=True)
class Personal:
    """A classifier for one person.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    details_ : dict
        What the method chose and how training went; `docs/python.md` lists the keys.
    """

    labels: list[Any]
    steps: list[Step]  # before the predictor
    predictor: Predictor
    details: dict[str, Any]
    shapes: Shapes  # of the windows that the method was fitted on
    after: list[Step] = field(default_factory=list)  # for the array "proba"
    feature_names: list[str] | None = None  # if the sources came as a DataFrame

    @property
    def classes_(self) -> np.ndarray:
        return np.asarray(self.labels)

    @property
    def details_(self) -> dict[str, Any]:
        return self.details

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Class probabilities of shape (n_windows, n_classes), for windows like those that `fit` had."""
        windows = as_windows(in_order(X, "X", self.feature_names), "X", self.shapes)
        return Session(self, causal=False).push(windows).arrays["proba"]

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The most probable label of each window."""
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def __sklearn_tags__(self) -> Any:
        """So that scikit-learn's scorers and displays take it for a classifier."""
        from sklearn.utils import ClassifierTags, Tags, TargetTags

        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags())


class Session:
    """Labels the windows of one recording. Folds, `predict` and streams all go through `push`.

    If it is `causal`, the windows may come in any number of parts, and get the same labels.
    """

    def __init__(self, personal: Personal, causal: bool, used: np.ndarray | None = None) -> None:
        self._personal, self._state = personal, State(causal, used)
        self._earlier: list[np.ndarray] = []  # the last windows, for a predictor of runs

    def push(self, windows: Windows) -> Windows:
        """The windows with their class indices as `y`, the array "proba", and the monitor's arrays."""
        personal, predictor = self._personal, self._personal.predictor
        y, proba = np.zeros(len(windows), np.intp), np.zeros((len(windows), len(personal.labels)))
        if len(windows):
            windows = apply(personal.steps, windows, self._state)
            X, causal = windows.arrays[predictor.input], self._state.causal
            if predictor.run_length == 1:
                rows = slice(None) if predictor.built_in else blind_order(X)
                y[rows], proba[rows] = predictor.classify(X[rows], causal)
            else:
                if not (told := informative(windows)).all():
                    y[~told], proba[~told] = predictor.classify(X[~told], causal)
                if told.any():
                    y[told], proba[told] = self._continue_run(X[told])
        labelled = replace(windows.only("faults", "blank"), y=y).with_arrays(proba=proba)
        return apply(personal.after, labelled, self._state)

    def _continue_run(self, X: np.ndarray) -> list[np.ndarray]:
        predictor = self._personal.predictor
        joined = np.concatenate([*self._earlier, X])
        self._earlier = [joined[1 - predictor.run_length :]]
        return [part[-len(X) :] for part in predictor.classify(joined, self._state.causal)]
