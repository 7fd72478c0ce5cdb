"""What commands print."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from raytl.workflows.failures import raise_extraction_failures, raise_failures

if TYPE_CHECKING:
    from raytl.storage.run import Run
    from raytl.workflows.extract import Extracted


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Plain columns, which no terminal's width can truncate. Those in `left` are aligned left."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ["-" * width for width in widths], *rows]:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.1f}"


def print_scores(run: "Run") -> None:
    from raytl.evaluation.caveats import caveats
    from raytl.evaluation.summary import (
        METRICS,
        TRIAL_METRIC,
        calibration_curves,
        calibration_text,
        chance,
        summarise,
    )

    settings, rows = run.header["settings"], []
    for summary in summarise(run):
        marks = summary.marks + [f"{summary.n_missing} missing"] * bool(summary.n_missing)
        scores = [
            percent(summary.mean()),
            percent(summary.spread()),
            *(percent(summary.mean(m)) for m in METRICS[1:]),
            percent(summary.ece),
            percent(summary.mean(TRIAL_METRIC)),
        ]
        rows.append([summary.method, *scores, summary.input, summary.target_data, ", ".join(marks)])
    print(
        f"{settings['protocol']}, {len({row['target'] for row in run.rows})} target subject(s), "
        f"{calibration_text(settings)}, smoothing {settings['smooth']}{', live' * settings['live']}\n"
    )
    header = [
        "method",
        "balanced acc.",
        "SD",
        "accuracy",
        "macro F1",
        "AUC",
        "ECE",
        "by trial",
        "input",
        "target data used",
        "",
    ]
    print_table(header, rows, left=(0, 8, 9, 10))
    print(f"\nPercent; mean and SD over subjects. Chance level: {percent(chance(run))} balanced accuracy.")
    print("By trial: the balanced accuracy with one label per trial, which uses the trials' ends.")
    if run.p_permutation:
        found = ", ".join(f"{method} {p:.3g}" for method, p in run.p_permutation.items())
        print(f"p against chance, from {settings['permutations']} permutations of trials' labels: {found}.")
    unit = "s" if any(row.get("calibration_seconds") for row in run.rows) else "windows"
    for method, points in calibration_curves(run).items():
        if len(points) > 1:
            said = (f"{percent(fmean(found.values()))} at {amount:.3g} {unit}" for amount, found in points)
            print(f"{method}, by calibration per class: {', '.join(said)}")
    for note in caveats(run):
        print(note)


def finish_run(run: "Run", report: bool) -> None:
    """Print the table, write the report, and raise if any fold failed."""
    if run.header["settings"].get("label"):
        from raytl.evaluation.summary import class_counts

        print(f"Trials (and windows) of each class, by the rule {run.header['settings']['label']}:")
        print_table(*class_counts(run))
        print()
    print_scores(run)
    if report and run.rows:
        from raytl.report import write_report

        print(f"Report: {write_report(run)}")
    raise_failures(run)


def finish_extraction(result: "Extracted", out: str) -> None:
    """Say what the store holds now, and raise if any subject failed."""
    from raytl.readers.channels import listed
    from raytl.storage.store import open_store

    if result.withheld:
        raise_extraction_failures(result)
    store = open_store(out)
    print(
        f"{store.files.location}: {len(store.entries)} subject(s), "
        f"{sum(entry.n_windows for entry in store.entries.values())} windows of "
        f"{len(store.layout.feature_names)} features, classes {listed(store.classes, 30)} "
        f"({len(result.written)} extracted, {len(result.unchanged)} up to date)"
    )
    if not store.classes:
        columns = {
            name: None for e in store.entries.values() for trial in e.trials for name in trial.metadata
        }
        print(f"Make classes when you evaluate or train, with --label and one of: {listed(list(columns))}.")
    raise_extraction_failures(result)
