"""The built-in search spaces."""

import inspect
from typing import Any

from raytl.errors import InputError, unknown
from raytl.evaluation.settings import MethodSpec, Range, Space
from raytl.methods.registry import method_class, parameter_name, resolve_params

_SOURCES = Range(low=1, high=14)
_C = Range(low=2**-10, high=2**10, log=True)
_DIMENSION = Range(low=2, high=100, log=True)
_STM: Space = {
    "beta": Range(low=1e-4, high=3, log=True),
    "gamma": Range(low=1e-3, high=3, log=True),
    "n_sources": _SOURCES,
}
_PAPER_STM: Space = {"beta": Range(low=0, high=3, step=0.2), "gamma": Range(low=0, high=3, step=0.2)}
_VISIT: dict[str, Space] = {"default": {"lam": Range(low=0.2, high=1)}}
_RATE = Range(low=1e-4, high=1e-2, log=True)
_PENALTY = Range(low=1e-6, high=0.1, log=True)


SPACES: dict[str, dict[str, Space]] = {
    "pooled": {"default": {"C": _C}},
    **{
        name: {"default": {"n_sources": _SOURCES}}
        for name in ("ensemble", "ms-kpca", "ms-tca", "ms-tsvm", "ms-tpt")
    },
    "tca": {"default": {"mu": Range(low=1e-3, high=1e3, log=True), "n_components": _DIMENSION}},
    "kpca": {"default": {"n_components": _DIMENSION}},
    "ms-stm": {"default": _STM, "paper": _PAPER_STM},
    "ms-stm-semi": {"default": {**_STM, "alpha": Range(low=0, high=1)}, "paper": _PAPER_STM},
    "flada": {"default": {"alpha": Range(low=0.1, high=0.9), "n_sources": _SOURCES}},
    "wganda": {"default": {"lam": Range(low=0.1, high=100, log=True), "n_critic": Range(low=1, high=20)}},
    "jda": _VISIT,
    "ada": _VISIT,
    "dgcnn": {"default": {"learning_rate": _RATE, "weight_decay": _PENALTY, "order": Range(low=2, high=5)}},
    "iag": {"default": {"learning_rate": _RATE, "sparsity": _PENALTY, "order": Range(low=2, high=10)}},
    "r2g-stnn": {
        "default": {
            "learning_rate": _RATE,
            "adversary": Range(low=0, high=2),
            "n_windows": Range(low=2, high=12),
        }
    },
    "mups": {"default": {"learning_rate": _RATE, "adapt_steps": Range(low=10, high=1000, log=True)}},
    "ms-mda": {"default": {"learning_rate": _RATE, "discrepancy": Range(low=1e-3, high=1, log=True)}},
    "pr-pl": {
        "default": {
            "learning_rate": Range(low=1e-4, high=3e-3, log=True),
            "target_weight": Range(low=0, high=4),
        }
    },
}


def suits(space: Space | str, method: str) -> bool:
    """Whether a method has this built-in space, or all the parameters of this one."""
    if isinstance(space, str):
        return space in SPACES.get(method, ())
    return all(parameter_name(method, name) for name in space)


def space_of(spec: MethodSpec, n_sources: int, n_features: int) -> Space:
    """The space that `spec.search` names or gives, less the parameters that `spec` fixes."""
    assert spec.search is not None
    space = spec.search.space
    if isinstance(space, str):
        if spec.name not in SPACES:
            raise InputError(
                f"{spec.name} has no built-in search space. Give one, as in --space 'NAME=[1, 2, 4]'."
            )
        if space not in SPACES[spec.name]:
            raise unknown(f"search space of {spec.name}:", space, SPACES[spec.name])
        most = {"n_sources": n_sources, "n_components": n_features}
        space = {
            name: r.model_copy(update={"high": max(r.low, min(r.high, most[name]))})
            if isinstance(r, Range) and name in most
            else r
            for name, r in SPACES[spec.name][space].items()
        }
    fixed = resolve_params(spec.name, spec.params)
    free: Space = {}
    for given, values in space.items():
        ends = [values.low, values.high] if isinstance(values, Range) else values
        (name,) = {name for value in ends for name in resolve_params(spec.name, {given: value})}
        if name not in fixed:
            free[name] = values
    if not free:
        raise InputError(f"Nothing of {spec.name} is left to search: every parameter of its space is set.")
    return free


def defaults_of(spec: MethodSpec, space: Space, seed: int) -> dict[str, Any]:
    """What the method has for a space's parameters if they are not set, but for lists and other objects."""
    built, signature = spec.build(seed), inspect.signature(method_class(spec.name))
    usual = {"features": "stored"} | {name: each.default for name, each in signature.parameters.items()}
    usual |= {name: getattr(built, name) for name in space if hasattr(built, name)}
    return {name: usual[name] for name in space if isinstance(usual.get(name, ()), float | int | str | None)}
