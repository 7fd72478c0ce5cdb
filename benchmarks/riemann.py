"""raytl beside pyRiemann: accuracy on the real sets, and speed on synthetic signals."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks import riemann_script as script
from benchmarks.meter import Race, best, timed
from raytl.common.dataset import SubjectFeatures, TrialInfo, window_columns
from raytl.common.packed import unpack
from raytl.common.windows import matrices, n_entries
from raytl.evaluation.metrics import calibration_error, reliability, score
from raytl.evaluation.workspace import class_indices
from raytl.features import FeatureStream, Recipe
from raytl.features.covariance import BandCovariance, window_covariances
from raytl.methods.contract.splits import split
from raytl.methods.registry import make_method
from raytl.methods.solvers.geometry import centred_on
from raytl.simulate import simulate_recordings
from raytl.storage.store import open_store
from tests.commands import raytl
from tests.shared import DATA
from tests.stores import run_evaluation, write_store

SFREQ, BANDS = 256, [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
_FLICKER = "f13=12-14,f17=16-18,f21=20-22,h26=25-27,h34=33-35,h42=41-43"
# name -> (calibration windows per class, input, options of `raytl extract`)
SETS = {
    "muse": (20, "muse", "--pattern subject{subject}-{label}-{trial}.csv"),
    "eyes": (20, "eyes", "--pattern s{subject}_{label}_{trial}.edf"),
    "ssvep": (4, "ssvep/manifest.csv", f"--unit mV --bands {_FLICKER} --window 2 --step 1"),
}


def _people(path: Path, calibration: int) -> list[script.Person]:
    """A store's covariances and splits, for the script."""
    store, people = open_store(path), []
    for subject in store.entries:
        person = store.read(subject, ["covariances"])
        labels = window_columns(person.trials)[0]
        parts = split(person.windows(store.layout), calibration)
        whole = np.ascontiguousarray(matrices(person.arrays["covariances"]).swapaxes(0, 1), float)
        people.append(
            script.Person(whole, class_indices(labels, store.classes), parts.calibration, parts.test)
        )
    return people


def _evaluate(path: Path, method: str, calibration: int) -> list[np.ndarray]:
    """Each person's test probabilities, from a run in this process that shares no cache with another."""
    out, design = tempfile.mkdtemp(dir=path.parent), {"protocol": "cross-subject-pooled", "live": True}
    run = run_evaluation(open_store(path), out, [method], calibration=calibration, **design)
    return [run.fold(row)["proba"] for row in run.rows]


def _cell(people: list[script.Person], probas: list[np.ndarray]) -> str:
    folds = [(p.y[p.test], proba.argmax(axis=1), proba) for p, proba in zip(people, probas, strict=True)]
    accuracy = np.mean([score(*fold)["balanced_accuracy"] or 0.0 for fold in folds])
    return f"{100 * accuracy:.1f} ({calibration_error(sum(reliability(*fold) for fold in folds)):.3f})"


def real_set(name: str) -> list[list[str]]:
    """Balanced accuracy and calibration error under `--live`, and the seconds of the two like studies."""
    calibration, source, options = SETS[name]
    if not (DATA / source).exists():
        return [[name, "the recordings are absent", "", "", ""]]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "store"
        raytl("extract", DATA / source, *options.split(), "--out", path)
        people, cells, seconds = _people(path, calibration), [], []
        works = [lambda: list(script.study(people))]
        for work in works + [partial(_evaluate, path, method, calibration) for method in ("tangent", "auto")]:
            probas, spent = timed(work)
            cells.append(_cell(people, probas))
            seconds.append(spent)
    return [[name, *cells, f"{seconds[0]:.1f} / {seconds[1]:.1f} = {seconds[0] / seconds[1]:.1f}x"]]


def _signal(n_channels: int, seconds: int) -> np.ndarray:
    return _mixing(n_channels) @ next(simulate_recordings(1, n_channels, seconds=seconds))[3]


def _mixing(n_channels: int) -> np.ndarray:
    """Each electrode also picks up its neighbours."""
    return (0.6 ** np.abs(np.subtract.outer(range(n_channels), range(n_channels)))).astype(np.float32)


def vectors(n_channels: int, filtering: bool) -> Race:
    """One person's covariances in five bands, their means, and the tangent vectors there."""
    n = 4800 // n_channels
    samples = _signal(n_channels, n)

    def filtered() -> list[np.ndarray]:
        sections = (signal.butter(3, band, "bandpass", fs=SFREQ, output="sos") for band in BANDS)
        bands = (signal.sosfilt(each, samples - samples[:, :1]) for each in sections)
        return [band.reshape(n_channels, n, SFREQ).swapaxes(0, 1) for band in bands]

    windows = filtered()
    singles = np.array(windows, np.float32).swapaxes(0, 1)

    def ours() -> np.ndarray:
        if filtering:
            stream = BandCovariance(Recipe(), SFREQ, n_channels)
            triangles = stream.push(samples, range(0, n * SFREQ, SFREQ), n * SFREQ).reshape(n, len(BANDS), -1)
        else:
            triangles = window_covariances(singles)
        return centred_on(triangles)(triangles)

    def peer() -> np.ndarray:
        return script.vectors(
            np.array([script.covariances(band) for band in (filtered() if filtering else windows)])
        )

    return Race(ours, peer, lambda a, b: np.allclose(a, b, atol=0.01))


