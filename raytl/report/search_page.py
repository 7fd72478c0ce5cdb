"""A search as one HTML page."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from raytl.errors import InputError, unknown
from raytl.evaluation.summary import calibration_text
from raytl.report import phrases
from raytl.report.blocks import Block, Cell, Code, Gallery, Table, folded_if_long
from raytl.report.facts import search as facts
from raytl.report.figures import search as figures
from raytl.report.figures.canvas import styled
from raytl.report.figures.printing import FORMATS, printed
from raytl.report.page import _environment, file_names
from raytl.storage.files import Location
from raytl.storage.folders import read_header
from raytl.storage.search import BEST, PAGE, read_search

_MOST_SURFACES = 6


def write_search_page(folder: Location, formats: Sequence[str] = ()) -> Location:
    """Write `report.html` and its figures, as SVG and in these `formats`, into a search. Return the page."""
    for suffix in set(formats) - {"svg", *FORMATS}:
        raise unknown("format of figures", suffix, FORMATS)
    settings, result = read_header(folder, "search")["settings"], read_search(folder)
    if result is None:
        raise InputError(f"The search in {folder} is unfinished. Run its `raytl tune` again to finish it.")
    method = settings["method"]["name"]
    with styled():
        opening = figures.scores(method, result, [f"{facts.metric_name(result)} on the inner folds"])
        pairs = list(combinations(facts.parameters(result), 2))[:_MOST_SURFACES]
        surfaces = [picture for pair in pairs if (picture := figures.surface(method, result, *pair))]
    files = file_names([opening, *surfaces])
    for picture, name in files.items():
        (folder / f"figures/{name}.svg").write(picture.svg)
        for suffix in set(formats) - {"svg"}:
            with styled():
                (folder / f"figures/{name}.{suffix}").write(printed(picture, suffix))
    caption = "The complete trials' scores over each pair of numeric parameters."
    sections = {
        **({"Surfaces": [Gallery(surfaces, caption)]} if surfaces else {}),
        "Trials": [folded_if_long("All trials", _trials(result))],
        "Use": list(_use(folder, result)),
    }
    page = (
        _environment()
        .get_template("report.html")
        .render(
            title=f"search of {method}",
            settings=settings,
            calibration=calibration_text(settings),
            headline=facts.headline(result),
            best=[],
            answer=[facts.gain_text(result), f"Chosen: {phrases.assignments(result['params'])}."],
            caveats=facts.cautions(result),
            opening=opening,
            sections=sections,
            files=files,
        )
    )
    (folder / PAGE).write(page.encode(errors="replace"))
    return folder / PAGE


def _trials(result: Mapping[str, Any]) -> Table:
    names, rest = facts.parameters(result), [t for t in result["trials"] if t["status"] != "complete"]
    rows = [
        [
            Cell(str(trial["number"]), trial["number"] == result["chosen"], under=facts.role(result, trial)),
            trial["status"],
            phrases.percent(trial["score"] if trial["status"] == "complete" else None),
            str(len(trial["folds"])),
            *(phrases.value_text(trial["params"].get(name)) for name in names),
        ]
        for trial in [*facts.ranked(result), *rest]
    ]
    caption = f"Mean {facts.metric_name(result)} in percent. Only a complete trial has a score."
    if result["defaults"] and None in result["trials"][0]["params"].values():
        caption += " With null, the method chooses the value itself."
    return Table(["Trial", "Status", "Score", "Inner folds", *names], rows, 2, caption)


def _use(folder: Location, result: Mapping[str, Any]) -> Iterator[Block]:
    yield f"The search saw subjects {phrases.listed(result['seen'])}, so test its choice on others."
    yield Code(f"raytl evaluate STORE --out RUN --targets ID,ID --params {folder / BEST}")
