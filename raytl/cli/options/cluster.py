"""Options that say where the work runs. They become `EngineOptions`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from raytl.cli.options import Workers
from raytl.cli.options.groups import Group

if TYPE_CHECKING:
    from raytl.engine.core import Engine


@dataclass(frozen=True)
class Cluster(Group):
    title = "Where it runs"

    address: Annotated[
        str | None,
        Option(help="A Ray cluster's HOST:PORT. Default: a submitted job's cluster, or else this machine."),
    ] = None
    workers: Workers = None
    cpus_per_worker: Annotated[int, Option(help="CPUs, and BLAS threads, of each worker.")] = 1

    @contextmanager
    def engine(self, dashboard: bool = False) -> "Iterator[Engine]":
        from raytl.common.validation import validated
        from raytl.engine.core import Engine
        from raytl.engine.options import EngineOptions
        from raytl.engine.signals import stopping_as_on_ctrl_c

        options = validated(EngineOptions, self.settings())
        with stopping_as_on_ctrl_c(), Engine(options, dashboard=dashboard) as engine:
            yield engine


@dataclass(frozen=True)
class GpuCluster(Cluster):
    gpus_per_worker: Annotated[
        float | None,
        Option(help="Share of a GPU for each neural worker. Default: 0.25 where there are GPUs."),
    ] = None
