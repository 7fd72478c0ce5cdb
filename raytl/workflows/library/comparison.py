"""`compare`, and what it returns."""

import html
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from raytl.errors import InputError
from raytl.report.facts.runs import COLUMNS, RunComparison, compare_runs
from raytl.storage.comparison import open_runs
from raytl.storage.files import Location
from raytl.workflows.library.outputs import PathLike


class Comparison:
    """Several runs side by side. Jupyter shows its table, with its caveats.

    Attributes
    ----------
    table : DataFrame
        One row per run and method: means over the subjects that a data set's runs share, as fractions.
    tests : DataFrame
        Paired t-tests and Wilcoxon's tests of every two rows of a data set.
    differences : DataFrame
        The settings that differ, with each run's value.
    effects : DataFrame
        Over several data sets: the effect size in each, and the `combined` one.
    caveats : list of str
    """

    def __init__(self, found: RunComparison) -> None:
        self._found, self.caveats = found, found.caveats
        frames = {
            name: pd.DataFrame(rows, columns=list(COLUMNS[name])) for name, rows in found.tables().items()
        }
        self.table, self.tests = frames["table"], frames["tests"]
        self.differences, self.effects = frames["differences"], frames["effects"]

    def report(self, out: PathLike) -> str:
        """Write the page, its figures and the tables into the folder `out`. Return the page."""
        from raytl.report.comparison_page import write_comparison_page

        return write_comparison_page(self._found, Location.of(os.fspath(out))).url

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="%.3f", index=False), *self.caveats])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.caveats)
        return f"{self.table.to_html(float_format='%.3f', index=False)}<ul>{notes}</ul>"


def compare(*runs: Any, out: PathLike | None = None, data_sets: Sequence[str] = ()) -> Comparison:
    """Compare runs over the subjects that they share, and combine the effects over data sets.

    Parameters
    ----------
    *runs
        Results or their paths: spread, in a list, or in a dict that gives them labels.
    out : path, optional
        A folder for the page, its figures and the tables.
    data_sets : list of str, optional
        Each run's data set. Runs of one data set are paired by subject. By default, those are the runs that
        read the same files or the same features.
    """
    given: Any = runs[0] if len(runs) == 1 and isinstance(runs[0], Mapping | list | tuple) else runs
    labels, places = (list(map(str, given)), given.values()) if isinstance(given, Mapping) else ([], given)
    if strange := [place for place in places if not isinstance(place, str | os.PathLike)]:
        raise InputError(
            f"compare takes results of `evaluate` or their paths, not {type(strange[0]).__name__}."
        )
    names = data_sets.split(",") if isinstance(data_sets, str) else list(map(str, data_sets))
    comparison = Comparison(compare_runs(open_runs(list(map(os.fspath, places)), labels), names))
    if out is not None:
        comparison.report(out)
    return comparison
