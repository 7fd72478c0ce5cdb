"""scikit-learn's protocols, without its import, which would add a second to every worker's start."""

import inspect
from copy import deepcopy
from typing import Any, Self

from raytl.errors import unknown

_METADATA = ("domains", "trials")
_ROUTED = ("fit", "predict", "predict_proba", "score")


class Estimator:
    """Works in scikit-learn's searches and pipelines. A constructor stores each argument under its name."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments. With `deep`, also those of inner estimators, as `outer__inner`."""
        params = self._arguments()
        for name, value in list(params.items()) if deep else ():
            if hasattr(value, "get_params") and not isinstance(value, type):
                params |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change arguments, also those of inner estimators."""
        allowed = self.get_params(deep=False)
        for path in sorted(params, key=len):  # an estimator is replaced before its own arguments are set
            name, _, inner = path.partition("__")
            if name not in allowed:
                raise unknown(f"parameter of {type(self).__name__}:", name, allowed)
            if inner:
                getattr(self, name).set_params(**{inner: params[path]})
            else:
                setattr(self, name, params[path])
        return self

    def set_fit_request(self, **requests: bool | str | None) -> Self:
        """Rename or decline `domains` and `trials`, which metadata routing passes on unasked."""
        return self._request("fit", requests)

    def set_score_request(self, **requests: bool | str | None) -> Self:
        """As `set_fit_request`, for `score`."""
        return self._request("score", requests)

    def get_metadata_routing(self) -> Any:
        """What scikit-learn should pass on to each method."""
        from sklearn.utils.metadata_routing import MetadataRequest

        routing = MetadataRequest(owner=type(self).__name__)
        for method in _ROUTED:
            for name, default in self._routable(method).items():
                alias = getattr(self, "_requests", {}).get((method, name), default)
                getattr(routing, method).add_request(param=name, alias=alias)
        return routing

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def _routable(self, method: str) -> dict[str, bool | None]:
        taken = inspect.signature(getattr(self, method)).parameters if hasattr(self, method) else ()
        return {name: name in _METADATA or None for name in (*_METADATA, "sample_weight") if name in taken}

    def _request(self, method: str, requests: dict[str, Any]) -> Self:
        for name in requests.keys() - self._routable(method).keys():
            raise unknown(f"metadata of {method}:", name, self._routable(method))
        self._requests: dict[tuple[str, str], Any] = getattr(self, "_requests", {}) | {
            (method, name): alias for name, alias in requests.items()
        }
        return self

    def __sklearn_clone__(self) -> Self:
        from sklearn.base import clone

        twin = type(self)(**{key: clone(value, safe=False) for key, value in self._arguments().items()})
        if hasattr(self, "_requests"):
            twin._requests = deepcopy(self._requests)
        return twin

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        given = {name: repr(value) for name, value in self._arguments().items()}
        changed = (f"{name}={text}" for name, text in given.items() if text != repr(defaults[name].default))
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, Tags, TargetTags

        tags = Tags(estimator_type=None, target_tags=TargetTags(required=True))
        if hasattr(self, "predict"):
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags
