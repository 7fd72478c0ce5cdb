import shlex
from typing import Annotated

from typer import Option

from raytl.cli import options as o
from raytl.cli.options.cluster import GpuCluster
from raytl.cli.options.design import Fitting, Selection


def train(
    store: o.StorePath,
    out: Annotated[str, Option(metavar="MODEL", help="The model to write.")],
    method: Annotated[str | None, Option(metavar="NAME", help="A built-in method. Default: auto.")] = None,
    smooth: o.Smooth = "none",
    params: Annotated[str | None, Option(metavar="best.yaml", help="Parameters from `raytl tune`.")] = None,
    overwrite: o.Overwrite = False,
    *,
    selection: Selection,
    fitting: Fitting,
    cluster: GpuCluster,
) -> None:
    """Build a model from a store's subjects, ready to be calibrated for a new person."""
    from raytl.storage.describe import describe
    from raytl.storage.store import open_store
    from raytl.workflows.specs import only
    from raytl.workflows.train import train as run_training

    features, spec = open_store(store), only(fitting.specs(method, [params] if params else []))
    with cluster.engine() as engine:
        run_training(
            engine,
            features,
            out,
            spec,
            smooth=smooth,
            seed=fitting.seed,
            overwrite=overwrite,
            **selection.settings(),
        )
    facts = describe(out)
    print(f"{out}: {spec.name} on {len(facts['sources'])} source(s), classes {', '.join(facts['classes'])}")
    print(f"Next: raytl calibrate {shlex.quote(out)} RECORDINGS --out PERSONAL")
