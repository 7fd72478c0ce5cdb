"""Transfer methods, as estimators on arrays: `Method(...).fit(X, y, domains).adapt(...).predict(X)`."""

from typing import Any

from raytl.methods.registry import BASELINE, METHODS, TORCH_MODULE, find

_NAMES = {path.partition(":")[2]: name for name, (path, _) in METHODS.items()}
_NAMES |= {"Baseline": BASELINE, "TorchModule": TORCH_MODULE}

__all__ = sorted(_NAMES)


def __getattr__(name: str) -> Any:
    if name in _NAMES:
        return find(_NAMES[name])
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
