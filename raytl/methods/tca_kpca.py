"""TCA and KPCA (Zheng et al., 2015): a linear SVM in a space that the sources and the target share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from raytl.common.state import stored
from raytl.common.windows import evenly
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.params import Count, Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sampling import sample_sources
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.solvers.linear import LinearSVM
from raytl.methods.solvers.projections import Projection, linear_kpca, linear_tca, rbf_kpca, rbf_tca
from raytl.methods.solvers.svm import fit_pooled

Kernel = Literal["linear", "rbf"]

_RBF_SAMPLES = 2000  # the number of source windows that did best in the paper


@stored("projected")
@dataclass(frozen=True)
class Projected(Predictor):
    """An SVM on components."""

    svm: LinearSVM
    projection: Projection
    source_projection: Projection | None  # where the sources have one of their own

    def proba(self, X: np.ndarray) -> np.ndarray:
        return self.svm.proba(self.projection(X))

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return self.projection(X)

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return (self.source_projection or self.projection)(X)


class _Subspace(Method):
    kernel: Kernel
    max_samples: int | None
    C: float | None

    needs = Tags(unlabelled="required")

    @abstractmethod
    def _project(self, source: np.ndarray, target: np.ndarray) -> tuple[Projection, Projection | None]:
        """The target's projection, and the sources' if it is another."""

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        limit, unlabelled = self.max_samples, target.unlabelled
        if self.kernel == "rbf":
            limit = limit or _RBF_SAMPLES
            unlabelled = unlabelled[evenly(len(unlabelled), max(limit, _RBF_SAMPLES))]
        X, y, domains = sample_sources(self.sources_, limit, self.random_state)
        projection, own = self._project(X, unlabelled)
        components = (own or projection).of_fitted(X)
        svm = fit_pooled(components, y, domains, self.sources_.n_classes, self.C)
        settings = {"C": svm.C, "n_components": components.shape[1], "n_samples": len(y)}
        if self.kernel == "rbf":
            settings["width"] = projection.width
        summary = (
            f"A linear SVM was trained on {components.shape[1]} {self.kernel} {type(self).__name__} "
            f"components of {len(y)} source and {len(unlabelled)} target windows."
        )
        return Projected(svm, projection, own), {"settings": settings, "summary": summary}


class TCA(_Subspace):
    """Transfer component analysis: keep the variance, and drop the gap between sources and target.

    Parameters
    ----------
    mu : float
        The penalty on the projection. The larger it is, the less the gap counts.
    n_components : int
    kernel : {"linear", "rbf"}
    width : float, optional
        The RBF kernel's deviation. By default, the root of the features' total variance.
    max_samples : int, optional
        Source windows to draw. By default all of them, or 2,000 for the RBF kernel.
    C : float, optional
        The SVM's cost of errors. By default, held-out sources choose it.
    """

    def __init__(
        self,
        *,
        mu: Positive = 1.0,
        n_components: Count = 30,
        kernel: Kernel = "linear",
        width: Positive | None = None,
        max_samples: Count | None = None,
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.mu = mu
        self.n_components = n_components
        self.kernel = kernel
        self.width = width
        self.max_samples = max_samples
        self.C = C
        self.standardize = standardize
        self.random_state = random_state

    def _project(self, source: np.ndarray, target: np.ndarray) -> tuple[Projection, Projection | None]:
        if self.kernel == "linear":
            return linear_tca(source, target, self.n_components, self.mu), None
        return rbf_tca(source, target, self.n_components, self.mu, self.width), None


class KPCA(_Subspace):
    """Kernel PCA of the sources and the target together.

    Parameters
    ----------
    separate : bool
        Give each side a projection of its own: the paper's baseline.
    n_components, kernel, width, max_samples, C
        As for `TCA`.
    """

    def __init__(
        self,
        *,
        separate: bool = False,
        n_components: Count = 30,
        kernel: Kernel = "linear",
        width: Positive | None = None,
        max_samples: Count | None = None,
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.separate = separate
        self.n_components = n_components
        self.kernel = kernel
        self.width = width
        self.max_samples = max_samples
        self.C = C
        self.standardize = standardize
        self.random_state = random_state

    def _project(self, source: np.ndarray, target: np.ndarray) -> tuple[Projection, Projection | None]:
        def kpca(X: np.ndarray, count: int) -> Projection:
            return linear_kpca(X, count) if self.kernel == "linear" else rbf_kpca(X, count, self.width)

        if not self.separate:
            return kpca(np.concatenate([source, target]), self.n_components), None
        count = min(self.n_components, len(source), len(target))
        return kpca(target, count), kpca(source, count)
