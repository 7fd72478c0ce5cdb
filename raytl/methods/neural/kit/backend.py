"""Torch, loaded at first use; its devices and seeds; and the two ways by which numbers reach a device."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from raytl.errors import InputError


class _LazyTorch:
    """Stands for `import torch`, so that listing the methods or opening a model does not need it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "__version__":  # tools that inspect a module ask for these
            raise AttributeError(name)
        try:
            module = import_module("torch")
        except ImportError as error:
            raise InputError(
                f"This neural method needs PyTorch, which cannot be imported ({error}). "
                "Install the neural extra, in raytl's checkout: pip install '.[neural]'."
            ) from None
        return getattr(module, name)


if TYPE_CHECKING:
    import torch
    from torch import Tensor
    from torch import device as Place
    from torch.nn import Module
    from torch.optim import Optimizer
else:
    torch = _LazyTorch()
    Module = Optimizer = Place = Tensor = Any  # for annotations, which must not load torch either

__all__ = ["Module", "Optimizer", "Place", "Tensor", "choose", "fetch", "send", "torch", "training"]


def choose(name: str) -> Place:
    """The device called `name`. "auto" takes CUDA where there is one, and else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name != "cpu" and not (torch.cuda if name == "cuda" else torch.backends.mps).is_available():
        raise InputError(
            f"device is {name!r}, but torch {torch.__version__} finds no such device on this machine. "
            "Set device to 'cpu' or 'auto', or install a build of torch that supports it."
        )
    return torch.device(name)


@contextmanager
def training(device_name: str, seed: int) -> Iterator[Place]:
    """Choose the device, switch gradients on and seed torch. The caller's own state returns afterwards."""
    device = choose(device_name)
    gpus = [device] if device.type in ("cuda", "mps") else []
    forked = torch.random.fork_rng(gpus, device_type=device.type if gpus else "cpu")
    with forked, torch.inference_mode(False), torch.enable_grad():
        torch.default_generator.manual_seed(seed)
        if gpus:
            getattr(torch, device.type).manual_seed(seed)
        yield device


def send(array: np.ndarray, device: Place) -> Tensor:
    """A copy of `array` on `device`: int64 for row numbers and labels, and else float32."""
    dtype = np.int64 if array.dtype.kind in "iu" else np.float32
    return torch.from_numpy(np.array(array, dtype, order="C")).to(device)


def fetch(tensor: Tensor) -> np.ndarray:
    """A copy of `tensor` as an array. On a GPU this waits for all queued work."""
    return tensor.detach().cpu().numpy().copy()
