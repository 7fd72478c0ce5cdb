"""The large arrays of numbers in a MATLAB file, which its libraries could only load whole.

Whatever is unusual is left to them: complex numbers, the other byte order, and arrays in a struct or a cell.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from raytl.errors import InputError
from raytl.readers import mapped

_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_NUMERIC_CLASSES = range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8", 13: "<u8"}
_HDF5_CLASSES = (b"double", b"single", b"int", b"uint")


def in_level_5(file: BinaryIO) -> Iterator[tuple[str, np.ndarray]]:
    """Each variable is a matrix element, perhaps compressed, that holds flags, shape, name and values."""
    if file.read(128)[124:] != b"\0\1IM":
        return
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack("<2I", tag)
        end, blocks = file.tell() + size, _next_bytes(file, size)
        blocks = _inflated(blocks) if kind == _COMPRESSED else chain([tag], blocks)
        head = b""
        while len(head) < 1024 and (block := next(blocks, None)) is not None:
            head += block
        if len(head) >= 1024 and (found := _array_at(head)):
            name, dtype, shape, start, n_bytes = found
            values = _at_most(n_bytes, chain([head[start:]], blocks))
            yield name, mapped.spooled(values, dtype, shape, True).squeeze()
        file.seek(end)


def _array_at(head: bytes) -> tuple[str, str, tuple[int, ...], int, int] | None:
    """A large array's name, type and shape, and its values' start and size. None for any other variable."""
    kind, _, _, _, flags = struct.unpack_from("<5I", head)
    if kind != _MATRIX or flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
        return None
    axes, at = _element(head, 24)
    name, at = _element(head, at)
    shape, (kind, size) = tuple(np.frombuffer(axes, "<i4").tolist()), struct.unpack_from("<2I", head, at)
    # MATLAB may store doubles that are whole numbers in a smaller type.
    if not name or kind not in _TYPES or size < mapped.LARGE:
        return None
    fits = size == math.prod(shape) * np.dtype(_TYPES[kind]).itemsize
    return (name.decode("latin-1"), _TYPES[kind], shape, at + 8, size) if fits else None


def _element(head: bytes, at: int) -> tuple[bytes, int]:
    """An element's content, and where the next starts. Up to four bytes share their eight with the tag."""
    _, short, size = struct.unpack_from("<2HI", head, at)
    if short:
        return head[at + 4 : at + 4 + short], at + 8
    return head[at + 8 : at + 8 + size], at + 8 + size + -size % 8


def _next_bytes(file: BinaryIO, size: int) -> Iterator[bytes]:
    for done in range(0, size, mapped.BLOCK):
        yield file.read(min(mapped.BLOCK, size - done))


def _at_most(size: int, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Some writers leave out zlib's checksum. Then only a surplus beyond the padding shows damage."""
    left = size + -size % 8
    for block in blocks:
        if (left := left - len(block)) < 0:
            raise InputError("An array has more values than its shape, so it may be damaged. Copy it again.")
        yield block


def _inflated(blocks: Iterator[bytes]) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    for block in blocks:
        while part := stream.decompress(block, mapped.BLOCK):
            yield part
            block = stream.unconsumed_tail


def in_hdf5(file: BinaryIO) -> Iterator[tuple[str, np.ndarray]]:
    """Version 7.3 stores the axes in reverse."""
    import h5py

    with h5py.File(file, "r") as hdf5:
        for name, value in hdf5.items():
            if (
                isinstance(value, h5py.Dataset)
                and value.nbytes >= mapped.LARGE
                and value.dtype.kind in "fiu"
                and bytes(value.attrs.get("MATLAB_class", b"double")).startswith(_HDF5_CLASSES)
            ):
                yield name, _spooled(value).squeeze().T


def _spooled(dataset: Any) -> np.ndarray:
    """It is read along its longest axis in whole chunks, or each chunk would be inflated many times."""
    axis = int(np.argmax(shape := list(dataset.shape)))
    length, unit = shape.pop(axis), dataset.chunks[axis] if dataset.chunks else 1
    step = unit * max(1, mapped.BLOCK * length // dataset.nbytes // unit)
    parts = (dataset[(slice(None),) * axis + (slice(at, at + step),)] for at in range(0, length, step))
    blocks = (np.moveaxis(part, axis, 0).tobytes() for part in parts)
    return np.moveaxis(mapped.spooled(blocks, dataset.dtype, (length, *shape), False), 0, axis)
