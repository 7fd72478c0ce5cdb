"""The MS-STM estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

import numpy as np

from raytl.common.windows import Windows
from raytl.methods.contract.base import Details
from raytl.methods.contract.multisource import MultiSourceMethod, Pair, Part
from raytl.methods.contract.params import Count, Fraction, NonNegative, Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sampling import beyond_calibration, sample_sources, source_excerpt
from raytl.methods.contract.sources import Source, Sources, Target
from raytl.methods.contract.tags import Tags, Use
from raytl.methods.ms_stm import selection
from raytl.methods.ms_stm.destinations import class_windows, fit_gaussians, fit_means, fit_prototypes
from raytl.methods.ms_stm.pair import MappedSVM, SourceModel, self_train, supervised_map
from raytl.methods.solvers.devices import Arrays, LinearDevice, arrays_on, keyed
from raytl.methods.solvers.linear import LinearSVM, Vote, Voting, affine
from raytl.methods.solvers.svm import fit_svm, source_svm

_UNIFIED_WINDOWS = 5000


class MSSTM(MultiSourceMethod):
    """Map the target into each of the best sources, and let their SVMs vote.

    Parameters
    ----------
    n_sources : int
        Sources that vote: the most accurate on calibration.
    destination : {"prototype", "gaussian"}
        Send a window to its class's nearest k-means centre, or to within `rho` of its class's mean.
    n_prototypes : int
        Centres per class.
    rho : float
        The Mahalanobis radius of the Gaussian destination.
    support_vectors : {"remove", "keep"}
        Whether a source's support vectors help to define the destinations.
    beta, gamma : float, optional
        The paper's beta~ and gamma~, which hold `A` near the identity and `b` near 0. Searched by default.
    search : {"sources", "leave-one-out"}
        Search a log-scale grid on inner folds over the sources, or the paper's grid on calibration.
    semi_supervised : bool
        Refine each map by `n_rounds` rounds of self-training on the unlabelled windows.
    confidence : {"svm", "prototype", "mean"}
        What the weight of a self-labelled window is measured from.
    alpha : float
        The weight of a calibration window during self-training.
    unified : bool
        Use one source, made of 5,000 windows drawn from all.
    retrain : bool
        Train each chosen SVM again, with the mapped calibration windows added to its source.
    voting, C
        As for `Ensemble`.
    device : {"numpy", "auto", "cpu", "cuda"}
        Where the SVMs and the maps are solved: in NumPy, or in torch. "auto" is CUDA if found, else NumPy.
    """

    def __init__(
        self,
        *,
        n_sources: Count = 7,
        destination: Literal["prototype", "gaussian"] = "prototype",
        n_prototypes: Count = 15,
        rho: Positive = 50.0,
        support_vectors: Literal["remove", "keep"] = "remove",
        beta: NonNegative | None = None,
        gamma: NonNegative | None = None,
        search: Literal["sources", "leave-one-out"] = "sources",
        semi_supervised: bool = False,
        n_rounds: Count = 5,
        confidence: Literal["svm", "prototype", "mean"] = "svm",
        alpha: Fraction = 0.8,
        unified: bool = False,
        retrain: bool = False,
        voting: Voting = "soft",
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
        device: LinearDevice = "numpy",
    ) -> None:
        self.n_sources = n_sources
        self.destination = destination
        self.n_prototypes = n_prototypes
        self.rho = rho
        self.support_vectors = support_vectors
        self.beta = beta
        self.gamma = gamma
        self.search = search
        self.semi_supervised = semi_supervised
        self.n_rounds = n_rounds
        self.confidence = confidence
        self.alpha = alpha
        self.unified = unified
        self.retrain = retrain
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
        unlabelled: Use = "required" if self.semi_supervised else None
        return Tags(labels="required", unlabelled=unlabelled, source_windows=self.retrain)

    @property
    def _uses_inner_folds(self) -> bool:
        return self.search == "sources" and None in (self.beta, self.gamma) and not self.unified

    def shareable(self, n_available: int) -> dict[str, int]:
        steps = {"search": min(selection.INNER_FOLDS, n_available)} if self._uses_inner_folds else {}
        # A supervised map takes less time than a worker needs to set up for it.
        refined = (self.semi_supervised or self.retrain) and not self.unified
        return steps | (super().shareable(n_available) if refined else {})

    def prepare_source(self, source: Source) -> None:
        if not self.unified:
            self.fit_source(source)

    def _fit(self) -> None:
        if self.unified:
            self.sources_ = _unify(self.sources_, self.random_state)
        super()._fit()

    def fit_source(self, source: Source) -> SourceModel | None:
        svm = source_svm(source, self.C, self.device)
        if svm is None:
            return None
        at_least = self.n_prototypes if self.support_vectors == "remove" else None

        def fitted(step: str, fit: Callable[..., Any], **params: float) -> Any:
            depends = {"C": self.C, "at_least": at_least, **keyed(self.device)} if at_least else {}
            return source.cached(
                f"stm-{step}",
                params | depends,
                lambda: fit(class_windows(source.windows, svm, at_least), **params),
            )

        parts: dict[str, Callable[[], Any]] = {
            "prototype": partial(
                fitted, "prototypes", fit_prototypes, count=self.n_prototypes, seed=self.random_state
            ),
            "gaussian": partial(fitted, "gaussians", fit_gaussians, rho=self.rho),
            "mean": partial(fitted, "means", fit_means),
        }
        anchored = self.semi_supervised and self.confidence != "svm"
        return SourceModel(
            svm,
            parts[self.destination](),
            parts[self.confidence]() if anchored else None,
            source_excerpt(source) if self._uses_inner_folds else None,
        )

    def score_source(self, model: SourceModel, target: Target) -> float:
        return model.score(target.X, target.y)

    def adapt_pair(self, source: Source, model: SourceModel, target: Target) -> Predictor:
        settled = self._settle(target, self._ranked(target)[0])
        return self._mapped_svm(source, model, beyond_calibration(target), settled)

    def _mapped_svm(self, source: Source, model: SourceModel, target: Target, settled: Details) -> MappedSVM:
        beta, gamma, on = settled["settings"]["beta"], settled["settings"]["gamma"], arrays_on(self.device)
        coef = supervised_map(model, target, beta, gamma, on)
        if len(target.unlabelled):
            coef = self_train(model, coef, target, beta, gamma, self.alpha, self.n_rounds, on)
        svm = _retrained(model.svm, source.windows, coef, target, on) if self.retrain else model.svm
        return MappedSVM(svm.after(coef), coef.astype(np.float32))

    def fuse(self, predictors: Sequence[Predictor], scores: np.ndarray) -> Predictor:
        # Only the best source's map is drawn, so the others need not be saved.
        rest = [member.svm if isinstance(member, MappedSVM) else member for member in predictors[1:]]
        return Vote([predictors[0], *rest], scores.tolist(), self.voting)

    def _pairs(self, target: Target, chosen: list[int], part: Part, settled: Details) -> dict[int, Pair]:
        """`adapt_pair` for several sources, with one search for beta and gamma."""
        target = beyond_calibration(target)
        return {
            i: Pair(self._mapped_svm(self.sources_[i], self.models_[i], target, settled), {})
            for i in part.of(chosen)
        }

    def _describe(self, pairs: list[Pair], target: Target) -> Details:
        best = cast(MappedSVM, pairs[0].predictor).map
        return {"stm": {"A": best[:-1].T.copy("K"), "b": best[-1].copy()}}

    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        paper = self.search == "leave-one-out"
        betas, gammas = (selection.PAPER_GRID,) * 2 if paper else (selection.LOG_BETAS, selection.LOG_GAMMAS)
        betas = betas if self.beta is None else np.array([self.beta], float)
        return betas, gammas if self.gamma is None else np.array([self.gamma], float)

    def _search(self, target: Target, part: Part) -> dict[int, np.ndarray]:
        counts = np.bincount(target.y)
        return selection.inner_surfaces(
            self.models_, counts, self.n_sources, *self._grid(), self.voting, part
        )

    def _settle(self, target: Target, chosen: list[int]) -> Details:
        beta, gamma, how, details = self._penalties([self.models_[i] for i in chosen], target)
        return details | {
            "settings": {"beta": beta, "gamma": gamma, "n_sources": len(chosen)},
            "summary": f"The target was mapped into the best {len(chosen)} of {len(self.sources_)} sources, "
            f"with beta {beta:.3g} and gamma {gamma:.3g} {how}.",
        }

    def _penalties(self, voters: list[SourceModel], target: Target) -> tuple[float, float, str, Details]:
        """Beta and gamma, how they were found, and the surface that was searched."""
        if self.beta is not None and self.gamma is not None:
            return float(self.beta), float(self.gamma), "as given", {}
        betas, gammas = self._grid()
        if self.search == "leave-one-out":
            how = "chosen by leave-one-out on calibration"
            scores = ranks = selection.leave_one_out_surface(voters, target, betas, gammas, self.voting)
        else:
            how = "chosen on inner folds over the sources"
            each = np.array(list((self.mapped.get("search") or self._search(target, Part())).values()))
            guess = int(np.abs(np.log(betas / selection.natural_beta(target.X) + 1e-300)).argmin())
            if len(each) < 2:
                return (
                    float(betas[guess]),
                    float(gammas[0]),
                    "by rule, as the sources give too few inner folds",
                    {},
                )
            scores, ranks = each.mean(axis=0), selection.surest_gain(each, (guess, 0))
        row, column = np.unravel_index(ranks.argmax(), ranks.shape)
        surface = {"beta": betas.copy(), "gamma": gammas.copy(), "score": scores}
        return float(betas[row]), float(gammas[column]), how, {"surface": surface}


def _retrained(svm: LinearSVM, windows: Windows, coef: np.ndarray, target: Target, on: Arrays) -> LinearSVM:
    """The source's SVM, trained again with the calibration windows as the map `coef` places them."""
    known = np.isin(target.y, svm.present)
    X, y = np.concatenate([windows.X, affine(target.X[known], coef)]), np.r_[windows.y, target.y[known]]
    return fit_svm(X, y, svm.n_classes, svm.C, start=svm, on=on)


def _sample_windows(sources: Sources, seed: int) -> Windows:
    X, y, subjects = sample_sources(sources, _UNIFIED_WINDOWS, seed)
    return Windows.of({"features": X}, y, subjects)


def _unify(sources: Sources, seed: int) -> Sources:
    """The sources as one, whose trials are the subjects."""
    key = "+".join(source.key for source in sources) + f"|unified{seed}"
    merged = replace(sources[0], name="unified", key=key, load=partial(_sample_windows, sources, seed))
    return replace(sources, members=(merged,))
