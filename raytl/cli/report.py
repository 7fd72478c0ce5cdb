from typing import Annotated

from typer import Argument


def report(run: Annotated[str, Argument(metavar="RUN", help="A run, or a study's output.")]) -> None:
    """Write a run's report.html, its figures as SVG, and its table as CSV and LaTeX."""
    from raytl.report import write_report
    from raytl.storage.run import open_run

    print(write_report(open_run(run)))
