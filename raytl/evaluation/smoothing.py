"""`--smooth auto`: inner folds over the sources choose the forward filter's memory, or none."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from raytl.common.steps import State
from raytl.common.windows import Windows, evenly
from raytl.errors import InputError, TrainingError
from raytl.evaluation.protocols import Domain
from raytl.evaluation.settings import MethodSpec
from raytl.evaluation.workspace import Workspace
from raytl.features.quality.screening import Screened
from raytl.features.smoothing import AUTO, ForwardFilter
from raytl.methods.contract.base import Method
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.personal import Session
from raytl.methods.contract.sampling import thinned
from raytl.methods.contract.sources import Sources
from raytl.methods.contract.splits import inner_split
from raytl.methods.solvers.linear import balanced_weights

MEMORIES = (3, 10, 30, 100)
_PSEUDO_TARGETS = 10
_CALIBRATION = 20  # windows per class, whatever the target gives: a model is trained before that is known


def smoothing_for(workspace: Workspace, spec: MethodSpec, seed: int, domains: Sequence[Domain]) -> str:
    """The design's setting or, for `auto`, the one that suits this method on these sources."""
    if (design := workspace.design).smooth != AUTO:
        return design.smooth
    sources = workspace.sources(domains, spec.method(seed).tags, workspace.memo(spec))

    def choose() -> str:
        rows = []
        for i in evenly(len(sources), _PSEUDO_TARGETS) if len(sources) > 1 else ():
            others = sources.subset(j for j in range(len(sources)) if j != i)
            others = thinned(others, design.source_windows, seed) if design.source_windows else others
            with suppress(InputError, TrainingError):  # fewer sources may be too few for the method
                if answers := _inner_fold(spec.method(seed), others, sources[i].load()):
                    rows.append(accuracies(answers))
        return best_setting(np.array(rows), 1 / sources.n_classes)

    how = {"method": spec.identity(), "seed": seed, "source_windows": design.source_windows}
    return sources.cached("smoothing", how, choose)


def _inner_fold(method: Method, sources: Sources, person: Windows) -> Windows | None:
    """A pseudo-target's later windows in their order, with their true classes and the array "proba"."""
    counts = np.clip(np.bincount(person.y, minlength=sources.n_classes) // 3, 1, _CALIBRATION)
    if (split := inner_split(person, counts)) is None:
        return None
    first, test = person[split.calibration], person[split.test]
    personal = calibrate(method.fit_sources(sources), Screened(replace(first, y=sources.classes[first.y])))
    unlabelled = replace(test, y=0 * test.y, trial=0 * test.trial)
    return replace(Session(personal, causal=True).push(unlabelled), y=test.y)


def accuracies(answers: Windows) -> list[float]:
    """The balanced accuracy without a filter, and with each memory."""
    versions = [answers, *(ForwardFilter(n)(answers, State()) for n in MEMORIES)]
    hits = [each.arrays["proba"].argmax(axis=1) == answers.y for each in versions]
    return np.average(hits, axis=1, weights=balanced_weights(answers.y)).tolist()


def best_setting(scores: np.ndarray, chance: float) -> str:
    """The memory of the highest mean gain, among those that gain more than their standard error.

    `scores` has each pseudo-target's `accuracies`. The method itself must beat chance in a one-sided t-test,
    since a filter strengthens a classifier's mistakes as it does its right answers.
    """
    from scipy.special import stdtrit

    if (n := len(scores)) < 2:
        return "none"
    gains = np.column_stack([scores[:, 0] - chance, scores[:, 1:] - scores[:, :1]])
    means, errors = gains.mean(axis=0), gains.std(axis=0, ddof=1) / np.sqrt(n)
    assured = np.where(means > errors, means, 0)[1:]
    if means[0] <= stdtrit(n - 1, 0.95) * errors[0] or not assured.any():
        return "none"
    return f"hmm:{MEMORIES[assured.argmax()]}"
