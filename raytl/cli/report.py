from typing import Annotated

from typer import Argument, Option

from raytl.cli.options import listed
from raytl.errors import InputError


def report(
    run: Annotated[str, Argument(metavar="RUN", help="A run, a search, or a study's output.")],
    class_names: Annotated[
        str | None, Option(metavar="LABEL=NAME,...", help="Names to show, as in 1=rest,2=arithmetic.")
    ] = None,
    figures: Annotated[
        str | None, Option(metavar="pdf,png", help="Also save figures in these formats, for print.")
    ] = None,
) -> None:
    """Write a run's report.html, its figures, its table as CSV and LaTeX, and its references.

    For a search, write its page and figures.
    """
    from raytl.report import write_report
    from raytl.storage.files import Location
    from raytl.storage.run import open_run
    from raytl.storage.search import is_search

    formats = listed((figures or "").lower())
    if is_search(Location.of(run)):
        from raytl.report.search_page import write_search_page

        print(write_search_page(Location.of(run), formats))
        return
    names = {}
    for item in listed(class_names):
        label, _, name = (part.strip() for part in item.partition("="))
        if not name:
            raise InputError(f"--class-names {item} is incomplete. Write LABEL=NAME, as in 1=rest.")
        names[label] = name
    print(write_report(open_run(run), class_names=names, figures=formats))