def _rows(n_subjects: int, n_channels: int, seconds: int) -> tuple[np.ndarray, ...]:
    """Rows with covariances, labels, subjects and trials: three classes, each in two trials."""
    parts = []
    for subject, trial, label, samples in simulate_recordings(n_subjects, n_channels, seconds=seconds):
        rows = FeatureStream(Recipe(), SFREQ, n_channels, covariances=True).push(
            _mixing(n_channels) @ samples
        )[1]
        parts.append((rows, *(np.full(len(rows), value) for value in (label, subject, trial))))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def study(n_subjects: int = 8, n_channels: int = 16, seconds: int = 60) -> Race:
    """From stored covariances to every person's probabilities. Only raytl reads a store and writes a run."""
    X, _, subjects, _ = _rows(n_subjects, n_channels, seconds)
    trials = [TrialInfo("1", str(i), str(i % 3), seconds, "synthetic") for i in range(6)]
    clock = np.tile(np.arange(float(seconds)), 6)
    shapes = {"features": (n_channels * len(BANDS),), "covariances": (len(BANDS), n_entries(n_channels))}
    stored = [
        SubjectFeatures(str(i), unpack(own, shapes), clock, trials, 1.0, SFREQ)
        for i, own in enumerate(X[subjects == i] for i in range(n_subjects))
    ]
    folder = tempfile.TemporaryDirectory()
    write_store(Path(folder.name) / "store", stored, channels=[f"E{i}" for i in range(n_channels)])
    people = _people(Path(folder.name) / "store", 20)

    def agree(ours: list[np.ndarray], peer: list[np.ndarray]) -> bool:
        return np.abs(np.concatenate(ours) - np.concatenate(peer)).mean() < 0.005

    return Race(
        lambda: _evaluate(Path(folder.name) / "store", "tangent", 20),
        lambda: list(script.study(people)),
        agree,
    )


def _fitted(name: str, data: tuple[np.ndarray, ...], n_channels: int):
    """The model of all subjects but the first, and that one's calibration and later windows."""
    X, y, subjects, trials = data
    model = make_method(name).fit(
        *(part[subjects > 0] for part in data), covariances=(len(BANDS), n_channels)
    )
    first = np.concatenate([np.flatnonzero((subjects == 0) & (trials == trial))[:20] for trial in range(3)])
    return model, X[first], y[first], X[(subjects == 0) & (trials >= 3)]


def new_person(n_channels: int = 32) -> list[list[str]]:
    """With 14 sources of 240 windows: calibration on 20 windows per class, and a window from its samples."""
    data, rows = _rows(15, n_channels, 40), []
    chunks = np.split(_signal(n_channels, 100), 100, axis=1)
    for name in ("tangent", "auto"):
        model, X, y, _ = _fitted(name, data, n_channels)
        personal, stream = (
            best(partial(model.adapt, X, y), 1),
            FeatureStream(Recipe(), SFREQ, n_channels, covariances=True),
        )
        hundred = best(
            lambda p=personal.value, s=stream: [p.predict(s.push(chunk)[1]) for chunk in chunks], 1
        )
        rows += [
            [f"`{name}`: calibration at {n_channels} channels, in Python", f"{personal.seconds:.2f} s"],
            [
                f"`{name}`: one window at {n_channels} channels, from samples to label",
                f"{10 * hundred.seconds:.2f} ms",
            ],
        ]
    return rows


def growth(n_channels: int = 8) -> list[list[str]]:
    """One fold, training included, from 6 subjects x 180 windows to ten times either."""
    sizes = [_rows(subjects, n_channels, seconds) for subjects, seconds in ((6, 30), (6, 300), (51, 30))]

    def cost(name: str, data: tuple[np.ndarray, ...]) -> np.ndarray:
        def fold() -> None:
            model, X, y, later = _fitted(name, data, n_channels)
            model.adapt(X, y).predict(later)

        seconds = best(fold, 0.3).seconds
        tracemalloc.start()
        fold()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    rows = []
    for name in ("tangent", "auto"):
        base, *larger = (cost(name, data) for data in sizes)
        rows.append(
            [f"`{name}` on covariances", *("{:.1f}x, {:.1f}x".format(*more / base) for more in larger)]
        )
    return rows
