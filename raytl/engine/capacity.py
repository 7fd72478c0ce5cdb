"""How many workers of a given shape a cluster can hold, now or after scaling up."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import ray
import yaml

Resources = Mapping[str, float]

NO_GPU = "no_gpu"  # a custom resource, by which a cluster marks the nodes for work that needs no GPU

_HEAD = "node:__internal_head__"
_FRESH_SECONDS = 2.0
_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")

log = logging.getLogger(__name__)


class Shape(NamedTuple):
    """What one worker holds."""

    cpus: int
    gpus: float = 0.0
    mark: str = ""  # a resource that its node must have

    @property
    def resources(self) -> dict[str, float]:
        wanted = {"CPU": self.cpus, "GPU": self.gpus, self.mark: 0.001 * bool(self.mark)}
        return {name: amount for name, amount in wanted.items() if amount}

    @property
    def options(self) -> dict[str, Any]:
        """The same request, as the options of a task or an actor."""
        custom = {name: amount for name, amount in self.resources.items() if name == self.mark}
        return {"num_cpus": self.cpus, "num_gpus": self.gpus, "resources": custom}

    def __str__(self) -> str:
        return (
            f"{self.cpus} CPU"
            + (f" and {self.gpus:g} GPU" if self.gpus else "")
            + f" and the resource {self.mark}" * bool(self.mark)
        )


def _slots(node: Resources, shape: Shape) -> int:
    return min(int(node.get(name, 0) / amount + 1e-9) for name, amount in shape.resources.items())


def mark_for(config: Mapping[str, Any], live: Sequence[Resources]) -> str | None:
    """The resource that keeps work without a GPU off the GPU nodes. None if one is needed, and there is none.

    Asking for no more CPUs than the other nodes have is not enough, since a second job asks for as many.
    """
    groups = [
        group
        for group in config.get("available_node_types", {}).values()
        if group.get("max_workers", config.get("max_workers", 0))
    ]
    if any(NO_GPU in node for node in [*live, *(group.get("resources", {}) for group in groups)]):
        return NO_GPU
    rented = [group for group in groups if group.get("resources", {}).get("GPU")]
    if not rented or any(group.get("min_workers") for group in rented):  # then some are paid for anyway
        return ""
    if len(rented) < len(groups):
        return None
    return _HEAD if any(_HEAD in node and node.get("CPU") for node in live) else ""


def room_to_grow(config: Mapping[str, Any], shape: Shape, head: Resources) -> int:
    """The workers that fit on the head and on all nodes that a cluster's configuration allows."""
    n_nodes = config.get("max_workers", 0)
    groups = [
        (group.get("resources", {}), group.get("max_workers", n_nodes))
        for group in config.get("available_node_types", {}).values()
    ]
    groups = [(node, most) for node, most in groups if most and _slots(node, shape)]
    total, plain = _slots(head, shape), [(node, most) for node, most in groups if not node.get("GPU")]
    # The autoscaler would rent GPU nodes for their CPUs, once the other groups are full.
    if not shape.gpus and (plain or total):
        groups = plain
    for node, most in sorted(groups, key=lambda group: -_slots(group[0], shape)):
        total += min(most, n_nodes) * _slots(node, shape)
        n_nodes -= min(most, n_nodes)
    return total


class Capacity:
    """Call it with a shape for the workers that fit on the live nodes or, if more, after scaling up."""

    def __init__(self, embedded: bool) -> None:
        self.autoscaler: dict[str, Any] = {}
        self._nodes: list[Resources] = []
        self._asked = -_FRESH_SECONDS
        if not embedded and self._head():
            on_head = {"num_cpus": 0, "resources": {_HEAD: 0.001}, "name": "Reading the node groups"}
            read = ray.remote(autoscaler_config).options(**on_head)
            self.autoscaler = ray.get(read.remote(ray.get_runtime_context().get_session_name()))
            if cause := self.autoscaler.pop("unread", None):
                log.warning("Cannot read KubeRay's worker groups, so only running nodes count (%s).", cause)

    @cached_property
    def cpu_mark(self) -> str:
        """The `mark` of workers that need no GPU."""
        if (mark := mark_for(self.autoscaler, self._live())) is None:
            log.warning(
                "While the CPU nodes are busy, this cluster may rent GPU nodes for work that needs no GPU. "
                "To prevent that, give its groups without a GPU the resource `%s: 1`.",
                NO_GPU,
            )
        return mark or ""

    def __call__(self, shape: Shape) -> int:
        live = sum(_slots(node, shape) for node in self._live())
        return max(live, room_to_grow(self.autoscaler, shape, self._head()))

    def _live(self) -> list[Resources]:
        if time.monotonic() - self._asked >= _FRESH_SECONDS:
            self._nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            self._asked = time.monotonic()
        return self._nodes

    def _head(self) -> Resources:
        return next((node for node in self._live() if _HEAD in node), {})


def autoscaler_config(session: str) -> dict[str, Any]:
    """On the head, find the node groups of this cluster's autoscaler. Ray does not publish them."""
    config = _kuberay_config() or _config_file(session)
    return {key: config[key] for key in ("max_workers", "available_node_types", "unread") if key in config}


def _kuberay_config() -> dict[str, Any]:
    """Read the RayCluster as KubeRay's autoscaler does, which runs in the head's pod with the same rights."""
    if "--no-monitor" not in os.environ.get("KUBERAY_GEN_RAY_START_CMD", ""):  # its sign of autoscaling
        return {}
    try:
        from ray.autoscaler._private.kuberay.autoscaling_config import AutoscalingConfigProducer

        namespace = os.environ.get("RAY_CLUSTER_NAMESPACE") or _NAMESPACE.read_text().strip()
        return dict(AutoscalingConfigProducer(os.environ["RAY_CLUSTER_NAME"], namespace)())
    except Exception as error:  # of Ray, of requests or of the file system
        return {"unread": f"{type(error).__name__}: {error}"}


def _config_file(session: str) -> dict[str, Any]:
    for process in psutil.process_iter(["cmdline"]):
        options = dict(word.partition("=")[::2] for word in process.info["cmdline"] or ())
        if session in options.get("--logs-dir", "") and (file := options.get("--autoscaling-config")):
            with suppress(OSError, psutil.Error):
                return dict(yaml.safe_load(Path(process.cwd(), Path(file).expanduser()).read_text()))
    return {}
