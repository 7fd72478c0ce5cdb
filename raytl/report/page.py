"""Assembles the report and writes its files."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from raytl.errors import InputError, unknown
from raytl.evaluation.caveats import caveats
from raytl.evaluation.summary import calibration_text
from raytl.report import exports
from raytl.report.blocks import Block, Cell, Gallery, Picture
from raytl.report.facts import importance as importance_facts
from raytl.report.facts import tables
from raytl.report.facts.folds import gather
from raytl.report.facts.ranking import Entry, Findings, find
from raytl.report.figures import scores as score_figures
from raytl.report.figures.canvas import styled
from raytl.report.figures.printing import FORMATS, printed
from raytl.report.papers import bibtex, papers_of
from raytl.report.sections import (
    adaptation,
    classes,
    comparisons,
    importance,
    omissions,
    opening,
    protocol,
    repeat,
    scores,
    study,
    sweeps,
)
from raytl.storage.files import Location
from raytl.storage.run import Run, scores_csv


class Content(NamedTuple):
    findings: Findings
    notes: list[str]
    opening: Picture | None
    sections: dict[str, list[Block]]

    @property
    def pictures(self) -> list[Picture]:
        galleries = (
            block for blocks in self.sections.values() for block in blocks if isinstance(block, Gallery)
        )
        return [*filter(None, [self.opening]), *(picture for each in galleries for picture in each.pictures)]


def compose(run: Run) -> Content:
    """All that the page shows, in order."""
    findings = find(run)
    evidence = gather(run, findings.entries)
    parts: dict[str, Iterable[Block]] = {}
    if findings.entries:
        parts = {
            "Methods": scores.methods(findings),
            "Control for drift": scores.control(run, findings),
            "Length of calibration": scores.curve(run, findings),
            "Paired tests": comparisons.tests(findings),
            "Against chance": comparisons.chance_tests(run, findings),
            "Subjects": scores.subjects(run, findings),
            "Who got worse with transfer": comparisons.losses(findings),
            "Published results": study.published(run, findings),
            "Classes": classes.classes(run, evidence),
            "Sources and choices": adaptation.sources(evidence),
            "Adaptation": adaptation.features(run, evidence),
            "What the model uses": importance.importance(run, findings),
            "Scalp maps": chain(classes.scalp_maps(run, evidence), classes.mapped_maps(run, evidence)),
            "Sweeps": sweeps.sweeps(run, findings),
            "Searches": study.searches(run, findings, evidence),
        }
    parts |= {
        "Copies": omissions.copies(run),
        "Skipped targets": omissions.skipped(run),
        "Failed folds": omissions.failures(run, findings),
        "Protocol": protocol.protocol(run),
        "References": protocol.references(run),
        "Repeat this run": repeat.repeat(run, findings),
    }
    with styled():
        first = score_figures.scores(findings) if findings.entries else None
        filled = {
            title: blocks for title, part in parts.items() if (blocks := list(filter(_has_content, part)))
        }
    return Content(findings, caveats(run) + opening.few_subjects(findings) + evidence.notes, first, filled)


def figures_of(run: Run, class_names: Mapping[str, str]) -> dict[str, Figure]:
    """The page's figures, under the names of their files."""
    return {
        name: each.figure for each, name in file_names(compose(renamed(run, class_names)).pictures).items()
    }


def write(run: Run, class_names: Mapping[str, str], formats: Sequence[str]) -> Location:
    for suffix in set(formats) - {"svg", *FORMATS}:
        raise unknown("format of figures", suffix, FORMATS)
    run = renamed(run, class_names)
    content = compose(run)
    findings, files = content.findings, file_names(content.pictures)
    for picture, name in files.items():
        run.write_report(f"figures/{name}.svg", picture.svg)
        for suffix in set(formats) - {"svg"}:
            with styled():
                run.write_report(f"figures/{name}.{suffix}", printed(picture, suffix))
    run.write_report("table.csv", exports.as_csv(findings))
    run.write_report("table.tex", exports.as_latex(findings))
    run.write_report("tests.csv", exports.rows_csv(tables.TEST_COLUMNS, tables.all_tests(run, findings)))
    if losses := list(importance_facts.importance_rows(findings)):
        run.write_report("importance.csv", exports.rows_csv(importance_facts.COLUMNS, losses))
    run.write_report("references.bib", bibtex(papers_of(run)).encode())
    if run.header["version"] < 3:  # its scores.csv has an outdated chance level, and in format 1 no marks
        run.write_report("scores.csv", scores_csv(run.header, run.rows))
    page = render(
        title=run.extras.get("title") or run.data_name,
        settings=run.header["settings"],
        calibration=calibration_text(run.header["settings"]),
        headline=opening.headline(findings) if findings.entries else "No fold was scored.",
        best=findings.entries[:1],
        answer=opening.answer(findings) if findings.entries else [],
        caveats=content.notes,
        opening=content.opening,
        sections=content.sections,
        files=files,
    )
    return run.write_report("report.html", page)


def render(**content: Any) -> bytes:
    """The page of a run, a search or a comparison."""
    return _environment().get_template("report.html").render(**content).encode(errors="replace")


def renamed(run: Run, names: Mapping[str, str]) -> Run:
    """The run with its classes under these names, or those that its study gave. `labels` keeps their own."""
    labels, names = run.header["classes"], names or run.extras.get("class_names", {})
    names = {str(label): name for label, name in names.items()}
    for label in names.keys() - set(labels):
        raise unknown("class", label, labels)
    shown = [names.get(label, label) for label in labels]
    if len(set(shown)) < len(shown):
        raise InputError(f"Two classes would have one name: {', '.join(shown)}. Give each its own.")
    return replace(run, header=run.header | {"classes": shown, "labels": labels}) if names else run


def _has_content(block: Block) -> bool:
    return not isinstance(block, Gallery) or bool(block.pictures)


def file_names(pictures: list[Picture]) -> dict[Picture, str]:
    """A name for each that is safe and distinct on any file system, whatever a method is called."""
    files: dict[Picture, str] = {}
    for picture in pictures:
        stem = re.sub(r"[^a-z0-9]+", "-", picture.name.lower())[:80].strip("-")
        names = (f"{stem}{f'-{n}' * (n > 1)}" for n in range(1, len(pictures) + 1))
        files[picture] = next(name for name in names if name not in files.values())
    return files


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("raytl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.tests["method"] = lambda value: isinstance(value, Entry)
    environment.tests["cell"] = lambda value: isinstance(value, Cell)
    return environment
