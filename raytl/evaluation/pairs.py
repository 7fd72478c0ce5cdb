"""One fold on several workers, each of which runs a part of a multi-source method's maps."""

import time
from typing import Any, NamedTuple

from raytl.evaluation.fold import Shared, set_up
from raytl.evaluation.protocols import Fold
from raytl.evaluation.settings import MethodSpec
from raytl.evaluation.workspace import Workspace
from raytl.methods.contract.calibration import target_windows
from raytl.methods.contract.multisource import MultiSourceMethod, Part
from raytl.methods.registry import METHODS


class PartDone(NamedTuple):
    """What a map gave for some of its items. It depends on the target, so it is never cached."""

    values: dict[int, Any]
    seconds: float


def shared_maps(
    workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold, n_workers: int
) -> list[tuple[str, int]]:
    """The maps that `n_workers` can share, in their order, each with its number of parts."""
    if spec.search or spec.instance is not None or spec.name not in METHODS or workspace.cross_validates:
        return []
    if not isinstance(method := spec.build(seed), MultiSourceMethod):
        return []
    sizes = method.shareable(len(workspace.population.sources(fold)))
    return [(name, n) for name, size in sizes.items() if (n := min(size, n_workers)) > 1]


def run_part(
    workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold, shared: Shared, name: str, part: Part
) -> PartDone:
    """Run a part of one map, for the target as the fold prepares it. Nothing is scored or saved."""
    ready = set_up(workspace, spec, seed, fold, shared=shared)
    method, started = ready.method, time.perf_counter()
    assert isinstance(method, MultiSourceMethod)
    windows = target_windows(method, ready.calibration, ready.unlabelled, workspace.design.smooth)
    return PartDone(method.map(name, method.target(*windows)[1], part), time.perf_counter() - started)


def joined(shared: Shared, name: str, parts: list[PartDone]) -> Shared:
    """With the parts of one more map, in their order."""
    values = {item: value for part in parts for item, value in part.values.items()}
    return Shared({**shared.mapped, name: values}, shared.seconds + sum(part.seconds for part in parts))
