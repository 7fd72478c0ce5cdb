"""The default method: a blend of cheap classifiers, weighted by how they serve sources that stand in."""

from raytl.methods.auto.estimator import Auto

__all__ = ["Auto"]
