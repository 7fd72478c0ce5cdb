"""The default method: cheap base classifiers, stacked with weights from inner folds over the sources."""

from raytl.methods.auto.estimator import Auto

__all__ = ["Auto"]
