"""From a cap to a headset, on eegmat: what it costs that the sources lack the headset's electrodes.

    python -m benchmarks.headset [PATH/TO/eegmat]

Half of the people are the targets, with the headset's four electrodes, and the other half are the source
store. Then the halves change places. The scores are within-trial, so compare the rows and not their level.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import raytl
from raytl.evaluation.settings import Selection
from raytl.evaluation.view import View
from raytl.storage.store import open_store
from tests.shared import DATA

HEADSETS = (["Fp1", "Fp2", "T7", "T8"], ["F3", "F4", "P3", "P4"])
METHODS = ["pooled", "calibration-only", "ms-stm", "tangent", "auto"]
READING = {"pattern": "Subject{subject}_{label}.edf", "workers": 0}


def _correlation(target: str, cap: str, whole: str, headset: list[str]) -> float:
    """Between the sources' interpolated and measured features: the mean over people and features."""
    views = [
        View.chosen(open_store(target), Selection(channels=tuple(headset), source_store=(source,)))
        for source in (cap, whole)
    ]
    people = [[v.read(name, ["features"]).X for name in v.entries if name not in v.own] for v in views]
    pairs = [(a, b) for a, b in zip(*people, strict=True) if len(a) == len(b)]
    return float(np.mean([np.corrcoef(x, y)[0, 1] for a, b in pairs for x, y in zip(a.T, b.T, strict=True)]))


def measure(data: Path, folder: Path) -> pd.DataFrame:
    subjects = sorted({file.name[7:9] for file in data.glob("Subject*.edf")})
    halves = subjects[::2], subjects[1::2]
    whole = [raytl.extract(data, out=folder / f"half-{i}", subjects=halves[i], **READING) for i in (0, 1)]
    rows = []
    for headset in HEADSETS:
        others = [name for name in whole[0].channels if name not in headset]
        caps = {"measured": None, "from the other 15": others, "from O1, O2 and Cz": ["O1", "O2", "Cz"]}
        for name, channels in caps.items():
            scores, correlations = [], []
            for target, (source, people) in zip(whole[::-1], zip(whole, halves, strict=True), strict=True):
                cap = (
                    raytl.extract(data, subjects=people, channels=channels, **READING) if channels else source
                )
                design = {"calibration": 20, "live": True, "control": False, "workers": 0}
                result = raytl.evaluate(target, methods=METHODS, channels=headset, source_store=cap, **design)
                scores.append(result.scores)
                correlations.append(_correlation(target.path, cap.path, source.path, headset))
            means = 100 * pd.concat(scores).groupby("method")["balanced_accuracy"].mean()[METHODS]
            about = {"headset": " ".join(headset), "in the sources": name, "r": np.mean(correlations)}
            rows.append(about | means.round(1).to_dict())
    return pd.DataFrame(rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        table = measure(Path(sys.argv[1]) if sys.argv[1:] else DATA / "eegmat", Path(scratch))
    print(table.round(2).to_string(index=False))
