"""What preprocessing adds to an extraction, and how memory grows with a recording. The data are synthetic."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal

import raytl
from raytl.readers.datasets.deap import CHANNELS

_SFREQ, _PATTERN = 256, "s{subject}.edf"
_REST, _TRIAL = 5, 55  # seconds


def _write(path: Path, minutes: int, seed: int = 0) -> Path:
    """32 channels. Each minute is a baseline and then a trial, and the two classes take turns."""
    rng, signals = np.random.default_rng(seed), []
    for name in CHANNELS[:32]:
        noise = rng.standard_normal(60 * minutes * _SFREQ + 1, np.float32)
        signals.append(EdfSignal(10 * (noise[1:] + noise[:-1]), _SFREQ, label=name, physical_dimension="uV"))
    events = [EdfAnnotation(60 * i, _REST, "rest") for i in range(minutes)]
    events += [EdfAnnotation(60 * i + _REST, _TRIAL, "ab"[i % 2]) for i in range(minutes)]
    path.parent.mkdir(exist_ok=True)
    Edf(signals, annotations=events).write(path)
    return path


def preprocessing() -> list[list[str]]:
    """From EDF to a store, by CPU time. Both sides read the same samples: one keeps the rest as a class."""
    logging.disable(logging.WARNING)
    rows, recipes = [], [{}, {"reference": "average", "baseline": "rest"}]
    with tempfile.TemporaryDirectory() as folder:
        for subject in range(2):
            _write(Path(folder) / f"s{subject}.edf", 20, subject)
        for covariances in (True, False):
            seconds = [np.inf] * len(recipes)
            for i, recipe in [*enumerate(recipes)] * 7:
                started = time.process_time()
                raytl.extract(folder, pattern=_PATTERN, covariances=covariances, workers=0, **recipe)
                seconds[i] = min(seconds[i], time.process_time() - started)
            work = f"40 minutes of 32 channels, {'with' if covariances else 'without'} covariances"
            rows.append([work, *(f"{each:.2f}" for each in seconds), f"{seconds[1] / seconds[0]:.2f}x"])
    return rows


def _peak(*words: object) -> float:
    """The most resident memory of a command, in MB. A small parent starts it, or ours would count."""
    report = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True)"
    )
    report += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-c", report, sys.executable, "-m", "raytl", *map(str, words)]
    return int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024) / 1e6


def _size(path: Path) -> float:
    return sum(os.path.getsize(file) for file in [path, *path.rglob("*")] if file.is_file()) / 1e6


def memory(hours: tuple[int, int] = (1, 8)) -> list[list[str]]:
    """The commands' peaks beside the size of what they write, for 32 channels."""
    logging.disable(logging.WARNING)
    found: dict[str, list[str]] = {"`predict`": [], "`extract`": []}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for subject in range(4):
            _write(folder / "short" / f"s{subject}.edf", 4, subject)
        store = raytl.extract(folder / "short", pattern=_PATTERN, events=["a", "b"], workers=0)
        model = raytl.train(store, exclude=0, workers=0)
        model.calibrate(folder / "short" / "s0.edf", events=["a", "b"]).save(folder / "me")
        for length in hours:
            file, table, out = (folder / f"{length}{ending}" for ending in ("/s0.edf", ".csv", ".store"))
            _write(file, 60 * length)
            peak = _peak("predict", folder / "me", file, "--out", table)
            found["`predict`"].append(f"{peak:.0f} / {_size(table):.1f}")
            peak = _peak("extract", file.parent, "--pattern", _PATTERN, "--out", out, "--workers", 0)
            found["`extract`"].append(f"{peak:.0f} / {_size(out):.0f}")
    return [[command, *cells] for command, cells in found.items()]
