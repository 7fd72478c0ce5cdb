from collections.abc import Callable, Sequence
from typing import Annotated, Any

from typer import Argument, Option

from raytl.cli.options import listed
from raytl.cli.output import percent, print_table


def compare(
    runs: Annotated[list[str], Argument(metavar="RUN RUN...", help="Runs, or the outputs of studies.")],
    out: Annotated[
        str | None, Option(metavar="DIR", help="Write a page there, with its figures and its tables as CSV.")
    ] = None,
    data_sets: Annotated[
        str | None,
        Option(
            metavar="NAME,NAME",
            help="Each run's data set. Runs of one data set are paired by subject. Default: by their input.",
        ),
    ] = None,
) -> None:
    """Compare runs over the subjects that they share, and combine the effects over data sets."""
    from raytl.report.comparison_page import grouping, headline, write_comparison_page
    from raytl.report.facts.runs import COMBINED, compare_runs
    from raytl.storage.comparison import open_runs
    from raytl.storage.files import Location

    found = compare_runs(open_runs(runs), listed(data_sets))
    page, tables = out and write_comparison_page(found, Location.of(out)), found.tables()
    print(headline(found), *map(grouping, found.data_sets), sep="\n")
    _print(
        "Means over subjects, in percent:",
        tables["table"],
        ["data_set", "run", "method", "target_data", "marks"],
        dict.fromkeys(("balanced_accuracy", "sd", "chance"), percent),
    )
    _print(
        "Paired tests of balanced accuracy, with Holm's correction within each data set:",
        tables["tests"],
        ["run", "method", "against_run", "against"],
        {"difference": percent, "p_t_holm": _p, "p_wilcoxon_holm": _p},
    )
    _print(
        "Cohen's dz over the data sets, with its 95% interval:",
        [row for row in tables["effects"] if row["data_set"] == COMBINED],
        ["method", "against"],
        dict.fromkeys(("effect_size", "low", "high"), "{:.2f}".format) | {"p_holm": _p},
    )
    paired = len(found.data_sets) == 1  # between data sets nearly everything differs, and the page lists it
    _print("What differs:", tables["differences"] * paired, ["setting", "run", "value"], {})
    print("", *found.caveats, *[f"Report: {page}"] * bool(page), sep="\n")


def _p(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _print(
    title: str, rows: Sequence[dict[str, Any]], words: list[str], numbers: dict[str, Callable[[Any], str]]
) -> None:
    """The columns have the names that they have in the CSV files."""
    if rows:
        words = [key for key in words if any(row[key] for row in rows)]
        cells = [
            [*(row[key] for key in words), *(show(row[k]) for k, show in numbers.items())] for row in rows
        ]
        print(f"\n{title}")
        print_table([*words, *numbers], cells, left=range(len(words)))
