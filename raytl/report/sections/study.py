"""A study's searches, and the paper's figures beside its own."""

from collections.abc import Iterator, Mapping
from typing import Any

from raytl.report import phrases
from raytl.report.blocks import Block, Cell, Gallery, Table
from raytl.report.facts.folds import Evidence, alike
from raytl.report.facts.ranking import Findings
from raytl.report.facts.search import gain_text, headline, metric_name
from raytl.report.facts.sweeps import sweeps_of, used
from raytl.report.figures import adaptation, search
from raytl.storage.run import Run
from raytl.storage.search import upgraded_result


def published(run: Run, findings: Findings) -> Iterator[Block]:
    if paper := run.extras.get("published"):
        yield from _beside(paper, {entry.name: entry for entry in findings.entries})
    for sweep in sweeps_of(run, findings):
        for i, point in enumerate(sweep.points):
            names = {method: Cell(method, under=used(run, findings, method, point)) for method in sweep.notes}
            where = f", at {sweep.setting} = {sweep.heading(i)}" + f" and {sweep.fixed}" * bool(sweep.fixed)
            for figures in point.get("published", ()):
                yield from _beside(figures, names, where)
    if paper and paper["stricter"]:
        yield Table(["Where this protocol is stricter, or differs"], [[text] for text in paper["stricter"]])


def _beside(figures: Mapping[str, Any], names: Mapping[str, Any], where: str = "") -> Iterator[Table]:
    """`names` holds each method's cell, with its marks."""
    for metric, found in (("Accuracy", figures["rows"]), ("AUC", figures.get("auc", []))):
        noted = any(row["note"] for row in found)
        rows = [
            [
                names.get(row["method"], row["method"]),
                *[row["note"]] * noted,
                *(_with_spread(row[key], row.get(f"{key}_sd")) for key in ("paper", "measured")),
                phrases.percent(None if row["measured"] is None else row["measured"] - row["paper"], "+"),
            ]
            for row in found
        ]
        if rows:
            spread = any(
                row.get("paper_sd") is not None or row.get("measured_sd") is not None for row in found
            )
            caption = f"{metric} in percent{' (SD)' * spread}{where}. Published in: {figures['source']}"
            headings = ["Method", *["Note"] * noted, "Published", "Measured", "Difference"]
            yield Table(headings, rows, 1 + noted, caption)


def _with_spread(mean: float | None, sd: float | None) -> str:
    return phrases.percent(mean) + ("" if sd is None else f"\N{NO-BREAK SPACE}({phrases.percent(sd)})")


def searches(run: Run, findings: Findings, evidence: Evidence) -> Iterator[Block]:
    found = [(method, result, "") for method, result in run.extras.get("searches", {}).items()]
    found += [(e.name, result, f" for target {target}") for e, target, result in evidence.shown("search")]
    pictures = []
    for method, stored, where in found:
        result = upgraded_result(stored)
        note = entry.note if (entry := findings.entry(method)) else used(run, findings, method)
        chosen = f"chosen{where}: {phrases.assignments(result['params'])}"
        pictures.append(search.scores(method, result, [note, chosen, metric_name(result)]))
        if result["defaults"]:
            yield f"{method}{where}: {headline(result)} {gain_text(result)}"
    yield Gallery(pictures, "Each trial's mean score on the inner folds.")
    surfaces = {
        entry: (*each.grid, each.surface.value())
        for entry, each in evidence.methods.items()
        if each.grid and each.surface
    }
    yield Gallery(
        [adaptation.surface(entries, *surface) for entries, surface in alike(surfaces)],
        "Each target chose beta and gamma from a surface of its own, which needs none of its test labels.",
    )
