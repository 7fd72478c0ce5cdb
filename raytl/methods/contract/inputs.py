"""What users pass beside the features: labels, subjects and trials, and the names of a table's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raytl.errors import InputError

MOST_CLASSES = 100  # several methods fit one classifier for each pair of classes


def as_column(values: ArrayLike, name: str, n_rows: int) -> np.ndarray:
    """One entry per window, none of them missing."""
    array = np.asarray(values)
    if array.shape != (n_rows,):
        raise InputError(f"{name} must have one entry per window ({n_rows}), but has shape {array.shape}.")
    if isinstance(values, list | tuple) and array.dtype.kind == "U":  # NumPy has spelled any NaN "nan"
        array = np.array(values, dtype=object)
    if array.dtype.kind in "fO":
        missing = (
            ~np.isfinite(array) if array.dtype.kind == "f" else np.array([*map(_is_missing, array)], bool)
        )
        if missing.any():
            raise InputError(
                f"{name} has no value in row {missing.argmax()}, but {array[missing.argmax()]}. Drop such "
                "windows: NaN and infinity name nothing, and no value stands for unlabelled."
            )
    return np.array(array.tolist()) if array.dtype == object else array


def as_labels(values: ArrayLike | None, name: str, n_rows: int) -> np.ndarray:
    """`as_column` for classes, which a measurement cannot be."""
    if values is None:
        raise InputError(f"A classifier requires {name} to be passed, but the target {name} is None.")
    if np.asarray(values).shape == (n_rows, 1):
        from sklearn.utils import column_or_1d

        values = column_or_1d(values, warn=True)
    labels = as_column(values, name, n_rows)
    if labels.dtype.kind == "f" and (labels % 1).any() and 2 * len(np.unique(labels)) > max(n_rows, 2):
        raise InputError(
            f"{name} is continuous: most windows have a value of their own. Give classes, as in {name} > 5. "
            "`raytl.evaluate` also takes a rating as a column of the metadata, with label='COLUMN>5'."
        )
    if (n_classes := len(np.unique(labels))) > MOST_CLASSES:
        raise InputError(f"{name} has {n_classes} classes, and the limit is {MOST_CLASSES}. Join some.")
    return labels


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA is neither true nor false
        return True


def column_names(X: Any) -> list[str] | None:
    """The names of a DataFrame's columns, with levels joined by "_". None if they are only numbered."""
    columns = list(getattr(X, "columns", ()))
    if not any(isinstance(column, str | tuple) for column in columns):
        return None
    names = ["_".join(map(str, column)) if isinstance(column, tuple) else str(column) for column in columns]
    if len(set(names)) < len(names):
        raise InputError(
            f"Two columns are called {next(n for n in names if names.count(n) > 1)}. Rename one."
        )
    return names


def in_order(X: Any, name: str, expected: Sequence[str] | None) -> Any:
    """A DataFrame with its columns in the order of `expected`. Anything else is taken as it is."""
    if expected is None or (given := column_names(X)) is None:
        return X
    if set(given) != set(expected):
        lacking, strange = sorted(set(expected) - set(given)), sorted(set(given) - set(expected))
        faults = [f"lacks {lacking[:5]}"] * bool(lacking) + [f"also has {strange[:5]}"] * bool(strange)
        raise InputError(f"{name} must have the columns that `fit` had, but {' and '.join(faults)}.")
    columns = dict(zip(given, X.columns, strict=True))
    return X[[columns[name] for name in expected]]
