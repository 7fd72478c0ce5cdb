"""Cross-subject EEG transfer learning on Ray. The names here load their code when they are first used."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"
__all__ = [
    "Calibrated",
    "compare",
    "evaluate",
    "extract",
    "load_model",
    "open_run",
    "open_store",
    "train",
    "tune",
]

_MODULES = {
    "Calibrated": "evaluation.calibrated",
    "compare": "workflows.library.comparison",
    "load_model": "models",
    **dict.fromkeys(("evaluate", "extract", "train", "tune"), "workflows.library.commands"),
    **dict.fromkeys(("open_run", "open_store"), "workflows.library.outputs"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
