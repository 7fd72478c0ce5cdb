"""The arrays that users pass to an estimator, as windows."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from raytl.common.packed import Shapes, flat, unpack, width
from raytl.common.windows import Windows, triangles
from raytl.errors import InputError


def as_rows(X: ArrayLike, name: str) -> np.ndarray:
    """Return `X` as a finite float32 matrix, or say what is wrong with it."""
    return as_arrays(X, name, ["features"])["features"]


def as_arrays(X: ArrayLike, name: str, inputs: Collection[str]) -> dict[str, np.ndarray]:
    """`X` as whichever of these inputs its shape says. Covariances bring their differential entropies."""
    if hasattr(X, "toarray") or getattr(getattr(X, "dtype", None), "kind", "") == "c":
        raise InputError(f"{name} must be dense and real. Complex data not supported, nor sparse matrices.")
    try:
        with np.errstate(over="ignore"):
            array = np.asarray(X, dtype=np.float32, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers: {error}.") from None
    if "signal" in inputs and array.ndim == 3:
        arrays = {"signal": array}
    elif "covariances" in inputs and array.ndim in (3, 4):
        arrays = _from_matrices(array[:, None] if array.ndim == 3 else array, name)
    elif array.ndim == 2:
        arrays = {"features": array}
    else:
        raise InputError(f"{name} must have shape (windows, features), not {array.shape}. Reshape your data.")
    if 0 in array.shape[1:]:
        raise InputError(f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required.")
    if not np.isfinite(array).all():
        row = int(np.flatnonzero(~np.isfinite(flat(array)).all(axis=1))[0])
        raise InputError(f"{name} holds NaN or infinity, first in row {row}. Drop or repair such windows.")
    return arrays


def as_windows(X: ArrayLike, name: str, shapes: Shapes) -> Windows:
    """`X` as windows of the sources' shapes."""
    arrays = as_arrays(X, name, shapes)
    if (given := arrays.get("signal")) is not None and given.shape[1:] != tuple(shapes["signal"]):
        n_channels, length = shapes["signal"]
        raise InputError(
            f"{name} has windows of shape {given.shape[1:]}, but the sources' have {n_channels} "
            f"channel(s) by {length} samples."
        )
    if "covariances" in arrays and any(arrays[key].shape[1:] != tuple(shapes[key]) for key in shapes):
        n_bands = arrays["covariances"].shape[1]
        raise InputError(f"{name} has {n_bands} band(s) of {np.shape(X)[-1]} channels, unlike the sources.")
    if list(arrays) == ["features"]:
        if (n := arrays["features"].shape[1]) != width(shapes):
            raise InputError(f"{name} has {n} features, but the sources have {width(shapes)}.")
        arrays = unpack(arrays["features"], shapes)
    return Windows.of(arrays)


def _from_matrices(matrices: np.ndarray, name: str) -> dict[str, np.ndarray]:
    _, n_bands, n_channels, last = matrices.shape
    if n_channels != last or not n_bands * last:
        raise InputError(
            f"{name} must hold square covariance matrices, but they are {n_channels} by {last}. "
            "Pass each window's covariance, not its samples."
        )
    variances, upper = matrices.diagonal(axis1=2, axis2=3), triangles(matrices)
    with np.errstate(all="ignore"):
        bound = triangles(np.sqrt(variances)[..., None] * np.sqrt(variances)[..., None, :])
        lopsided = np.abs(upper - triangles(matrices.swapaxes(2, 3))) > 1e-3 * bound
        wrong = (lopsided | (np.abs(upper) > 1.001 * bound)).any(axis=2) | (variances <= 0).any(axis=2)
        entropies = np.log(np.float32(2 * np.pi * np.e) * variances).swapaxes(1, 2) / 2
    if wrong.any():
        raise InputError(
            f"Window {np.argwhere(wrong)[0, 0]} of {name} is no covariance matrix: it must be symmetric, "
            "with positive variances and correlations from -1 to 1. Drop windows that have a flat channel."
        )
    return {"features": flat(entropies), "covariances": np.ascontiguousarray(upper)}
