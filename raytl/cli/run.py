import json
import os
import shlex
from statistics import fmean
from typing import Annotated, Any

from typer import Argument, Context, Option

from raytl.cli import options as o
from raytl.cli.options.cluster import GpuCluster
from raytl.cli.output import finish_extraction, finish_run, percent, print_table
from raytl.errors import InputError
from raytl.workflows.failures import raise_failures


def run(
    context: Context,
    study: Annotated[
        str,
        Argument(
            metavar="STUDY",
            help="A study file; an open data set: emoeeg-mc, faced or eegmat; or a paper: tca-kpca, ms-stm, "
            "wganda, jda or flada.",
        ),
    ],
    data: Annotated[
        str | None, Option(metavar="PATH", help="The data, in place of the file's data.path.")
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Default: the file's `out`, else under storage/.")
    ] = None,
    variant: Annotated[
        str | None, Option(help="One of the file's variants. Default: the data set's own.")
    ] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting; may be repeated.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Try every step, with two targets and very little training.")
    ] = False,
    no_report: o.NoReport = False,
    overwrite: o.Overwrite = False,
    *,
    cluster: GpuCluster,
) -> None:
    """Extract, search, evaluate, sweep and report, as one study file describes."""
    from raytl.storage.run import marks_of
    from raytl.workflows.study.load import load_study
    from raytl.workflows.study.runner import StudyRunner

    loaded = load_study(
        study,
        data=data or _downloaded(study),
        out=out,
        variant=variant,
        assignments=assignments or (),
        quick=quick,
    )
    with cluster.engine() as engine:
        runner = StudyRunner(
            engine, loaded, finish_extraction, shlex.join(["raytl", *context.obj]), overwrite, quick
        )
        result = runner.run()
    for sweep in result.extras["sweeps"]:
        _print_sweep(sweep)
    if "published" in result.extras:
        published = result.extras["published"]
        _print_published(published, marks_of(result.header, result.rows))
        if published["stricter"]:
            print("Where this protocol is stricter, or differs:", *published["stricter"], sep="\n- ")
    print(f"\n{result.extras['title']}".rstrip())
    finish_run(result, report=not no_report)
    for swept in runner.swept:
        raise_failures(swept)


def _downloaded(study: str) -> str | None:
    """The study of an open data set reads the folder that `raytl download` makes by default."""
    from raytl.readers.datasets.sources import SOURCES

    if (name := study.lower()) not in SOURCES or os.path.isfile(study):
        return None
    if not os.path.isdir(name):
        raise InputError(
            f"There is no folder {name} here. Run `raytl download {name}` first, or name it with --data."
        )
    return name


def _print_sweep(sweep: dict[str, Any]) -> None:
    methods, rows = list(sweep["points"][0]["scores"]), []
    for point in sweep["points"]:
        means = (fmean(scores.values()) if scores else None for scores in point["scores"].values())
        rows.append([_value(point), *map(percent, means), ", ".join(_marks(point))])
    first = sweep["points"][0]
    uses = [
        first["target_data"][name] + ", seen by search" * (name in first["seen_by_search"])
        for name in methods
    ]
    about = [sweep["title"], *(f"{path} = {value}" for path, value in sweep["fixed"].items())]
    print("\n" + "".join(f"{part}. " for part in about if part) + "Balanced accuracy in percent:")
    heading = sweep["name"].rpartition(".")[2] if "," in sweep["name"] else sweep["name"]
    print_table([heading, *methods, ""], [*rows, ["target data used", *uses, ""]])
    for point in sweep["points"]:
        for method, best in point["best_source"].items():
            marks = ", ".join([*point["marks"][method], "chosen with test labels"])
            score = percent(fmean(best.values()))
            print(f"{_value(point)}: {method} with its best source alone scores {score} ({marks}).")
    for point in sweep["points"]:
        for published in point["published"]:
            _print_published(published, _marks(point), f" at {heading} = {_value(point)}")


def _value(point: dict[str, Any]) -> str:
    return point["value"] if isinstance(point["value"], str) else json.dumps(point["value"])


def _marks(point: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(mark for marks in point["marks"].values() for mark in marks))


def _print_published(published: dict[str, Any], marks: list[str], where: str = "") -> None:
    for metric, found in (("Accuracy", published["rows"]), ("AUC", published["auc"])):
        if found:
            print(f"\n{metric} in percent{where}, beside {published['source']}:")
            rows = [[row["method"], percent(row["paper"]), percent(row["measured"])] for row in found]
            print_table(["method", "paper", ", ".join(["measured", *marks])], rows)
    notes = {row["method"]: row["note"] for row in published["rows"] + published["auc"] if row["note"]}
    for note in dict.fromkeys(notes.values()):
        print(f"{', '.join(method for method in notes if notes[method] == note)}: {note}")
