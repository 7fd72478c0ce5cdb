from statistics import fmean
from typing import Annotated, Any

from typer import Argument, Option

from raytl.cli import options as o

_COLUMNS = {
    "balanced_accuracy": "balanced acc.",
    "trial_balanced_accuracy": "by trial",
    "accuracy": "accuracy",
    "auc": "AUC",
    "chance": "chance",
    "flagged": "flagged",
}


def score(
    model: Annotated[
        str, Argument(metavar="MODEL|PERSONAL", help="From `raytl train` or `raytl calibrate`.")
    ],
    store: o.StorePath,
    targets: Annotated[
        str | None, Option(metavar="ID,ID", help="Default: a personal model's own subject, or else everyone.")
    ] = None,
    calibration: Annotated[
        int | None, Option(help="Calibrate a trained model on this many windows per class of each person.")
    ] = None,
    calibration_trials: Annotated[
        int | None, Option(help="Take those windows from this many trials.")
    ] = None,
    label: Annotated[
        str | None, Option(metavar="RULE", help="As in `evaluate`. Default: the model's.")
    ] = None,
) -> None:
    """Score a saved model on the people of a store, as their streams would be labelled."""
    from raytl.cli.output import percent, print_table
    from raytl.models import load_model

    options: dict[str, Any] = {
        "calibration": calibration,
        "calibration_trials": calibration_trials,
        "label": label,
    }
    table = load_model(model).score(store, targets=o.listed(targets), **options)
    rows = [
        [row["target"], *(percent(row[key]) for key in _COLUMNS), str(row["n_test"]), row["marks"]]
        for row in table.astype(object).where(table.notna(), None).to_dict("records")
    ]
    print_table(["subject", *_COLUMNS.values(), "windows", ""], rows, left=(0, len(_COLUMNS) + 2))
    mean = f" The mean balanced accuracy is {percent(fmean(table['balanced_accuracy']))}." * (len(rows) > 1)
    print(f"\nPercent. Scores by trial use the trials' ends, which a stream does not know.{mean}")
