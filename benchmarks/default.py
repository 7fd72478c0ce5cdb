"""The default method on the real sets, under `--live`: beside its rivals, smoothed, and at a reduced rank."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.riemann import SETS as SIGNALS
from raytl.common.windows import matrices
from raytl.evaluation.metrics import score
from raytl.evaluation.workspace import class_indices
from raytl.methods import Auto
from raytl.methods.contract.splits import split
from raytl.storage.store import Store, open_store
from tests.commands import raytl
from tests.shared import DATA
from tests.stores import run_evaluation

_GAMES = (
    "gameemo/bandpower.csv",
    "--subject-column SUBJECT --label-column GAME --ignore-column WINDOW_INDEX --log --subjects "
    + ",".join(map(str, range(1, 15))),
)
# name -> (input, options of `raytl extract`, settings of the evaluation)
SETS = {name: (*how, {"calibration": n}) for name, (n, *how) in SIGNALS.items()} | {
    "bci2a": ("bci2a/manifest.csv", "--sfreq 250 --unit uV --window 1.25", {"calibration_trials": 5}),
    "valence": (*_GAMES, {"calibration": 6, "label": "negative=1,3;positive=2,4"}),
    "arousal": (*_GAMES, {"calibration": 6, "label": "low=1,2;high=3,4"}),
}


def _extracted(name: str, folder: str) -> Store:
    source, options, _ = SETS[name]
    raytl("extract", DATA / source, *options.split(), "--out", Path(folder) / "store")
    return open_store(Path(folder) / "store")


def rivals(name: str) -> list[list[str]]:
    """Balanced accuracies, and the median delay that smoothing brings."""
    if not (DATA / SETS[name][0]).exists():
        return [[name, "the recordings are absent"]]
    with tempfile.TemporaryDirectory() as folder:
        store, cells = _extracted(name, folder), []
        design = SETS[name][2] | {"protocol": "cross-subject-pooled", "live": True}
        plain = [(method, "none") for method in ("pooled", "calibration-only", "tangent", "auto")]
        for method, smooth in [*plain, ("auto", "auto")]:
            if method == "tangent" and not store.has_covariances:
                cells.append("")
                continue
            rows = run_evaluation(
                store, Path(folder) / f"{method}-{smooth}", [method], smooth=smooth, **design
            ).rows
            cells.append(f"{100 * np.mean([row['balanced_accuracy'] for row in rows]):.1f}")
    waits = [row["delay"] for row in rows if row["delay"] is not None]
    smoothed = sum(row["smoothing"] != "none" for row in rows)
    return [[name, *cells, f"{smoothed} of {len(rows)}", f"{np.median(waits):.1f}"]]


def interpolated(name: str) -> list[list[str]]:
    """In the test windows alone, each channel in turn is the mean of its neighbours in the list."""
    if not (DATA / SETS[name][0]).exists():
        return [[name, "the recordings are absent"]]
    with tempfile.TemporaryDirectory() as folder:
        store = _extracted(name, folder)
        people = [store.read(subject, ["covariances"]).windows(store.layout) for subject in store.entries]
    people, same = (
        [replace(p, y=class_indices(p.y, store.classes)) for p in people],
        np.eye(len(store.layout.channels)),
    )
    mixes = [same, *(np.where(row[:, None], (np.roll(row, 1) + np.roll(row, -1)) / 2, same) for row in same)]
    scores = []
    for person in people:
        others, parts = [p for p in people if p is not person], split(person, SETS[name][2]["calibration"])
        columns = ((matrices(p.X), p.y, np.full(len(p), i), p.trial) for i, p in enumerate(others))
        model = Auto().fit(*map(np.concatenate, zip(*columns, strict=True)))
        first, test = person[parts.calibration], person[parts.test]
        repairing = model.adapt(matrices(first.X), first.y)
        for personal in (replace(repairing, steps=repairing.steps[1:]), repairing):
            for mix in mixes:
                proba = personal.predict_proba(mix @ matrices(test.X) @ mix.T)
                scores.append(score(test.y, proba.argmax(axis=1), proba)["balanced_accuracy"])
    without, repaired = 100 * np.reshape(scores, (len(people), 2, -1)).mean(axis=0)
    return [
        [
            name,
            *(f"{x:.1f}" for x in (repaired[0], without[1:].mean(), repaired[1:].mean(), repaired[1:].min())),
        ]
    ]
