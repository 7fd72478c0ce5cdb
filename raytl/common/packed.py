"""Rows that hold a window's features, covariances and signal end to end.

`FeatureStream.push`, `fit(covariances=)` and models of format 2 have them. Nothing else does.
"""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from raytl.common.windows import INPUTS

Shapes = Mapping[str, Sequence[int]]  # of one window, by the name of the array


def width(shapes: Shapes) -> int:
    """How many columns such a row has."""
    return sum(prod(shapes[name]) for name in INPUTS if name in shapes)


def flat(array: np.ndarray) -> np.ndarray:
    """One row per window, even where there is no window."""
    return array.reshape(len(array), prod(array.shape[1:]))


def pack(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows of these arrays."""
    parts = [flat(arrays[name]) for name in INPUTS if name in arrays]
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def unpack(rows: np.ndarray, shapes: Shapes) -> dict[str, np.ndarray]:
    """Undo `pack`."""
    names = [name for name in INPUTS if name in shapes]
    parts = np.hsplit(rows, np.cumsum([prod(shapes[name]) for name in names])[:-1])
    return {
        name: np.ascontiguousarray(part).reshape(len(rows), *shapes[name])
        for name, part in zip(names, parts, strict=True)
    }
