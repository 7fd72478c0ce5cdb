"""Two classifiers of covariance matrices, each of which recentres every person on their Riemannian mean."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from raytl.common.state import stored
from raytl.common.windows import Input
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.params import NonNegative, Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.preprocessing import Preprocessing, Recentring, SameRank
from raytl.methods.contract.sources import Source, Target
from raytl.methods.contract.tags import Tags, Use
from raytl.methods.solvers.geometry import SHRINKAGE, TangentSpace, centred_on
from raytl.methods.solvers.linear import softmax
from raytl.methods.solvers.logistic import class_balanced, fit_logistic

Shrinkage = Annotated[float, Field(gt=0, le=1)]


class _OnCovariances(Method):
    """With `standardize="subject"` the target is recentred on its unlabelled windows, not on calibration."""

    shrinkage: float

    @property
    def needs(self) -> Tags:
        unlabelled: Use = "required" if self.standardize in ("subject", True) else None
        return Tags("covariances", labels="optional", unlabelled=unlabelled, source_windows=False)

    @property
    def _recentring(self) -> Recentring:
        return Recentring(self.shrinkage, on_unlabelled=self.uses_unlabelled)

    def _summary(self, target: Target) -> str:
        centre = "its calibration windows" if len(target.y) else "the mean of the sources"
        return f"The target was recentred on {'its windows' if self.uses_unlabelled else centre}."


class Tangent(_OnCovariances):
    """One logistic regression on the tangent vectors of the sources and the calibration.

    Parameters
    ----------
    C : float
        The cost of errors, as in scikit-learn.
    calibration_weight : float
        What the calibration windows weigh together, as a share of all source windows.
    shrinkage : float
        How far each covariance matrix is shrunk towards the identity.
    """

    def __init__(
        self,
        *,
        C: Positive = 1.0,
        calibration_weight: NonNegative = 0.25,
        shrinkage: Shrinkage = SHRINKAGE,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.C = C
        self.calibration_weight = calibration_weight
        self.shrinkage = shrinkage
        self.standardize = standardize
        self.random_state = random_state

    def preprocessing(self) -> list[Preprocessing]:
        return [SameRank(), self._recentring]

    def _vectors(self, source: Source) -> dict[str, np.ndarray]:
        return source.cached("vectors", {}, lambda: {"X": source.windows.X, "y": source.windows.y})

    def prepare_source(self, source: Source) -> None:
        self._vectors(source)

    def _fit(self) -> None:
        self.vectors_ = [self._vectors(source) for source in self.sources_]

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        X = np.concatenate([*(part["X"] for part in self.vectors_), target.X])
        y = np.concatenate([*(part["y"] for part in self.vectors_), target.y])
        n_sources, weights = len(y) - len(target.y), np.ones(len(y))
        weights[n_sources:] = self.calibration_weight * n_sources / max(len(target.y), 1)
        logistic = fit_logistic(X, y, self.sources_.n_classes, self.C, class_balanced(y, weights))
        summary = f"{self._summary(target)} A logistic regression was trained on {len(y)} tangent vectors."
        return logistic, {"settings": {"C": self.C}, "summary": summary}


@stored("nearest-mean")
@dataclass(frozen=True)
class NearestMean(Predictor):
    """A softmax of minus the squared Riemannian distances to the classes, summed over the bands."""

    space: TangentSpace  # at the person's mean
    classes: list[TangentSpace]  # at each class's mean, as this person would show it

    @property
    def input(self) -> Input:
        return "covariances"

    def proba(self, X: np.ndarray) -> np.ndarray:
        squares = [np.square(space(X), dtype=float).sum(axis=1) for space in self.classes]
        return softmax(-np.column_stack(squares))

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return self.space(X)

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return centred_on(X, self.space.shrinkage)(X)


class RAMDRM(_OnCovariances):
    """Riemannian alignment, then the minimum distance to the sources' class means (Zanini et al. 2018).

    Parameters
    ----------
    shrinkage : float
        How far each covariance matrix is shrunk towards the identity.
    """

    def __init__(
        self, *, shrinkage: Shrinkage = SHRINKAGE, standardize: Standardize = "none", random_state: Seed = 0
    ) -> None:
        self.shrinkage = shrinkage
        self.standardize = standardize
        self.random_state = random_state

    def preprocessing(self) -> list[Preprocessing]:
        return [SameRank()]

    def prepare_source(self, source: Source) -> None:
        self._recentring.space(source)

    def _fit(self) -> None:
        spaces = [self._recentring.space(source) for source in self.sources_]

        def class_mean(label: int) -> TangentSpace:
            parts = [
                space.recentre(source.windows.X[source.windows.y == label])
                for space, source in zip(spaces, self.sources_, strict=True)
            ]
            return centred_on(np.concatenate(parts), 0.0)

        labels, params = range(self.sources_.n_classes), {"shrinkage": self.shrinkage}
        self.means_ = self.sources_.cached("class-means", params, lambda: [class_mean(k) for k in labels])

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        space = self._recentring.target_space(
            target.unlabelled if self.uses_unlabelled else target.X, self.sources_
        )
        classes = [TangentSpace(space.whiteners @ mean.whiteners, self.shrinkage) for mean in self.means_]
        summary = f"{self._summary(target)} A window gets the class whose mean over the sources is nearest."
        return NearestMean(space, classes), {"settings": {}, "summary": summary}
