"""How a simple classifier fares when each source is a pseudo-target. A calibration's verdict rests on it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from raytl.common.dataset import Layout
from raytl.common.windows import Windows, evenly
from raytl.features.quality.imputer import log_amplitudes
from raytl.features.recipe import Recipe
from raytl.methods.contract.splits import inner_split
from raytl.models import holdout

SIZES = (4, 8, 16, 32, 64, 128)  # calibration windows per class
_PSEUDO_TARGETS, _TESTED = 20, 200  # the most sources, and the most test windows of each class


@dataclass(frozen=True)
class InnerScores:
    """Balanced accuracies by pseudo-target and size of calibration, or NaN. Format 1 has none."""

    held_out: np.ndarray | None = None  # within the calibration
    later: np.ndarray | None = None  # on later windows
    other_trials: bool = False  # those came from other trials


def inner_scores(people: Iterable[Windows], layout: Layout, recipe: Recipe) -> InnerScores:
    """It takes one person into memory at a time."""
    scores, other_trials = [], []
    for person in people:
        if (y := np.unique(person.y, return_inverse=True)[1]).max():
            X = log_amplitudes(person.X, layout.from_signal and recipe.is_linear)
            scores.append(_scores(replace(person.with_arrays(features=X), y=y), overlap(recipe, layout)))
            other_trials.append(holdout.has_other_trials(y, person.trial))
        if len(scores) == _PSEUDO_TARGETS:
            break
    table = np.reshape(scores, (-1, 2, len(SIZES)))
    return InnerScores(table[:, 0], table[:, 1], 2 * sum(other_trials) > len(other_trials))


def overlap(recipe: Recipe, layout: Layout) -> int:
    """With how many of the next windows a window shares samples."""
    return (
        int(np.ceil(recipe.window / (recipe.step or recipe.window) - 1e-9)) - 1 if layout.from_signal else 0
    )


def _scores(person: Windows, shared: int) -> np.ndarray:
    """For each size, the score inside a calibration from the first half of the windows, and on the rest."""
    scores, y = np.full((2, len(SIZES)), np.nan), person.y
    if (split := inner_split(person, np.bincount(y) // 2)) is None:
        return scores
    early, late = ([rows[y[rows] == k] for k in np.unique(y)] for rows in (split.calibration, split.test))
    tested, classify = (
        np.concatenate([rows[evenly(len(rows), _TESTED)] for rows in late]),
        holdout.simple_classifier(person.X, y),
    )
    for column, size in enumerate(SIZES):
        if size <= min(map(len, early)):
            known = np.concatenate([rows[:size] for rows in early])
            halves = [(known[a], known[b]) for a, b in holdout.folds(y[known], y[known], shared)]
            for row, parts in enumerate([halves, [(known, tested)]]):
                if parts:
                    scores[row, column] = holdout.balanced(holdout.confusion(y, parts, classify))
    return scores
