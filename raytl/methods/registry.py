"""Method names, and the estimators that they stand for."""

import inspect
import os
import sys
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from importlib import import_module
from typing import Any

from raytl.common.state import from_tree
from raytl.errors import InputError, unknown

# name -> (class, the arguments that make the class this method)
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "pooled": ("raytl.methods.baselines:Pooled", {}),
    "calibration-only": ("raytl.methods.baselines:CalibrationOnly", {}),
    "ensemble": ("raytl.methods.ensemble:Ensemble", {}),
    "tca": ("raytl.methods.tca_kpca:TCA", {}),
    "kpca": ("raytl.methods.tca_kpca:KPCA", {}),
    "ms-stm": ("raytl.methods.ms_stm:MSSTM", {}),
    "ms-stm-semi": ("raytl.methods.ms_stm:MSSTM", {"semi_supervised": True}),
    "tsvm": ("raytl.methods.tsvm:TSVM", {}),
    "tpt": ("raytl.methods.tpt:TPT", {}),
    "ms-kpca": ("raytl.methods.ensemble:Ensemble", {"base": "kpca"}),
    "ms-tca": ("raytl.methods.ensemble:Ensemble", {"base": "tca"}),
    "ms-tsvm": ("raytl.methods.ensemble:Ensemble", {"base": "tsvm"}),
    "ms-tpt": ("raytl.methods.ensemble:Ensemble", {"base": "tpt"}),
    "auto": ("raytl.methods.auto:Auto", {}),
    "tangent": ("raytl.methods.tangent:Tangent", {}),
    "ra-mdrm": ("raytl.methods.tangent:RAMDRM", {}),
    "flada": ("raytl.methods.neural.flada:FLADA", {}),
    "wganda": ("raytl.methods.neural.wganda:WGANDA", {}),
    "jda": ("raytl.methods.neural.jda:JDA", {}),
    "dann": ("raytl.methods.neural.jda:JDA", {"losses": "dann"}),
    "mmd": ("raytl.methods.neural.jda:JDA", {"losses": "mmd"}),
    "ada": ("raytl.methods.neural.jda:JDA", {"losses": "ada"}),
    "source-only": ("raytl.methods.neural.jda:JDA", {"losses": "source-only"}),
    "target-only": ("raytl.methods.neural.jda:JDA", {"losses": "target-only"}),
    "fine-tune": ("raytl.methods.neural.finetune:FineTune", {}),
    "dgcnn": ("raytl.methods.neural.dgcnn:DGCNN", {}),
    "iag": ("raytl.methods.neural.iag:IAG", {}),
    "r2g-stnn": ("raytl.methods.neural.r2g_stnn:R2GSTNN", {}),
    "mups": ("raytl.methods.neural.mups:MUPS", {}),
    "eegnet": ("raytl.methods.neural.eegnet:EEGNet", {}),
    "ms-mda": ("raytl.methods.neural.ms_mda:MSMDA", {}),
    "pr-pl": ("raytl.methods.neural.pr_pl:PRPL", {}),
}

BASELINE, TORCH_MODULE = "raytl.methods.foreign:Baseline", "raytl.methods.neural.signal:TorchModule"
FEATURES = ("stored", "tangent")  # the values of `features`, which every method takes
_ALIASES = {"lambda": "lam", "standardise": "standardize"}


def find(name: str) -> Any:
    """The class behind a method's name, or whatever `package.module:name` names."""
    if name not in METHODS and ":" not in name:
        raise unknown("method", name, METHODS)
    module, _, attribute = (METHODS[name][0] if name in METHODS else name).partition(":")
    if name not in METHODS and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that no file there hides an installed module
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Cannot load the method {name}: {error}. Check its name and folder.") from None


def method_class(name: str) -> type:
    """The class behind a method's name, or behind `package.module:Class`."""
    if not (inspect.isclass(cls := find(name)) and is_method(cls)):
        raise InputError(
            f"{name} is no method: it must be a class with fit(X, y, domains) and adapt(...), a "
            "scikit-learn classifier, or a torch.nn.Module."
        )
    return cls


def is_method(candidate: Any) -> bool:
    """Whether a class or an instance can be evaluated, as it is or in its `wrapper`."""
    return wrapper(candidate) is not None or (hasattr(candidate, "fit") and hasattr(candidate, "adapt"))


