"""The `auto` estimator."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from raytl.methods.auto.classifiers import (
    GROUPS,
    BaseClassifiers,
    Member,
    fit_classifiers,
    pooled_svms,
    trust_on_features,
)
from raytl.methods.auto.excerpt import tangent_excerpt
from raytl.methods.auto.riemannian import fit_tangent_model
from raytl.methods.auto.stacking import fit_mixture, inner_fold_details
from raytl.methods.auto.statistics import source_moments
from raytl.methods.contract.base import Adapted, Details, Method
from raytl.methods.contract.params import Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.preprocessing import Preprocessing, SameRank
from raytl.methods.contract.sampling import InnerFold, beyond_calibration, inner_folds, source_excerpt
from raytl.methods.contract.sources import Source, Target
from raytl.methods.contract.tags import Tags, Use
from raytl.methods.ms_stm import MSSTM
from raytl.methods.solvers.svm import pooled_svm

_INNER_FOLDS = 10
_MAX_GAUSSIAN_FEATURES = 1000  # covariances take memory with the square of this, and time with its cube


class Auto(Method):
    """Stack several cheap base classifiers, with weights that are fitted on inner folds over the sources.

    With calibration and covariances, they are logistic regressions of the sources' tangent vectors, which
    the calibration corrects. With calibration alone, they are MS-STM, an SVM of the calibration, one of
    the sources, and four Gaussian models. Without calibration, they are the sources' LDA under several
    alignments.

    Parameters
    ----------
    use_unlabelled : bool
        Whether to learn from the target's unlabelled windows: to align them, and to train on them.
    lean_on_sources : bool
        Whether to favour the sources where calibration does not carry over to later trials.
    """

    def __init__(
        self,
        *,
        use_unlabelled: bool = True,
        lean_on_sources: bool = True,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.use_unlabelled = use_unlabelled
        self.lean_on_sources = lean_on_sources
        self.standardize = standardize
        self.random_state = random_state

    @property
    def needs(self) -> Tags:
        unlabelled: Use = "required" if self.use_unlabelled else None
        return Tags(
            optional_input="covariances", labels="optional", unlabelled=unlabelled, source_windows=False
        )

    def preprocessing(self) -> list[Preprocessing]:
        return [SameRank(), *super().preprocessing()]

    def _member(self, source: Source) -> Member:
        moments = source_moments(source) if source.shapes["features"][0] <= _MAX_GAUSSIAN_FEATURES else None
        # One source with tangent vectors is enough for every calibrated person to be labelled by those.
        on_tangent = "covariances" in source.shapes and tangent_excerpt(source)
        stm = None if on_tangent else MSSTM(random_state=self.random_state).fit_source(source)
        return Member(source.name, stm, moments, source_excerpt(source))

    def prepare_source(self, source: Source) -> None:
        self._member(source)

    def _fit(self) -> None:
        self.members_ = [self._member(source) for source in self.sources_]
        gaussian = any(member.moments for member in self.members_)
        self.pooled_ = None if gaussian else pooled_svm(self.sources_, None)
        self.tangent_ = fit_tangent_model(self.sources_) if "covariances" in self.sources_.shapes else None
        # Without any one group, there must still be a source that has every class.
        groups = {i % GROUPS for i, member in enumerate(self.members_) if member.moments}
        self.svms_: Sequence[Predictor | None] = [None] * (GROUPS + 1)
        if self.lean_on_sources and len(groups) > 1 and not self.tangent_:
            fit = partial(pooled_svms, self.members_, self.sources_.n_classes)
            self.svms_ = self.sources_.cached("excerpt-svms", {}, fit)

    def _adapt(self, target: Target) -> Adapted:
        if self.tangent_ and target.optional and len(target.y):
            predictor, details, steps = self.tangent_.adapt(
                beyond_calibration(target.optional), self.lean_on_sources
            )
            return Adapted(predictor, details | {"summary": _summary(details)}, steps)
        return Adapted(*self._on_features(target))

    def _on_features(self, target: Target) -> tuple[Predictor, Details]:
        if self.pooled_ and not len(target.y):
            summary = "auto chose the pooled SVM, as the sources are too wide or lack classes for the others."
            return self.pooled_, {"settings": {"pooled": 1.0}, "summary": summary}
        target = beyond_calibration(target)
        counts = np.bincount(target.y, minlength=self.sources_.n_classes)
        drifts = [member.drift(counts) for member in self.members_]
        base = fit_classifiers(self.members_, drifts, target, self.svms_[0])
        folds = self._inner_folds(base, drifts, counts, len(target.unlabelled) > 0)

        truths = [split.y_test for _, split in folds]
        answers = [[e.proba(split.X_test) for e in trial.classifiers.values()] for trial, split in folds]
        mixture = fit_mixture(list(base.classifiers.values()), answers, truths)
        leans = self.lean_on_sources and len(target.y)
        on_place, trust = trust_on_features(self.members_, target) if leans else (1.0, 1.0)
        if len(target.y):
            usual = [trial.scores(split.X, split.y) for trial, split in folds] or [np.ones(1)]
            kept = [
                {"pooled": 1, "unaligned": 1, "centred": on_place}.get(name, trust)
                for name in base.classifiers
            ]
            mixture = mixture.doubting(base.scores(target.X, target.y), np.mean(usual, axis=0), trust, kept)
        weights = dict(zip(base.classifiers, mixture.weights, strict=True))
        if base.trainer:
            answers = [
                [first, trial.trainer(first).proba(split.X_test)]
                for first, (trial, split) in zip(map(mixture.mix, answers), folds, strict=True)
                if trial.trainer
            ]
            mixture = fit_mixture([mixture, base.trainer(mixture.proba(target.unlabelled))], answers, truths)
            weights = {name: weight * mixture.weights[0] for name, weight in weights.items()}
            weights["self-trained"] = mixture.weights[1]
        details = base.details | {"settings": weights, "trust": trust}
        if folds:
            across_trials = all(split.across_trials for _, split in folds)
            details["rehearsal"] = inner_fold_details(list(map(mixture.mix, answers)), truths, across_trials)
        return mixture, details | {"summary": _summary(details)}

    def _inner_folds(
        self, base: BaseClassifiers, drifts: list[np.ndarray | None], counts: np.ndarray, unlabelled: bool
    ) -> list[tuple[BaseClassifiers, InnerFold]]:
        """Fit the same classifiers for some sources, each with the others as its sources."""
        members, folds = self.members_, []
        for i, split in inner_folds([member.excerpt for member in members], counts, _INNER_FOLDS).items():
            split = members[i].in_own_shares(split)
            role = Target(split.X, split.y, split.X_test if unlabelled else split.X[:0])
            others = members[:i] + members[i + 1 :], drifts[:i] + drifts[i + 1 :]
            trial = fit_classifiers(*others, role, self.svms_[1 + i % GROUPS])
            if list(trial.classifiers) == list(base.classifiers):
                folds.append((trial, split))
        return folds


def _summary(details: Details) -> str:
    weights, n_folds = details["settings"], len(details.get("rehearsal", {}).get("confusions", ()))
    parts = ", ".join(f"{name} {weights[name]:.0%}" for name in sorted(weights, key=lambda n: -weights[n]))
    if not n_folds:
        return f"auto stacked {parts}, with fixed weights as the sources give no inner fold."
    doubt = (
        f" There, calibration carried over badly to later trials, so it counts for {details['trust']:.0%}."
    )
    summary = f"auto stacked {parts}, with weights from {n_folds} inner folds over the sources."
    return summary + doubt * (details["trust"] < 1)
