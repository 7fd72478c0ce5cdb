"""MATLAB files of level 5 and of version 7.3, which is HDF5."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.formats import matlab_large


def _is_hdf5(file: BinaryIO) -> bool:
    head = file.read(520)
    file.seek(0)
    return b"\x89HDF" in (head[:4], head[512:516])


def variables(url: str) -> list[str]:
    """The names of a file's variables, without reading their values."""
    with files.open_binary(url) as file:
        if _is_hdf5(file):
            import h5py

            with h5py.File(file, "r") as hdf5:
                return [name for name in hdf5 if not name.startswith("#")]
        from scipy.io import whosmat

        return [name for name, _, _ in whosmat(file)]


def shapes(url: str) -> dict[str, tuple[int, ...]]:
    """The shapes of a file's arrays of numbers, without reading their values."""
    with files.open_binary(url) as file:
        if _is_hdf5(file):
            import h5py

            with h5py.File(file, "r") as hdf5:
                return {name: value.shape[::-1] for name, value in hdf5.items() if hasattr(value, "shape")}
        from scipy.io import whosmat

        return {name: shape for name, shape, kind in whosmat(file) if kind not in ("struct", "cell", "char")}


def arrays(url: str, names: Sequence[str]) -> Iterator[np.ndarray]:
    """Read numeric variables one at a time, with their axes as MATLAB has them."""
    with files.local_copy(url) as path:
        if missing := set(names) - set(variables(path)):
            raise InputError(f"{url} has no variable {min(missing)!r}.")
        for name in names:
            with open(path, "rb") as file:
                if _is_hdf5(file):
                    import h5py

                    with h5py.File(file, "r") as hdf5:
                        yield hdf5[name][()].T
                else:
                    from scipy.io import loadmat

                    yield loadmat(file, variable_names=[name])[name]


def everything(url: str, names: list[str] | None = None) -> dict[str, Any]:
    """Read variables whole: structs become dicts, cells become lists, and axes of length 1 go."""
    from pymatreader import read_mat

    with files.local_copy(url) as path, open(path, "rb") as file:
        found = read_mat(path, variable_names=names)
        found = _by_name(found) if _is_hdf5(file) else found
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _by_name(value: Any) -> Any:
    """pymatreader gives the fields of version 7.3 in an order that differs from one process to the next."""
    return {name: _by_name(value[name]) for name in sorted(value)} if isinstance(value, dict) else value


def with_large_ones_mapped(url: str) -> dict[str, Any]:
    """As `everything`, but large arrays of numbers are unpacked into temporary files and mapped."""
    with files.local_copy(url) as path, open(path, "rb") as file:
        large = dict(matlab_large.in_hdf5(file) if _is_hdf5(file) else matlab_large.in_level_5(file))
        if not large:
            return everything(path)
        names = variables(path)
        found = large | (everything(path, rest) if (rest := [n for n in names if n not in large]) else {})
    return {name: found[name] for name in names if name in found}


def structure(url: str, name: str) -> Any:
    """One variable, as `everything` gives it."""
    found = everything(url, [name])
    if name not in found:
        raise InputError(f"{url} has no variable {name!r}.")
    return found[name]
