"""Transductive parameter transfer (Sangineto et al., 2014): predict a person's SVM from their windows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from raytl.errors import InputError
from raytl.methods.base import Details, Method
from raytl.methods.linear import LinearSVM, affine, pair_signs
from raytl.methods.params import Positive, Seed, Standardize
from raytl.methods.personal import Predictor
from raytl.methods.sources import Source, Target
from raytl.methods.svm import source_svm


def describe(X: np.ndarray) -> np.ndarray:
    """Each feature's mean and deviation, (2, n_features).

    The distance between two of these is the earth mover's distance between the Gaussians that they define.
    """
    return np.array([X.mean(axis=0, dtype=np.float64), X.std(axis=0, dtype=np.float64)])


def source_description(source: Source) -> np.ndarray:
    return source.cached("mean-and-deviation", {}, lambda: describe(source.windows.X))


def regression_weights(known: np.ndarray, queries: np.ndarray, ridge: float) -> np.ndarray:
    """Kernel ridge regression with an intercept, as each known person's weight for each query."""
    n = len(known)
    known, queries = known.reshape(n, -1), queries.reshape(len(queries), -1)
    distances = cdist(known, known)
    scale = distances.sum() / max(n * (n - 1), 1) or 1.0
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = np.exp(-distances / scale) + ridge * np.eye(n), 0
    similarities = np.vstack([np.exp(-cdist(known, queries) / scale), np.ones(len(queries))])
    return np.linalg.solve(system, similarities)[:n].T


def _centred(svm: LinearSVM, mean: np.ndarray) -> np.ndarray:
    """The coefficients for features from which `mean` has been subtracted."""
    return np.vstack([svm.coef[:-1], affine(mean, svm.coef)])


def predict_svms(
    svms: Sequence[LinearSVM], known: np.ndarray, queries: np.ndarray, ridge: float
) -> list[LinearSVM]:
    """The SVM that the regression expects for each description in `queries`.

    Each hyperplane is regressed about its owner's mean, over the people who have both of its classes.
    """
    present = sorted({label for svm in svms for label in svm.present})
    planes: dict[tuple[int, ...], dict[int, np.ndarray]] = {}
    for i, svm in enumerate(svms):
        for signs, plane in zip(svm.signs, _centred(svm, known[i, 0]).T, strict=True):
            planes.setdefault(tuple(np.flatnonzero(signs).tolist()), {})[i] = plane
    pairs = pair_signs(len(present))
    coef = np.zeros((len(queries), known.shape[2] + 1, len(pairs)))
    for p, signs in enumerate(pairs):
        if owned := planes.get(tuple(present[c] for c in np.flatnonzero(signs))):
            coef[..., p] = regression_weights(known[list(owned)], queries, ridge) @ list(owned.values())
    centred = [replace(svms[0], coef=planes, present=present) for planes in coef]
    return [replace(svm, coef=_centred(svm, -query[0])) for svm, query in zip(centred, queries, strict=True)]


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

    @property
    def _needs_unlabelled(self) -> bool:
        return True

    @property
    def _needs_source_windows(self) -> bool:
        return False

    def _prepare_source(self, source: Source) -> None:
        source_svm(source, self.C)
        source_description(source)

    def _fit(self) -> None:
        fitted = [(svm, source) for source in self.sources_ if (svm := source_svm(source, self.C))]
        if not fitted:
            raise InputError("TPT trains one classifier per source, but no source has two classes. Use tsvm.")
        self.svms_ = [svm for svm, _ in fitted]
        self.descriptions_ = np.array([source_description(source) for _, source in fitted])

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        (svm,) = predict_svms(self.svms_, self.descriptions_, describe(target.unlabelled)[None], self.ridge)
        summary = f"The SVM was predicted from those of {len(self.svms_)} sources."
        return svm, {"settings": {"ridge": self.ridge}, "summary": summary}
