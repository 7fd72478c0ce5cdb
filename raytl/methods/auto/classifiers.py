"""The base classifiers that `auto` fits on the features of one person: the target, or a pseudo-target."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.windows import Windows, evenly
from raytl.methods.auto.gaussians import SelfTrainer, calibrated_classifiers, unsupervised_classifiers
from raytl.methods.auto.stacking import trust_in_calibration
from raytl.methods.auto.statistics import ClassMoments, SourceStatistics
from raytl.methods.contract.base import Details
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sampling import InnerFold, inner_fold, spread
from raytl.methods.contract.sources import Target
from raytl.methods.ms_stm.pair import SourceModel, best_models, supervised_svms
from raytl.methods.ms_stm.selection import natural_beta
from raytl.methods.solvers.linear import LinearSVM, Vote, class_means, merit
from raytl.methods.solvers.svm import fit_calibration, fit_pooled, fit_svm

GROUPS = 5  # source i is in group i % GROUPS
_VOTERS = 7
_POOLED_WINDOWS = 8000


@dataclass(frozen=True)
class Member:
    """What is kept of one source."""

    name: str
    stm: SourceModel | None
    moments: ClassMoments | None
    excerpt: Windows

    def class_means(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Those of its later windows, and of its first `counts`: each is (n_classes, n_features)."""
        split = inner_fold(self.excerpt, counts) if counts.all() else None
        if split is None:
            return None
        later = class_means(split.X_test.astype(float), split.y_test)
        return later, class_means(split.X.astype(float), split.y)

    def drift(self, counts: np.ndarray) -> np.ndarray | None:
        """How far each class's later windows lie from its first `counts`."""
        return means[0] - means[1] if (means := self.class_means(counts)) else None

    def in_own_shares(self, split: InnerFold) -> InnerFold:
        """Thin the test windows until each class is as common as in the whole source."""
        if self.moments is None:
            return split
        have, counts = np.bincount(split.y_test), np.array(self.moments.counts)
        wanted = np.ceil(counts * np.min(have / counts)).astype(int)
        rows = np.concatenate(
            [np.flatnonzero(split.y_test == c)[evenly(have[c], wanted[c])] for c in range(len(have))]
        )
        return replace(split, X_test=split.X_test[rows], y_test=split.y_test[rows])


@dataclass(frozen=True)
class BaseClassifiers:
    classifiers: dict[str, Predictor]
    trainer: SelfTrainer | None  # None where there is nothing to train on
    details: Details

    def scores(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        return merit(np.array([classifier.proba(X) for classifier in self.classifiers.values()]), y)


def fit_classifiers(
    members: list[Member], drifts: list[np.ndarray | None], target: Target, pooled: Predictor | None
) -> BaseClassifiers:
    """Fit every classifier that these sources and this target's data allow."""
    moments = [member.moments for member in members if member.moments]
    if not len(target.y):
        return (
            BaseClassifiers(*unsupervised_classifiers(SourceStatistics(moments), target), {})
            if moments
            else BaseClassifiers({}, None, {})
        )
    classifiers: dict[str, Predictor] = {"calibration-only": fit_calibration(target, int(target.y.max()) + 1)}
    trainer, details = None, Details()
    if models := {member.name: member.stm for member in members if member.stm}:
        classifiers["ms-stm"], details = _style_transfer(models, target)
    if moments:
        known = np.array([drift for drift in drifts if drift is not None])
        gaussians, trainer = calibrated_classifiers(SourceStatistics(moments), known, target)
        classifiers |= gaussians
    return BaseClassifiers(classifiers | ({"pooled": pooled} if pooled else {}), trainer, details)


def trust_on_features(members: list[Member], target: Target) -> tuple[float, float]:
    """How far to trust the calibration on where the classes lie, and on how they differ: each up to 1."""
    counts = np.bincount(target.y)
    known = [(one.moments, *means) for one in members if one.moments and (means := one.class_means(counts))]
    if len(known) < 2:
        return 1.0, 1.0
    moments, later, first = zip(*known, strict=True)
    sources, own = SourceStatistics(list(moments)), class_means(target.X, target.y)
    others = (sources.means.sum(axis=0) - sources.means) / (len(known) - 1)

    def errors(found: ArrayLike, expected: ArrayLike) -> np.ndarray:
        return np.mean((np.subtract(found, expected) / sources.unit) ** 2, axis=(-2, -1))

    # The sources predict worse for a person whose calibration lies further from them than any source's does.
    unlike = max(0, errors(own, sources.means.mean(axis=0)) - errors(first, others).max())
    by_others, by_own = errors(later, others).mean() + unlike, errors(later, first).mean()
    on_place = 1.0 if by_own <= by_others else float(by_others / by_own) ** 4
    W = np.linalg.inv(np.linalg.cholesky(sources.shrunk(sources.within))).T
    on_differences = trust_in_calibration(own @ W, list(np.stack([first, later, others], axis=1) @ W))
    return on_place, min(on_place, on_differences)


def pooled_svms(members: list[Member], n_classes: int) -> list[LinearSVM]:
    """The SVM of all sources' excerpts, and then for each group of sources one that has not seen it."""
    windows = Windows.join([member.excerpt for member in members])
    domains = np.repeat(range(len(members)), [len(member.excerpt) for member in members])
    X, y, domains = (part[spread(windows.y, _POOLED_WINDOWS)] for part in (windows.X, windows.y, domains))
    whole = fit_pooled(X, y, domains, n_classes, None)
    rests = [domains % GROUPS != group for group in range(min(GROUPS, len(members)))]
    return [whole, *(fit_svm(X[rest], y[rest], n_classes, whole.C) for rest in rests)]


def _style_transfer(models: dict[str, SourceModel], target: Target) -> tuple[Predictor, Details]:
    """MS-STM at its first guess for beta, since a search would have to be repeated in every inner fold."""
    names, candidates = list(models), list(models.values())
    chosen, scores = best_models(candidates, target.X, target.y, _VOTERS)
    svms = supervised_svms([candidates[i] for i in chosen], target, natural_beta(target.X), 0.0)
    return Vote(svms, scores[chosen].tolist(), "soft"), {
        "source_scores": dict(zip(names, scores.tolist(), strict=True)),
        "chosen_sources": [names[i] for i in chosen],
    }
