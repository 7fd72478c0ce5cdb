"""Long signals as arrays that are mapped from disk, so that reading one takes the memory of a block."""

import math
import mmap
from collections.abc import Iterator
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any

import numpy as np

from raytl.errors import RaytlError

LARGE = 2**24  # bytes; a smaller array is simply loaded
BLOCK = 2**20  # bytes that are unpacked at once
_SAMPLES = 2**15  # that are copied at once


class Spool:
    """A temporary file that takes an array's bytes in order. It goes with the last view of that array."""

    def __init__(self) -> None:
        self._file: IO[bytes] = TemporaryFile()  # noqa: SIM115
        self._error: OSError | None = None

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._file.close()
        except OSError:
            if not self._error:
                raise

    def write(self, block: bytes) -> None:
        """A failure is raised by `array`, since a library that calls this would blame the recording."""
        try:
            self._file.write(block)
            self._file.flush()
        except OSError as error:
            self._error = error

    def array(self, dtype: Any, shape: tuple[int, ...], fortran: bool = False) -> np.ndarray:
        if self._error:
            raise RaytlError(
                f"Cannot unpack a recording into {gettempdir()}: {self._error.strerror}. "
                "Make room there, or name another folder in TMPDIR."
            )
        if self._file.tell() < math.prod(shape) * np.dtype(dtype).itemsize:
            raise EOFError
        if not math.prod(shape):
            return np.empty(shape, dtype)
        return np.asarray(np.memmap(self._file, dtype, "r", 0, shape, "F" if fortran else "C"))


def spooled(blocks: Iterator[bytes], dtype: Any, shape: tuple[int, ...], fortran: bool) -> np.ndarray:
    """The array that these bytes start with."""
    with Spool() as spool:
        for block in blocks:
            spool.write(block)
        return spool.array(dtype, shape, fortran)


def copied(signal: np.ndarray, rows: Any = ...) -> np.ndarray:
    """These rows of (channels, samples), or one channel, as floats. The pages that were read are freed."""
    pages: Any = signal
    while isinstance(pages, np.ndarray):
        pages = pages.base
    out = np.empty((*signal[..., :0][rows].shape[:-1], signal.shape[-1]))
    for first in range(0, out.shape[-1], _SAMPLES):
        out[..., first : first + _SAMPLES] = signal[..., first : first + _SAMPLES][rows]
        if isinstance(pages, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):  # Windows frees them itself
            pages.madvise(mmap.MADV_DONTNEED)
    return out