def wrapper(candidate: Any) -> Any:
    """The class that makes a method of a scikit-learn classifier or of a torch module. None for all else."""
    if hasattr(candidate, "adapt"):
        return None
    if hasattr(candidate, "fit") and hasattr(candidate, "predict"):
        return find(BASELINE)
    return find(TORCH_MODULE) if hasattr(candidate, "forward") and hasattr(candidate, "state_dict") else None


def name_of(method: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and the further arguments that rebuild an instance of a built-in method; None for others."""
    path = f"{type(method).__module__}:{type(method).__qualname__}"
    if not path.startswith("raytl.methods."):
        return None
    names = [name for name in METHODS if method_class(name) is type(method)]
    params = method.get_params()
    fitting = [name for name in names if all(params[key] == value for key, value in METHODS[name][1].items())]
    if not fitting:
        return None
    name = fitting[-1]
    usual = make_method(name).get_params()
    return name, {key: value for key, value in params.items() if repr(value) != repr(usual[key])}


def restore(tree: Any) -> Any:
    """`from_tree` for a saved model, whose parts may belong to methods that are not loaded yet."""
    for name in METHODS:
        method_class(name)
    import_module("raytl.methods.contract.calibration")
    import_module("raytl.features.quality.summary")
    return from_tree(tree)


def _further_parameters(cls: type) -> list[str]:
    """What can be set beside the constructor's arguments."""
    from raytl.methods.contract.base import Method

    if outer := wrapper(cls):
        return list(inspect.signature(outer).parameters)[1:]
    return ["features"] if issubclass(cls, Method) else ["features", "input"]


def parameter_name(name: str, given: str) -> str | None:
    """The method's own spelling of a parameter, if it has that parameter."""
    cls = method_class(name)
    allowed = [*inspect.signature(cls).parameters, *_further_parameters(cls)]
    plain = given.lower().replace("-", "_")
    return (
        given if given in allowed else {key.lower(): key for key in allowed}.get(_ALIASES.get(plain, plain))
    )


def resolve_params(name: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Check `params` against the method's constructor, and return them under their own names and types."""
    from raytl.methods.contract.base import Method
    from raytl.methods.contract.params import checked

    cls = method_class(name)
    resolved = {}
    for given, value in params.items():
        if (key := parameter_name(name, given)) is None and given == "features":
            raise InputError(f"Only subclasses of raytl's Method take features={value}, and {name} is none.")
        if key is None:
            raise unknown(f"parameter of {name}:", given, inspect.signature(cls).parameters)
        if key in inspect.signature(cls).parameters:
            value = checked(cls, key, value) if issubclass(cls, Method) else value
        elif key != "features":
            value = checked(wrapper(cls) or find(BASELINE), key, value)
        elif value not in FEATURES:
            raise unknown("features", str(value), FEATURES)
        elif value == "tangent" and not issubclass(cls, Method):
            raise InputError(f"To take features=tangent, {name} must be a subclass of raytl's Method.")
        resolved[key] = value
    return resolved


def make_method(name: str, params: Mapping[str, Any] | None = None, seed: int | None = None) -> Any:
    """Build an unfitted estimator. `seed` becomes its `random_state`, unless `params` has one."""
    from raytl.methods.contract.base import Method
    from raytl.methods.foreign import seeded

    cls = method_class(name)
    arguments = {**(METHODS[name][1] if name in METHODS else {}), **resolve_params(name, params or {})}
    own = inspect.signature(cls).parameters
    further = {key: arguments.pop(key) for key in list(arguments) if key not in own}
    if seed is not None and "random_state" in own:
        arguments.setdefault("random_state", seed)
    if (outer := wrapper(cls)) and issubclass(outer, Method):
        method = outer(partial(cls, **arguments), **{"random_state": seed or 0} | further)
    else:
        method = cls(**arguments) if name in METHODS else seeded(seed, lambda: cls(**arguments))
        if outer:
            return outer(method, **further)
        if "input" in further:
            method.input = further["input"]
    if isinstance(method, Method):
        if further.get("features") == "tangent" and method.needs.input != "covariances":
            method.on_tangent = True
        method.check_params()
    return method


def copy_method(instance: Any, params: Mapping[str, Any], seed: int) -> Any:
    """A copy of a user's estimator with these parameters. `seed` fills an unset `random_state`."""
    from raytl.methods.contract.base import Method

    method = deepcopy(instance)
    if params:
        method.set_params(**params)
    method = outer(method) if (outer := wrapper(method)) else method
    for part in (method, getattr(method, "classifier", None)):
        if getattr(part, "random_state", "absent") in (None, *[0] * isinstance(part, Method)):
            part.random_state = seed  # type: ignore[union-attr]
    return method
