"""The page's sections on what the methods did, and on a study's sweeps, searches and published figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raytl.evaluation.statistics import estimate
from raytl.report import words
from raytl.report.blocks import Block, Folded, Gallery, Table
from raytl.report.evidence import Evidence
from raytl.report.figures import adaptation, scalp, studies
from raytl.report.findings import Entry, Findings
from raytl.report.sections import named
from raytl.report.transfer import Matrix
from raytl.storage.run import Run

_EMBEDDINGS = 6


def _shown(evidence: Evidence, key: str) -> list[tuple[Entry, str, Any]]:
    """The methods that have `key`, each with the target that it comes from."""
    return [(entry, *found.first[key]) for entry, found in evidence.methods.items() if key in found.first]


def sources(evidence: Evidence) -> Iterator[Block]:
    groups: dict[bytes, tuple[list[Entry], Matrix]] = {}
    for entry, found in evidence.methods.items():
        if matrix := found.transfer.matrix():
            groups.setdefault(matrix.scores.tobytes() + matrix.chosen.tobytes(), ([], matrix))[0].append(
                entry
            )
    if any(entry.rows[0]["source"] for entry in evidence.methods):
        label, caption = "Balanced accuracy (%)", "The test score of each target with one source alone."
    else:
        label = "Score on calibration (%)"
        caption = (
            "How well each source's classifier labels each target's calibration windows, before adaptation. Methods "
            "that agree share a figure. Over several folds, a dot is a source chosen in at least half."
        )
    yield Gallery(
        [adaptation.sources(entries, matrix, label) for entries, matrix in groups.values()], caption
    )
    for entry, found in evidence.methods.items():
        if found.choices:
            chose = any(names for names, _ in found.choices.values())
            rows = [[target, *[names] * chose, said] for target, (names, said) in found.choices.items()]
            headings = ["Target", *["Sources, best first"] * chose, "Settings"]
            table = Table(headings, rows, 3, f"Each target's first fold. {entry.name}, {entry.note}.")
            yield Folded(f"What {entry.name} chose", table)


def features(run: Run, evidence: Evidence) -> Iterator[Block]:
    classes, known = run.header["classes"], dict[bytes, np.ndarray]()
    samples = [shown for shown in _shown(evidence, "embedding") if np.isfinite(shown[2]["after"]).all()]
    moved = [shown for shown in samples if not np.array_equal(shown[2]["before"], shown[2]["after"])]
    yield Gallery(
        [adaptation.embedding(*shown, classes, known) for shown in (moved or samples[:1])[:_EMBEDDINGS]],
        "A sample of one target's test windows and of its sources' windows (the best source, where a method ranks "
        "them). Test labels only colour the points. Distances between t-SNE's clusters mean little. "
        + (
            f"Shown for the best {_EMBEDDINGS} methods that move the features."
            if len(moved) > _EMBEDDINGS
            else ""
        )
        + ("" if moved else "No method of this run moves the features."),
    )
    yield Gallery(
        [
            adaptation.components(entry, target, sample, classes)
            for entry, target, sample in samples
            if entry.kind in ("tca", "kpca") and sample["after"].shape[1] > 1
        ],
        "The same windows on the two leading components.",
    )
    yield Gallery(
        [adaptation.mapping(*shown) for shown in _shown(evidence, "stm")],
        "Style transfer mapping sends a window x to Ax + b. The identity is taken from A to show what changes.",
    )
    yield Gallery([adaptation.curves(*shown) for shown in _shown(evidence, "curves")], "Training losses.")


def scalp_maps(run: Run, evidence: Evidence) -> Iterator[Block]:
    layout, classes = run.header["store"]["layout"], run.header["classes"]
    channels, bands = layout["channels"], layout["bands"]
    if channels and bands and evidence.contrasts and (places := scalp.positions(channels)):
        values = evidence.contrasts.value().reshape(len(classes), len(channels), len(bands))[:, list(places)]
        unknown = [name for i, name in enumerate(channels) if i not in places]
        yield Gallery(
            [scalp.maps(values, np.array(list(places.values())), classes, bands)],
            "Test windows, averaged over the targets that have every class, in the features' own units. The nose is "
            "up, and the positions are standard ones. The maps describe; they are not tested."
            + f" Left out, for want of a position: {words.listed(unknown)}."
            * bool(unknown),
        )


def _note(findings: Findings, method: str) -> str:
    """What a method used in the main run. Whether a result is within-trial depends on where it appears."""
    entry = findings.entry(method)
    if entry is None:
        return "target data: not recorded"
    return f"target data: {entry.summary.target_data}" + " · seen by search" * bool(
        entry.summary.seen_by_search
    )


def sweeps(run: Run, findings: Findings) -> Iterator[Block]:
    pictures, tables = [], []
    for sweep in run.extras.get("sweeps", []):
        name, points = sweep["name"], sweep["points"]
        notes = {method: _note(findings, method) for point in points for method in point["scores"]}
        if not notes:
            continue
        pictures.append(studies.sweep(name, points, notes, findings.chance))
        headings = [words.value_text(p["value"]) + " (within-trial)" * p["within_trial"] for p in points]
        rows = [
            [f"{method} ({note})", *(_mean(point["scores"].get(method)) for point in points)]
            for method, note in notes.items()
        ]
        table = Table(
            ["Method", *headings], rows, caption="Mean balanced accuracy over subjects, in percent."
        )
        tables.append(Folded(f"The sweep of {name}, in numbers", table))
    yield Gallery(
        pictures,
        "These are test scores, so a value picked from a sweep is picked with test labels. "
        "Target data is as in the main run, except that no method has labels at a calibration of 0.",
    )
    yield from tables


def _mean(scores: dict[str, float] | None) -> str:
    return words.percent(estimate(scores.values()).mean if scores else None)


def searches(run: Run, findings: Findings, evidence: Evidence) -> Iterator[Block]:
    found = [(method, result, "") for method, result in run.extras.get("searches", {}).items()]
    found += [
        (e.name, result, f"search for target {target} · ") for e, target, result in _shown(evidence, "search")
    ]
    yield Gallery(
        [
            studies.search(
                method,
                result,
                [
                    entry.note if (entry := findings.entry(method)) else _note(findings, method),
                    f"{where}best: {words.assignments(result['params'])}",
                ],
            )
            for method, result, where in found
        ],
        "Balanced accuracy of the subjects who stood in as targets. A trial that stopped early was scored on fewer.",
    )
    yield Gallery(
        [
            adaptation.surface(entry, *each.grid, each.surface.value())
            for entry, each in evidence.methods.items()
            if each.grid and each.surface
        ],
        "The surface from which beta and gamma were chosen, without test labels. Each target chose from its own.",
    )


def published(run: Run, findings: Findings) -> Iterator[Block]:
    if not (paper := run.extras.get("published")):
        return
    rows = [
        [
            named(findings, row["method"]),
            row["note"],
            words.percent(row["paper"]),
            words.percent(row["measured"]),
            words.percent(None if row["measured"] is None else row["measured"] - row["paper"], "+"),
        ]
        for row in paper["rows"]
    ]
    caption = f"Accuracy in percent. Published figures: {paper['source']}"
    yield Table(["Method", "Note", "Published", "Measured", "Difference"], rows, 2, caption)
    yield from paper["stricter"]
