import shlex
from typing import Annotated

from typer import Context, Option

from raytl.cli import options as o
from raytl.cli.options.cluster import GpuCluster
from raytl.cli.options.design import Design, Fitting, Selection


def evaluate(
    context: Context,
    store: o.StorePath,
    out: Annotated[str, Option(metavar="RUN", help="The run to write, resume or add methods to.")],
    method: Annotated[
        str | None,
        Option(
            metavar="A,B", help="Methods by name, as LABEL=NAME, or your own as module:name. Default: auto."
        ),
    ] = None,
    targets: Annotated[str | None, Option(metavar="ID,ID", help="Score only these subjects.")] = None,
    params: Annotated[
        list[str] | None,
        Option(metavar="[LABEL=]best.yaml", help="Parameters from `raytl tune`; may be repeated."),
    ] = None,
    nested: Annotated[
        int | None, Option(metavar="TRIALS", help="Search among the sources of each fold.")
    ] = None,
    space: o.Space = None,
    repeats: Annotated[int, Option(min=1, max=1000, help="Repeat with this many seeds, from --seed up.")] = 1,
    curve: Annotated[
        bool, Option("--curve", help="Also score 1/8, 1/4 and 1/2 of the calibration, and draw the curve.")
    ] = False,
    importance: Annotated[
        bool,
        Option("--importance", help="Also measure what each method loses without each band and channel."),
    ] = False,
    permutations: Annotated[
        int, Option(metavar="N", help="Test against chance with N permutations of the test trials' labels.")
    ] = 0,
    no_control: Annotated[
        bool,
        Option("--no-control", help="Skip the control on two halves of one trial, for within-trial scores."),
    ] = False,
    no_report: o.NoReport = False,
    overwrite: o.Overwrite = False,
    *,
    selection: Selection,
    design: Design,
    fitting: Fitting,
    cluster: GpuCluster,
) -> None:
    """Compare methods by leave-one-subject-out: each subject is the new person once."""
    from raytl.cli.output import finish_run
    from raytl.common.validation import validated
    from raytl.evaluation.settings import Evaluation
    from raytl.storage.store import open_store
    from raytl.workflows.evaluate import evaluate as run_evaluation
    from raytl.workflows.specs import calibration_of, search_space, searches_behind, with_nested_search

    features = open_store(store)
    specs = with_nested_search(fitting.specs(method, params or ()), nested, search_space(space))
    searched_with = calibration_of(params[0]) if params else {}
    scope = {"targets": o.listed(targets), "seeds": range(fitting.seed, fitting.seed + repeats)}
    sides = {
        "curve": curve,
        "control": not no_control,
        "importance": importance,
        "permutations": permutations,
    }
    settings = validated(
        Evaluation,
        {**searched_with, **selection.settings(), **design.settings(), **scope, **sides, "methods": specs},
    )
    command, extras = shlex.join(["raytl", *context.obj]), {"searches": searches_behind(params or ())}
    with cluster.engine() as engine:
        run = run_evaluation(
            engine,
            features,
            out,
            settings,
            command=command,
            extras=extras,
            overwrite=overwrite,
            keep_others=True,
        )
    finish_run(run, report=not no_report)
