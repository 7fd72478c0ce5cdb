"""Choosing a device, and the only two ways by which numbers reach it and leave it."""

import numpy as np
import torch

from raytl.errors import InputError


def choose(name: str) -> torch.device:
    """The device called `name`. "auto" takes CUDA where there is one, and else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name != "cpu" and not (torch.cuda if name == "cuda" else torch.backends.mps).is_available():
        raise InputError(
            f"device is {name!r}, but torch {torch.__version__} finds no such device on this machine. "
            "Set device to 'cpu' or 'auto', or install a build of torch that supports it."
        )
    return torch.device(name)


def send(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """A copy of `array` on `device`: int64 for row numbers, and else float32."""
    dtype = np.int64 if array.dtype.kind in "iu" else np.float32
    return torch.from_numpy(np.array(array, dtype, order="C")).to(device)


def fetch(tensor: torch.Tensor) -> np.ndarray:
    """A copy of `tensor` as an array. On a GPU this waits for all queued work."""
    return tensor.cpu().numpy().copy()
