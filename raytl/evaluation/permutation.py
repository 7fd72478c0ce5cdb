"""The permutation test against chance. It permutes whole trials' labels, and refits nothing."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from raytl.evaluation.statistics import TIE
from raytl.storage.run import Row

RecordOf = Callable[[Row], Mapping[str, Any]]

# One fold's test labels train other folds, so the folds' scores rise and fall together, and no permutation
# of fixed predictions shows that. For a classifier that is linear in its labels, each pair of folds enters
# the mean twice, which doubles its variance. The null distribution is widened by as much.
_WIDENING = np.sqrt(2)
_BATCH = 1000  # permutations held in memory together

DESCRIPTION = (
    "The permutation test shuffles the labels of whole test trials within each target, and scores "
    "the same predictions again; nothing is refitted. It is one-sided. Since one fold's test trials train "
    "other folds, the variance of the null distribution is doubled where there are several folds."
)


def permutation_tests(
    rows: Sequence[Row], record_of: RecordOf, n_permutations: int, seed: int, in_parts: bool = False
) -> dict[str, float]:
    """Each method's p-value for its balanced accuracy, averaged within and then over subjects.

    `in_parts` says that each row joins the parts of a cross-validation.
    """
    methods = defaultdict(list)
    for row in rows:
        methods[row["method"]].append(row)
    return {name: _p_value(own, record_of, n_permutations, seed, in_parts) for name, own in methods.items()}


def _p_value(
    rows: Sequence[Row], record_of: RecordOf, n_permutations: int, seed: int, in_parts: bool
) -> float:
    # Seeds and single sources are tested on the same trials, so they have to share each permutation.
    labels, sizes, votes = dict[Any, np.ndarray](), dict[Any, np.ndarray](), dict[Any, Any]()
    n_folds = Counter(row["target"] for row in rows)
    for row in rows:
        record = record_of(row)
        trials, first, trial = np.unique(record["trial"], return_index=True, return_inverse=True)
        key = row["target"], row["session"], trials.tobytes()
        counts = np.zeros((len(trials), record["proba"].shape[1]))
        np.add.at(counts, (trial, record["predicted"]), 1)
        labels[key], sizes[key] = record["true"][first], counts.sum(axis=1)
        votes[key] = votes.get(key, 0) + counts / n_folds[row["target"]] / len(n_folds)
    rng, observed, null = np.random.default_rng(seed), 0.0, np.zeros(n_permutations)
    for key, own in labels.items():
        observed += _scores(own[None], votes[key], sizes[key])[0]
        for batch in np.split(null, range(_BATCH, n_permutations, _BATCH)):
            batch += _scores(rng.permuted(np.tile(own, (len(batch), 1)), axis=1), votes[key], sizes[key])
    if in_parts or len(labels) > 1:
        null = null.mean() + _WIDENING * (null - null.mean())
    return float((1 + (null > observed - TIE).sum()) / (1 + n_permutations))


def _scores(labels: np.ndarray, votes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The balanced accuracy under each row of `labels`. `votes` is (trials, classes) predicted windows."""
    recalls = [(labels == k) @ votes[:, k] / ((labels == k) @ sizes) for k in np.unique(labels[0])]
    return np.asarray(np.mean(recalls, axis=0))
