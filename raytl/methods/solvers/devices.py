"""Where the linear solvers multiply and solve: in NumPy, or in torch on a device. Both use float64."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np

from raytl.errors import InputError

LinearDevice = Literal["numpy", "auto", "cpu", "cuda"]  # Apple's GPU has no float64


class Arrays:
    """NumPy. A solver applies only operators and indexing to what it has sent, so one code serves both."""

    def send(self, array: np.ndarray) -> Any:
        return array

    def fetch(self, array: Any) -> np.ndarray:
        return array

    def solve(self, system: Any, wanted: Any) -> Any:
        return np.linalg.solve(system, wanted)


class _Tensors(Arrays):
    def __init__(self, torch: Any, device: str) -> None:
        self._torch, self._device = torch, device

    def send(self, array: np.ndarray) -> Any:
        dtype = np.float64 if array.dtype.kind == "f" else array.dtype
        return self._torch.from_numpy(np.array(array, dtype, order="C")).to(self._device)

    def fetch(self, array: Any) -> np.ndarray:
        return array.cpu().numpy()

    def solve(self, system: Any, wanted: Any) -> Any:
        return self._torch.linalg.solve(system, wanted)


NUMPY = Arrays()


def arrays_on(device: str) -> Arrays:
    """The arrays of a `LinearDevice`. "auto" takes CUDA where torch finds it, and else NumPy."""
    if device == "numpy" or (device == "auto" and not find_spec("torch")):
        return NUMPY
    try:
        torch = import_module("torch")
    except ImportError as error:
        raise InputError(
            f"device={device} needs PyTorch, which cannot be imported ({error}). "
            "Install the neural extra (pip install '.[neural]'), or set device to numpy."
        ) from None
    if device == "cpu" or torch.cuda.is_available():
        return _Tensors(torch, "cpu" if device == "cpu" else "cuda")
    if device == "cuda":
        raise InputError(
            f"device is 'cuda', but torch {torch.__version__} finds no such device on this machine. "
            "Set device to 'numpy' or 'auto', or install a build of torch that supports it."
        )
    return NUMPY


def keyed(device: str) -> dict[str, bool]:
    """What a cache key says of the device: only whether torch may have done the work.

    That keeps torch's rounding out of NumPy's results, and lets a model that was trained on a GPU find its
    parts on a laptop. NumPy adds nothing, because models of format 1 have no device in their keys.
    """
    return {} if device == "numpy" else {"torch": True}
