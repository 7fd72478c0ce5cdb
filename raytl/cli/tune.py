from typing import Annotated, Any

from typer import Option

from raytl.cli import options as o
from raytl.cli.options.cluster import GpuCluster
from raytl.cli.options.design import Design, Fitting, Selection


def tune(
    store: o.StorePath,
    out: Annotated[str, Option(metavar="DIR", help="The search to write or resume.")],
    method: Annotated[str, Option(metavar="NAME", help="The method whose parameters are searched.")],
    trials: Annotated[
        int | None, Option(help="Parameter sets to try, the defaults among them. Default: 20.")
    ] = None,
    space: o.Space = None,
    grid: Annotated[bool, Option("--grid", help="Score every point of the space.")] = False,
    time_budget: Annotated[
        str | None, Option(metavar="TIME", help="Search for this long, as in 90s, 30m or 2h.")
    ] = None,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="balanced_accuracy (default), accuracy, macro_f1 or auc.")
    ] = None,
    no_defaults: Annotated[
        bool, Option("--no-defaults", help="Do not score the defaults, and take the highest score.")
    ] = False,
    holdout: Annotated[
        str | None, Option(metavar="ID,ID", help="Subjects that the search must not see.")
    ] = None,
    folds: Annotated[int | None, Option(help="Inner folds that score a trial. Default: 8.")] = None,
    parallel: Annotated[int | None, Option(help="Trials proposed together, up to 1,000. Default: 4.")] = None,
    no_dashboard: Annotated[
        bool, Option("--no-dashboard", help="Start the embedded Ray without its dashboard.")
    ] = False,
    no_report: o.NoReport = False,
    overwrite: o.Overwrite = False,
    *,
    selection: Selection,
    design: Design,
    fitting: Fitting,
    cluster: GpuCluster,
) -> None:
    """Search a method's parameters with Ray Tune, and write best.yaml."""
    from raytl.common.validation import validated
    from raytl.evaluation.settings import Tuning
    from raytl.storage.files import Location
    from raytl.storage.search import best_file
    from raytl.storage.store import open_store
    from raytl.workflows.specs import only, search_space
    from raytl.workflows.tune import tune as run_search

    features = open_store(store)
    search = o.given(trials=trials, folds=folds, parallel=parallel, metric=metric, time_budget=time_budget)
    search |= {"space": search_space(space), "grid": grid, "defaults": not no_defaults}
    scope = {**selection.settings(), "holdout": o.listed(holdout), "seed": fitting.seed}
    settings = validated(
        Tuning, {**design.settings(), **scope, "method": only(fitting.specs(method, search=search))}
    )
    with cluster.engine(dashboard=not no_dashboard) as engine:
        result = run_search(engine, features, out, settings, overwrite=overwrite)
    _print_result(result)
    print(f"Use the chosen parameters with: --params {best_file(out)}")
    if not no_report:
        from raytl.report.search_page import write_search_page

        print(f"Report: {write_search_page(Location.of(out))}")


def _print_result(result: dict[str, Any]) -> None:
    from raytl.cli.output import percent, print_table
    from raytl.report.facts import search as facts

    complete, names = facts.ranked(result), facts.parameters(result)
    rows = [
        [str(t["number"]), percent(t["score"]), *(str(t["params"].get(name)) for name in names), role]
        for rank, t in enumerate(complete)
        if (role := facts.role(result, t)) or rank < 10
    ]
    print_table(["trial", facts.metric_name(result), *names, ""], rows, left=(len(names) + 2,))
    print(f"\n{len(complete)} of {len(result['trials'])} trials ran to the end.")
    print(facts.gain_text(result), facts.headline(result), *facts.cautions(result), sep="\n")
