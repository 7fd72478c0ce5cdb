"""Single options that several commands share. Groups of options are in the modules beside this one."""

import csv
from typing import Annotated, Any

from typer import Argument, Option

StorePath = Annotated[str, Argument(metavar="STORE", help="A feature store, from `raytl extract`.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace an output that was made with other settings.")
]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html; `raytl report` can write it later.")]
Workers = Annotated[
    int | None, Option(help="At most this many workers; 0 runs without Ray. Default: all that fit.")
]
Subjects = Annotated[str | None, Option(metavar="ID,ID", help="Only these subjects.")]
Smooth = Annotated[
    str,
    Option(
        help="Smooth the probabilities over time with hmm:N, mean:N or lds. auto chooses between hmm:N and "
        "none on inner folds. trial:mean:N and trial:lds smooth the features inside each trial, "
        "as the papers do, which is optimistically biased."
    ),
]
Space = Annotated[
    list[str] | None,
    Option(
        metavar="SPACE",
        help="Replace the search space: `paper`, a YAML file, or repeated entries such as "
        "'beta={low: 0.001, high: 3, log: true}' and 'n_sources=[3, 7]'.",
    ),
]


def listed(text: str | None) -> list[str]:
    """The items between commas. One that holds a comma stands in double quotes."""
    rows = csv.reader((text or "").splitlines(), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def given(**values: Any) -> dict[str, Any]:
    """The options that the user gave."""
    return {name: value for name, value in values.items() if value is not None}
