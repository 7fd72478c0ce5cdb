"""What the methods did: the sources that they chose, and how they moved the features."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from raytl.report.blocks import Block, Folded, Gallery, Table
from raytl.report.facts.folds import Evidence, alike
from raytl.report.figures import adaptation
from raytl.storage.run import Run

_EMBEDDINGS = 8  # the JDA paper's study has seven methods that move the features


def sources(evidence: Evidence) -> Iterator[Block]:
    groups = alike({entry: found.transfer.matrix() for entry, found in evidence.methods.items()})
    if any(entry.rows[0]["source"] for entry in evidence.methods):
        label, caption = "Balanced accuracy (%)", "The test score of each target with one source alone."
    else:
        label = "Score on calibration (%)"
        caption = (
            "How well each source's classifier labels each target's calibration windows, before "
            "adaptation. Methods that agree share a figure. Over several folds, a dot is a source chosen "
            "in at least half."
        )
    yield Gallery([adaptation.sources(entries, matrix, label) for entries, matrix in groups], caption)
    for entry, found in evidence.methods.items():
        if found.choices:
            chose = any(names for names, _ in found.choices.values())
            alike_targets = defaultdict(list)
            for target, choice in found.choices.items():
                alike_targets[choice].append(target)
            rows = [
                ["All" if len(who) == len(entry.scores) > 1 else ", ".join(who), *[names] * chose, said]
                for (names, said), who in alike_targets.items()
            ]
            headings = ["Targets", *["Sources, best first"] * chose, "Settings"]
            table = Table(headings, rows, 3, f"Each target's first fold. {entry.name}, {entry.note}.")
            yield Folded(f"What {entry.name} chose", table)


def features(run: Run, evidence: Evidence) -> Iterator[Block]:
    classes, known = run.header["classes"], dict[bytes, np.ndarray]()
    samples = [shown for shown in evidence.shown("embedding") if np.isfinite(shown[2]["after"]).all()]
    moved = [shown for shown in samples if not np.array_equal(shown[2]["before"], shown[2]["after"])]
    yield Gallery(
        [adaptation.embedding(*shown, classes, known) for shown in (moved or samples[:1])[:_EMBEDDINGS]],
        "A sample of one target's test windows and of its sources' windows (the best source, where a "
        "method ranks them). Test labels only colour the points. Distances between t-SNE's clusters mean "
        "little. "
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
        "The same windows on the leading components.",
    )
    yield Gallery(
        [adaptation.mapping(*shown) for shown in evidence.shown("stm")],
        "Style transfer mapping sends a window x to Ax + b. The identity is taken from A to show what "
        "changes.",
    )
    yield Gallery([adaptation.curves(*shown) for shown in evidence.shown("curves")], "Training losses.")
    yield Gallery(
        [
            adaptation.progress(e, *each.over_training())
            for e, each in evidence.methods.items()
            if each.progress
        ],
        "Copies of the network were kept during training, and scored on the test windows afterwards. The "
        "result is always the last copy's: the highest point could be found only with test labels. A fold "
        "that stopped early keeps its last score.",
    )
