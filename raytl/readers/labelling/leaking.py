"""Columns of a table that would let a method score without the EEG."""

import re

import numpy as np

from raytl.readers.text.decoding import key

_LABEL = re.compile(
    r"(?<![a-z])(valence|arousal|dominance|liking|familiarity|emotion|mood|rating|score|target|class|"
    r"condition|stimulus|category)(?![a-z])|label"
)
_FEWEST_ROWS = 16


def is_like_a_label(name: str) -> bool:
    return bool(_LABEL.search(key(name)))


def reason(name: str, values: np.ndarray, labels: list[str]) -> str | None:
    """Why a column is doubtful as a feature, if it is. The rows are in the table's order."""
    known = np.isfinite(values)
    values, classes = values[known], np.unique(labels, return_inverse=True)[1][known]
    if len(levels := np.unique(values)) < 2:
        return None
    if is_like_a_label(name):
        return "is named like a label"
    if len(values) < _FEWEST_ROWS:
        return None
    if 1 < len(present := np.unique(classes)) <= len(values) / 4:
        ranges = np.array(
            sorted((values[classes == one].min(), values[classes == one].max()) for one in present)
        )
        if (ranges[1:, 0] > np.maximum.accumulate(ranges[:-1, 1])).all():
            return "tells the label in every row"
    steps = np.sign(values[1:] / 2 - values[:-1] / 2)
    if np.mean(steps == 0) > 0.7 or (
        len(levels) <= 10 and len(values) > 3 * len(levels) and (levels % 1 == 0).all()
    ):
        return "has few values or stays the same for many rows, as a label or a trial's number does"
    if np.mean(steps > 0) > 0.87 and len(values) >= 2 * _FEWEST_ROWS:
        return "keeps rising, as an index or a time does"
    return None
