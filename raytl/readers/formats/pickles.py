"""Reading pickles without running what they contain.

NumPy's own constructors trust their arguments, so they are not called either. Stand-ins collect an array's
shape, type and bytes, and the array is built from those afterwards.
"""

import pickle
import re
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from raytl.errors import InputError

MAX_DEPTH = 8
MAX_ITEMS = 1_000_000


def _refused_type(code: object) -> InputError:
    return InputError(f"It holds an array of type {code!r}. Only numbers and text are read from a pickle.")


class _Dtype:
    def __init__(self, code: str, *flags: object) -> None:
        if not (isinstance(code, str) and re.fullmatch(r"[biufSUO][0-9]{1,4}", code)):
            raise _refused_type(code)
        self.dtype = np.dtype("O" if code[0] == "O" else code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    def __init__(self, *ignored: object) -> None:
        self.content: Any = np.empty(0)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, fortran, data = state[-4:]
        if dtype.dtype.hasobject and shape == () and isinstance(data[0], dict):  # as `np.save` wraps a dict
            self.content = data[0]
        else:
            self.content = _from_buffer(data, dtype, shape, "F" if fortran else "C")


def _from_buffer(
    data: Any,
    dtype: _Dtype,
    shape: tuple[int, ...] = (),
    order: Any = "C",
    axes: tuple[int, ...] | None = None,
) -> np.ndarray:
    if dtype.dtype.hasobject:
        raise _refused_type("object")
    values = np.frombuffer(_encode(data) if isinstance(data, str) else data, dtype.dtype)
    return values.reshape(shape, order=order) if axes is None else values.reshape(shape).transpose(axes)


def _encode(text: str, encoding: str = "latin1") -> bytes:
    """Old protocols carry bytes as Latin-1 text, whatever they name."""
    return text.encode("latin1")


_ALLOWED: dict[tuple[str, str], Callable[..., Any]] = {
    ("numpy", "dtype"): _Dtype,
    ("numpy", "ndarray"): _Array,
    ("numpy.core.multiarray", "_reconstruct"): _Array,
    ("numpy.core.multiarray", "scalar"): lambda dtype, data: _from_buffer(data, dtype)[()],
    ("numpy.core.numeric", "_frombuffer"): _from_buffer,
    ("_codecs", "encode"): _encode,
    ("collections", "OrderedDict"): dict,
    ("__builtin__", "bytes"): lambda: b"",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if allowed := _ALLOWED.get((module.replace("numpy._core", "numpy.core"), name)):
            # A pickle can set attributes on what it is handed, so it gets a wrapper.
            return lambda *arguments: allowed(*arguments)
        raise InputError(
            f"It is a pickle that calls {module}.{name}, which is refused: only NumPy arrays and plain "
            "containers are read. Get the file again from its publisher."
        )


def load(file: BinaryIO) -> Any:
    """Load arrays, numbers, text, lists, tuples and dicts, as written by Python 2 or 3."""
    n_items = 0

    def build(item: Any, depth: int) -> Any:
        nonlocal n_items
        n_items += 1
        if depth > MAX_DEPTH or n_items > MAX_ITEMS:
            raise InputError(
                f"It is a pickle nested more than {MAX_DEPTH} deep, or of over {MAX_ITEMS:,} items."
            )
        if isinstance(item, dict):
            return {key: build(value, depth + 1) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [build(value, depth + 1) for value in item]
        return (
            build(item.content, depth + isinstance(item.content, dict)) if isinstance(item, _Array) else item
        )

    return build(_Unpickler(file, encoding="latin1").load(), 0)
