"""Studies with a cap of many channels, on synthetic signals: from EDF files to `--live` scores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks import riemann_script as script
from benchmarks.meter import measure, timed
from benchmarks.riemann import BANDS
from raytl.common.windows import evenly
from raytl.evaluation.metrics import score
from tests.commands import raytl
from tests.signals import write_edf

SFREQ, CALIBRATION, N_TRIALS, N_CLASSES = 200, 20, 9, 3
_PATTERN = "s{subject}_{label}_{trial}.edf"


def recordings(
    n_people: int, n_channels: int, seconds: int, *, local: bool = False, seed: int = 0
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield `(person, trial, signal)`. Channels mix 80 sources, of which each class raises two by a fifth.

    The mixing is random, so that a class may lie in any direction. With `local`, a source reaches the
    channels near it, and a few directions hold most of the power, as on a head.
    """
    rng = np.random.default_rng(seed)
    common, places, electrodes = (
        rng.normal(size=(n_channels, 80)),
        *np.split(rng.random((80 + n_channels, 2)), [80]),
    )
    for person in range(n_people):
        mixing = common + 0.3 * rng.normal(size=common.shape)
        if local:
            moved = places + 0.03 * rng.normal(size=places.shape)
            mixing = 10 / (1 + np.square(electrodes[:, None] - moved).sum(axis=2) / 0.2**2) ** 1.5
        for trial in range(N_TRIALS):
            sources = signal.lfilter([1], [1, -0.8], rng.standard_normal((80, seconds * SFREQ), np.float32))
            sources[trial % N_CLASSES :: 40] *= 1.2
            yield person, trial, mixing @ sources + 0.5 * rng.normal(size=(n_channels, seconds * SFREQ))


def _write(folder: Path, n_people: int, n_channels: int, seconds: int, local: bool = False) -> None:
    montage = next(name for name in mne.channels.get_builtin_montages() if name.endswith("_1005"))
    electrodes = mne.channels.make_standard_montage(montage).ch_names[:-8]  # without the aliases
    names = [electrodes[i] for i in evenly(len(electrodes), n_channels)]
    for person, trial, samples in recordings(n_people, n_channels, seconds, local=local):
        write_edf(folder / f"s{person}_{trial % N_CLASSES}_{trial}.edf", samples, names, SFREQ)


def _extract(folder: Path) -> None:
    raytl("extract", folder / "raw", "--pattern", _PATTERN, "--out", folder / "store")


def _evaluate(folder: Path) -> float:
    options = ("--method", "auto", "--calibration", CALIBRATION, "--live", "--no-report")
    raytl("evaluate", folder / "store", *options, "--out", folder / "run")
    return pd.read_csv(folder / "run" / "scores.csv")["balanced_accuracy"].mean()


def _ours(folder: Path) -> float:
    _extract(folder)
    return _evaluate(folder)


def _script(folder: Path, n_people: int) -> float:
    filters, people = [signal.butter(3, band, "bandpass", fs=SFREQ, output="sos") for band in BANDS], []
    for person in range(n_people):
        parts = []
        for trial in range(N_TRIALS):
            file = folder / "raw" / f"s{person}_{trial % N_CLASSES}_{trial}.edf"
            samples = mne.io.read_raw_edf(file, verbose="error").get_data(units="uV")
            bands = (signal.sosfilt(each, samples).reshape(len(samples), -1, SFREQ) for each in filters)
            parts.append([script.covariances(band.swapaxes(0, 1)) for band in bands])
        trials, place = np.indices((N_TRIALS, len(parts[0][0]))).reshape(2, -1)
        first = trials < N_CLASSES
        rows = np.flatnonzero(first & (place < CALIBRATION)), np.flatnonzero(~first)
        people.append(script.Person(np.concatenate(parts, axis=1), trials % N_CLASSES, *rows))
    folds = zip(people, script.study(people), strict=True)
    return np.mean(
        [score(p.y[p.test], proba.argmax(axis=1), proba)["balanced_accuracy"] for p, proba in folds]
    )


def against_script(local: bool) -> list[list[str]]:
    """Six people of nine recordings of 50 s, at 62 channels."""
    with tempfile.TemporaryDirectory() as name:
        _write((folder := Path(name)) / "raw", 6, 62, 50, local)
        (peer, slow), (ours, fast) = timed(lambda: _script(folder, 6)), timed(lambda: _ours(folder))
    times = f"{slow:.1f} / {fast:.1f} = {slow / fast:.1f}x"
    return [["local" if local else "random", f"{100 * peer:.1f}", f"{100 * ours:.1f}", times]]


def seed_sized(n_channels: int, n_people: int = 15) -> list[list[str]]:
    """People of an hour each. The memory is how far a step raises that of the process."""
    with tempfile.TemporaryDirectory() as name:
        _write((folder := Path(name)) / "raw", n_people, n_channels, 400)
        steps = [measure(lambda: _extract(folder)), measure(lambda: _evaluate(folder))]
        size = sum(file.stat().st_size for file in (folder / "store").rglob("*")) / n_people
    costs = (f"{step.seconds:.0f} s, {step.megabytes:,.0f} MB" for step in steps)
    return [[str(n_channels), f"{size / 1e6:,.0f} MB", *costs, f"{100 * steps[1].value:.1f}"]]
