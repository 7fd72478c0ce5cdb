"""What a method needs installed, checked before any work is done."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from raytl.engine.core import Engine
from raytl.engine.session import ray_is_given
from raytl.errors import InputError


def _needs_torch(method: Any) -> bool:
    return getattr(method, "neural", False) or (
        getattr(method, "offloads", False) and method.device != "auto"
    )


def check_torch(engine: Engine, methods: Mapping[str, Any]) -> None:
    """Refuse methods that lack PyTorch. A cluster's workers may have it where this machine has not."""
    needy = [label for label, method in methods.items() if _needs_torch(method)]
    elsewhere = engine.options.address not in (None, "local") or ray_is_given()
    if needy and (engine.options.workers == 0 or not elsewhere):
        try:
            import_module("torch")
        except ImportError as error:
            raise InputError(
                f"{', '.join(needy)} needs PyTorch, which cannot be imported ({error}). "
                "Install the neural extra, in raytl's checkout: pip install '.[neural]'."
            ) from None
