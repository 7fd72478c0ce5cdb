"""How many workers of a given shape a cluster can hold, now or after scaling up."""

from collections.abc import Mapping
from typing import NamedTuple

import ray

_UNBOUNDED = 100_000


class Shape(NamedTuple):
    """What one worker holds."""

    cpus: int
    gpus: float = 0.0

    def __str__(self) -> str:
        return f"{self.cpus} CPU" + (f" and {self.gpus:g} GPU" if self.gpus else "")


def _slots(node: Mapping[str, float], shape: Shape) -> int:
    by_cpu = int(node.get("CPU", 0) // shape.cpus)
    return min(by_cpu, int(node.get("GPU", 0) / shape.gpus + 1e-9)) if shape.gpus else by_cpu


def capacity(shape: Shape) -> int:
    """The workers that fit on the live nodes or, if more, on all nodes that the autoscaler may start."""
    # Ray has no public call for the autoscaler's node groups; Ray Data reads them the same way.
    config = ray._private.state.state.get_cluster_config()
    groups = config.node_group_configs if config else []
    possible = sum(
        _slots(g.resources, shape) * (_UNBOUNDED if g.max_count < 0 else g.max_count) for g in groups
    )
    return max(possible, sum(_slots(node["Resources"], shape) for node in ray.nodes() if node["Alive"]))
