"""What preprocessing adds to an extraction, and how memory grows with a recording. The data are synthetic."""

import logging
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal, read_edf
from scipy.io import savemat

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


def _write_xdf(path: Path, signal: np.ndarray) -> None:
    """In chunks of a second, with a timestamp for each sample."""

    def chunk(tag: int, content: bytes) -> bytes:
        return struct.pack("<BIHI", 4, len(content) + 6, tag, 1) + content

    labels = "".join(f"<channel><label>{name}</label></channel>" for name in CHANNELS[:32])
    info = (
        f"<info><name>cap</name><type>EEG</type><channel_count>32</channel_count><nominal_srate>{_SFREQ}"
        f"</nominal_srate><channel_format>float32</channel_format><desc><channels>{labels}</channels></desc></info>"
    )
    rows = np.zeros(_SFREQ, [("size", "u1"), ("time", "<f8"), ("values", "<f4", 32)])
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, info.encode()))
        for second, block in enumerate(signal.T.reshape(-1, _SFREQ, 32)):
            rows["size"], rows["time"], rows["values"] = 8, second + np.arange(_SFREQ) / _SFREQ, block
            file.write(chunk(3, struct.pack("<BI", 4, _SFREQ) + rows.tobytes()))
        file.write(chunk(6, b"<info><sample_count>%d</sample_count></info>" % signal.shape[1]))


def _other_formats(edf: Path) -> Iterator[tuple[str, Path]]:
    """The same recording, in one format at a time."""
    signal = np.array([each.data.astype(np.float32) for each in read_edf(edf).signals])
    content = {"data": signal, "fs": _SFREQ, "channels": list(CHANNELS[:32])}
    writers: dict[str, Callable[[Path], object]] = {
        "XDF": lambda path: _write_xdf(path, signal),
        "MAT": lambda path: savemat(path, content),
        "npz": lambda path: np.savez(path, **content),
    }
    for name, write in writers.items():
        write(path := edf.with_suffix(f".{name.lower()}"))
        yield name, path
        path.unlink()


def memory(hours: tuple[int, int] = (1, 8)) -> list[list[str]]:
    """The commands' peaks beside the size of what they write, for 32 channels."""
    logging.disable(logging.WARNING)
    found = defaultdict[str, list[str]](list)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for subject in range(4):
            _write(folder / "short" / f"s{subject}.edf", 4, subject)
        store = raytl.extract(folder / "short", pattern=_PATTERN, events=["a", "b"], workers=0)
        model = raytl.train(store, exclude=0, workers=0)
        model.calibrate(folder / "short" / "s0.edf", events=["a", "b"]).save(folder / "me")
        for length in hours:
            edf, table, out = (folder / f"{length}{ending}" for ending in ("/s0.edf", ".csv", ".store"))
            _write(edf, 60 * length)
            peak = _peak("extract", edf.parent, "--pattern", _PATTERN, "--out", out, "--workers", 0)
            found["`extract`, EDF"].append(f"{peak:.0f} / {_size(out):.0f}")
            for format, file in chain([("EDF", edf)], _other_formats(edf)):
                peak = _peak("predict", folder / "me", file, "--out", table, "--overwrite")
                found[f"`predict`, {format}"].append(f"{peak:.0f} / {_size(table):.1f}")
    return [[command, *cells] for command, cells in found.items()]
