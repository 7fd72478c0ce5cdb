"""The transductive SVM (Joachims, 1999): a margin that also avoids the target's unlabelled windows."""

from itertools import combinations

import numpy as np

from raytl.common.windows import evenly
from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.params import Count, Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sampling import sample_sources
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.solvers.linear import LinearSVM
from raytl.methods.solvers.svm import fit_pooled, fit_svm

_RAMP = 4.0 ** np.arange(-4, 1)  # the unlabelled windows' weight rises through these shares
_ROUNDS = 5  # of switching and retraining, at most, for each share


def label_costs(svm: LinearSVM, X: np.ndarray) -> np.ndarray:
    """The loss that each window would bring as a member of each class, (n, n_classes)."""
    margins, signs = svm.margins(X), svm.signs
    return np.maximum(1 - margins, 0) ** 2 @ (signs > 0) + np.maximum(1 + margins, 0) ** 2 @ (signs < 0)


def switch_labels(costs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Swap the labels of two windows for as long as some swap lowers the total cost."""
    labels, settled = labels.copy(), False
    while not settled:
        settled = True
        for a, b in combinations(np.unique(labels), 2):
            saving = costs[:, a] - costs[:, b]
            in_a, in_b = np.flatnonzero(labels == a), np.flatnonzero(labels == b)
            count = min(len(in_a), len(in_b))
            in_a, in_b = in_a[np.argsort(-saving[in_a])[:count]], in_b[np.argsort(saving[in_b])[:count]]
            swap = saving[in_a] - saving[in_b] > 1e-9 * (1 + costs[in_a, a] + costs[in_b, b])
            labels[in_a[swap]], labels[in_b[swap]] = b, a
            settled &= not swap.any()
    return labels


def transduce(
    svm: LinearSVM, X: np.ndarray, y: np.ndarray, unlabelled: np.ndarray, weight: float
) -> tuple[LinearSVM, np.ndarray]:
    """Refine `svm`, trained on `X` and `y`. Also returns its labels for the unlabelled windows."""
    n = len(unlabelled)
    guesses = np.sort(y)[(2 * np.arange(n) + 1) * len(y) // (2 * n)]  # the sources' class shares
    class_weights = len(y) / (len(svm.present) * np.maximum(np.bincount(y, minlength=svm.n_classes), 1))
    both = np.concatenate([X, unlabelled])
    for share in weight * _RAMP * len(y) / n:
        for attempt in range(_ROUNDS):
            switched = switch_labels(label_costs(svm, unlabelled) * class_weights, guesses)
            if attempt and np.array_equal(switched, guesses):
                break
            guesses = switched
            weights = np.r_[class_weights[y], share * class_weights[guesses]]
            svm = fit_svm(both, np.r_[y, guesses], svm.n_classes, svm.C, weights, svm)
    return svm, guesses


class TSVM(Method):
    """A linear SVM that is trained on the sources and on its own labels for the target.

    Parameters
    ----------
    unlabelled_weight : float
        The final weight of all target windows together, where all source windows together weigh 1.
    max_samples : int, optional
        Source windows to draw, and the most target windows to use. None takes all.
    C : float, optional
        The SVM's cost of errors. By default, held-out sources choose it.
    """

    def __init__(
        self,
        *,
        unlabelled_weight: Positive = 1.0,
        max_samples: Count | None = 5000,
        C: Positive | None = None,
        standardize: Standardize = "none",
        random_state: Seed = 0,
    ) -> None:
        self.unlabelled_weight = unlabelled_weight
        self.max_samples = max_samples
        self.C = C
        self.standardize = standardize
        self.random_state = random_state

    needs = Tags(unlabelled="required")

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        X, y, domains = sample_sources(self.sources_, self.max_samples, self.random_state)
        n = len(target.unlabelled)
        unlabelled = target.unlabelled[evenly(n, self.max_samples or n)]
        start = fit_pooled(X, y, domains, self.sources_.n_classes, self.C)
        svm, _ = transduce(start, X, y, unlabelled, self.unlabelled_weight)
        summary = f"A transductive SVM was trained on {len(y)} source and {len(unlabelled)} target windows."
        return svm, {"settings": {"C": svm.C, "n_samples": len(y)}, "summary": summary}
