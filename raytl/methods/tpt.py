"""Transductive parameter transfer (Sangineto et al., 2014): predict a person's SVM from their windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from raytl.common.state import stored
from raytl.errors import InputError
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.params import Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Source, Target
from raytl.methods.contract.tags import Tags
from raytl.methods.solvers.linear import LinearSVM
from raytl.methods.solvers.svm import source_svm


@stored("tpt-profile")
@dataclass(frozen=True)
class Profile:
    """A source's distribution and hyperplanes, in the form that is regressed."""

    description: np.ndarray  # (2 * n_features,)
    planes: np.ndarray  # (n_pairs, n_features + 2): weights, then the mean and deviation of the margins
    present: list[int]


def describe(X: np.ndarray) -> np.ndarray:
    """The features' means, then their deviations.

    The distance between two of these is the earth mover's distance between the Gaussians that they define.
    """
    return np.r_[X.mean(axis=0, dtype=np.float64), X.std(axis=0, dtype=np.float64)]


def source_profile(source: Source, C: float | None) -> Profile | None:
    """None if the source has a single class."""
    svm = source_svm(source, C)
    if svm is None:
        return None

    def measure() -> Profile:
        margins = svm.margins(source.windows.X)
        planes = np.column_stack([svm.coef[:-1].T, margins.mean(axis=0), margins.std(axis=0)])
        return Profile(describe(source.windows.X), planes, svm.present)

    return source.cached("tpt-profile", {"C": C}, measure)


def regression_weights(known: np.ndarray, queries: np.ndarray, ridge: float) -> np.ndarray:
    """Kernel ridge regression with an intercept, as each known person's weight for each query."""
    n = len(known)
    distances = cdist(known, known)
    scale = distances.sum() / max(n * (n - 1), 1) or 1.0
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = np.exp(-distances / scale) + ridge * np.eye(n), 0
    similarities = np.vstack([np.exp(-cdist(known, queries) / scale), np.ones(len(queries))])
    return np.linalg.solve(system, similarities)[:n].T


def regress_planes(
    profiles: Sequence[Profile], present: list[int], query: np.ndarray, ridge: float
) -> np.ndarray:
    """The planes that are expected for the description `query`, each from those who have its two classes."""
    planes = np.zeros((math.comb(len(present), 2), profiles[0].planes.shape[1]))
    owned = [dict(zip(combinations(profile.present, 2), profile.planes, strict=True)) for profile in profiles]
    for p, pair in enumerate(combinations(present, 2)):
        if owners := [i for i, pairs in enumerate(owned) if pair in pairs]:
            known = np.array([profiles[i].description for i in owners])
            planes[p] = regression_weights(known, query[None], ridge)[0] @ [owned[i][pair] for i in owners]
    return planes


def place_planes(planes: np.ndarray, X: np.ndarray) -> np.ndarray:
    """SVM coefficients whose margins on `X` have the mean and the deviation that `planes` ask for.

    Averaging different people's weights shortens them. Without this, the intercept would outweigh them.
    """
    weights, means, deviations = planes[:, :-2].T, planes[:, -2], np.abs(planes[:, -1])
    spread = (X @ weights).std(axis=0)
    weights = weights * np.divide(
        deviations, spread, out=np.ones(len(planes)), where=spread > 1e-6 * deviations
    )
    return np.vstack([weights, means - X.mean(axis=0, dtype=np.float64) @ weights])


class TPT(Method):
    """Train an SVM per source, and regress its weights on the source's feature distribution.

    Parameters
    ----------
    ridge : float
        The regression's penalty. The larger it is, the nearer the result is to the mean of the SVMs.
    C : float, optional
        The cost of errors in each source's SVM. By default, one over that source's total variance.
    """

    def __init__(
        self,
        *,
        ridge: Positive = 1.0,
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.ridge = ridge
        self.C = C
        self.standardize = standardize
        self.random_state = random_state

    needs = Tags(unlabelled="required", source_windows=False)

    def prepare_source(self, source: Source) -> None:
        source_profile(source, self.C)

    def _fit(self) -> None:
        self.profiles_ = [profile for source in self.sources_ if (profile := source_profile(source, self.C))]
        if not self.profiles_:
            raise InputError("TPT trains one classifier per source, but no source has two classes. Use tsvm.")

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        present = sorted({label for profile in self.profiles_ for label in profile.present})
        planes = regress_planes(self.profiles_, present, describe(target.unlabelled), self.ridge)
        svm = LinearSVM(place_planes(planes, target.unlabelled), present, self.sources_.n_classes, None)
        summary = f"The SVM was predicted from those of {len(self.profiles_)} sources."
        return svm, {"settings": {"ridge": self.ridge}, "summary": summary}
