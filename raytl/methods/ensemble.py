"""A vote of the sources whose classifiers suit the calibration windows best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from raytl.methods.contract.base import Details
from raytl.methods.contract.multisource import MultiSourceMethod, Pair
from raytl.methods.contract.params import Count, Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Source, Target
from raytl.methods.contract.tags import Tags, Use
from raytl.methods.solvers.devices import LinearDevice
from raytl.methods.solvers.linear import LinearSVM, Vote, Voting, merit
from raytl.methods.solvers.svm import source_svm
from raytl.methods.tca_kpca import KPCA, TCA
from raytl.methods.tpt import TPT, describe, place_planes, regress_planes, source_profile
from raytl.methods.tsvm import TSVM

_ONE_TO_ONE: dict[str, Any] = {"kpca": KPCA, "tca": TCA, "tsvm": TSVM}


class Ensemble(MultiSourceMethod):
    """Train an SVM per source, and let the best on calibration vote, weighted by their accuracy there.

    Parameters
    ----------
    base : {"svm", "kpca", "tca", "tsvm", "tpt"}
        How each chosen source is adapted to the target's unlabelled windows. With "svm" it is not.
    n_sources : int
    voting : {"soft", "hard"}
        Whether the voters' probabilities are averaged, or their choices.
    C : float, optional
        The cost of errors in each SVM. By default, one over the total variance of its windows.
    device : {"numpy", "auto", "cpu", "cuda"}
        Where the sources' SVMs are trained: in NumPy, or in torch. "auto" is CUDA if found, else NumPy.
    """

    def __init__(
        self,
        *,
        base: Literal["svm", "kpca", "tca", "tsvm", "tpt"] = "svm",
        n_sources: Count = 7,
        voting: Voting = "soft",
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
        device: LinearDevice = "numpy",
    ) -> None:
        self.base = base
        self.n_sources = n_sources
        self.voting = voting
        self.C = C
        self.standardize = standardize
        self.random_state = random_state
        self.device = device

    @property
    def offloads(self) -> bool:
        """Whether its solvers may run in torch, so that its workers may be given a GPU."""
        return self.device != "numpy"

    @property
    def needs(self) -> Tags:
        unlabelled: Use = None if self.base == "svm" else "required"
        return Tags(labels="required", unlabelled=unlabelled, source_windows=self.base in _ONE_TO_ONE)

    def fit_source(self, source: Source) -> LinearSVM | None:
        if self.base == "tpt":
            source_profile(source, self.C)
        return source_svm(source, self.C, self.device)

    def _fit(self) -> None:
        super()._fit()
        if self.base == "tpt":
            self.profiles_ = [
                profile for source in self.sources_ if (profile := source_profile(source, self.C))
            ]

    def shareable(self, n_available: int) -> dict[str, int]:
        return {} if self.base == "svm" else super().shareable(n_available)

    def score_source(self, model: LinearSVM, target: Target) -> float:
        return float(merit(model.proba(target.X), target.y))

    def adapt_pair(self, source: Source, model: LinearSVM, target: Target) -> Predictor:
        if self.base == "svm":
            return model
        if self.base == "tpt":
            return self._transfer_parameters(source, model, target)
        method = _ONE_TO_ONE[self.base](C=self.C, random_state=self.random_state)
        return method.fit_sources(replace(self.sources_, members=(source,)))._adapt(target)[0]

    def _transfer_parameters(self, source: Source, model: LinearSVM, target: Target) -> LinearSVM:
        """Move the source's SVM by as much as TPT expects the target's to differ from it."""
        own = source_profile(source, self.C)
        assert own is not None  # `model` shows that the source has two classes
        here, there = (
            regress_planes(self.profiles_, own.present, query, TPT().ridge)
            for query in (own.description, describe(target.unlabelled))
        )
        return replace(model, coef=place_planes(own.planes + there - here, target.unlabelled))

    def fuse(self, predictors: Sequence[Predictor], scores: np.ndarray) -> Predictor:
        return Vote(list(predictors), scores.tolist(), self.voting)

    def _describe(self, pairs: list[Pair], target: Target) -> Details:
        adapted = "unadapted" if self.base == "svm" else f"each adapted by {self.base.upper()}"
        summary = f"The best {len(pairs)} of {len(self.sources_)} sources voted, {adapted}."
        return {"settings": {"n_sources": len(pairs)}, "summary": summary}
