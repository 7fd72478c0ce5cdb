"""A run as one HTML page, with its figures as SVG and its table as CSV and LaTeX."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from raytl.storage.files import Location
    from raytl.storage.run import Run

__all__ = ["write_report"]


def write_report(run: "Run") -> "Location":
    """Write `report.html`, `figures/*.svg`, `table.csv` and `table.tex` into the run. Return the page."""
    from raytl.report.page import write

    return write(run)
