"""Filtering, windows, DE and PSD, and smoothing: functions on arrays that know nothing of files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raytl.features.recipe import Recipe
    from raytl.features.smoothing import CausalSmoother, smooth
    from raytl.features.stream import FeatureStream

__all__ = ["CausalSmoother", "FeatureStream", "Recipe", "smooth"]

_MODULES = {
    "CausalSmoother": "smoothing",
    "FeatureStream": "stream",
    "Recipe": "recipe",
    "smooth": "smoothing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
