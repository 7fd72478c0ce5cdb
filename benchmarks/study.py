"""A whole leave-one-subject-out study of MS-STM at SEED's size."""

import atexit
import operator
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import N_CALIBRATION, TRIAL_WINDOWS, seed_sized
from benchmarks.meter import Race, best, measure
from raytl.common.dataset import SubjectFeatures, TrialInfo
from raytl.engine.core import Engine
from raytl.engine.options import EngineOptions
from raytl.evaluation.copies import record_copies
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.storage.run import open_run
from raytl.storage.store import Store, open_store
from raytl.workflows.evaluate import evaluate
from tests.shared import DATA
from tests.stores import make_store, write_store

RAYTL = [sys.executable, "-m", "raytl"]


def _scratch() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _quietly(*command: Any) -> None:
    """Both sides get every core."""
    unlimited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    subprocess.run([str(word) for word in command], check=True, capture_output=True, env=unlimited)


def _features(folder: Path) -> Store:
    """The same features, as a store and as `features.npz`."""
    data = seed_sized()
    np.savez(folder / "features.npz", **data._asdict())
    trials = [TrialInfo("1", str(i), str(i % 3), n, "synthetic") for i, n in enumerate(TRIAL_WINDOWS)]
    clock = np.concatenate([np.arange(float(n)) for n in TRIAL_WINDOWS])
    people = [
        SubjectFeatures(str(d), {"features": data.X[data.domains == d]}, clock, trials, 1.0, None)
        for d in range(15)
    ]
    record_copies(store := write_store(folder / "store", people))  # as `raytl extract` does
    return store


def whole(searched: bool) -> Race:
    """From the command line, with all start-up and without the report. No call reuses another's cache."""
    _features(folder := _scratch())
    params = ["voting=hard", *(["search=leave-one-out"] if searched else ["beta=0.2", "gamma=0"])]

    def ours() -> str:
        out = tempfile.mkdtemp(dir=folder)
        settings = [f"--set={param}" for param in params] + [f"--calibration={N_CALIBRATION}", "--no-report"]
        _quietly(*RAYTL, "evaluate", folder / "store", "--out", out, "--method", "ms-stm", *settings)
        return out

    def peer() -> np.ndarray:
        script = Path(__file__).with_name("plain_stm.py")
        _quietly(
            sys.executable,
            script,
            folder / "features.npz",
            folder / "peer.npy",
            *([] if searched else [0.2, 0]),
        )
        return np.load(folder / "peer.npy")

    def agree(out: str, predicted: np.ndarray) -> bool:
        """The two k-means end at different prototypes, so windows near a boundary may differ."""
        run = open_run(out)
        own, true = (
            np.concatenate([run.fold(row)[key] for row in run.rows]) for key in ("predicted", "true")
        )
        same, accuracies = np.mean(own == predicted), np.mean([own == true, predicted == true], axis=1)
        print(f"same label for {same:.1%} of windows; accuracies {accuracies.round(3)}", file=sys.stderr)
        return (
            np.mean(own == predicted) > 0.9 and abs(np.mean(own == true) - np.mean(predicted == true)) < 0.02
        )

    return Race(ours, peer, agree, spawns=True)


def permutations() -> Race:
    """The evaluation alone, without start-up or report. A ratio above 0.5 is less than twice as long."""
    folder = _scratch()
    _quietly(
        *RAYTL,
        "extract",
        DATA / "eyes",
        "--workers=0",
        "--pattern=s{subject}_{label}_{trial}.edf",
        "--out",
        folder / "store",
    )

    def run(n: int) -> list[float]:
        settings = Evaluation(methods={"pooled": MethodSpec(name="pooled")}, permutations=n)
        with Engine(EngineOptions(workers=0)) as engine:
            found = evaluate(
                engine, open_store(str(folder / "store")), tempfile.mkdtemp(dir=folder), settings
            )
        assert len(found.p_permutation) == bool(n)
        return [row["balanced_accuracy"] for row in found.rows]

    return Race(partial(run, 1000), partial(run, 0), operator.eq)


def two_workers() -> dict[str, Any]:
    """The default study on actors that have started and imported already."""
    settings = Evaluation(methods={"ms-stm": MethodSpec(name="ms-stm")}, calibration=N_CALIBRATION)
    return _two_against_one(settings, settings.methods)


def one_target(n_sources: int) -> dict[str, Any]:
    """One FLADA fold that keeps this many of 14 sources, with their training, on started actors."""
    params = {"n_sources": n_sources}
    brief = params | {"source_epochs": 1, "discriminator_epochs": 1, "epochs": 1}
    whole, warm_up = ({"flada": MethodSpec(name="flada", params=each)} for each in (params, brief))
    return _two_against_one(Evaluation(methods=whole, calibration=N_CALIBRATION, targets=("0",)), warm_up)


def _two_against_one(settings: Evaluation, warm_up: dict[str, MethodSpec]) -> dict[str, Any]:
    folder = _scratch()
    store, seconds, probas = _features(folder), {}, {}
    small = make_store(folder / "small")
    for workers in (1, 2):
        with Engine(EngineOptions(workers=workers)) as engine:
            for _ in range(2):  # the second actor may start too late for the first round
                evaluate(
                    engine, small, tempfile.mkdtemp(dir=folder), Evaluation(methods=warm_up, calibration=5)
                )
            work = partial(evaluate, engine, store, tempfile.mkdtemp(dir=folder), settings)
            run = measure(work, spawns=True)
        seconds[workers] = run.seconds
        probas[workers] = np.concatenate([run.value.fold(row)["proba"] for row in run.value.rows])
    return {"ours_s": seconds[2], "peer_s": seconds[1], "agree": np.array_equal(probas[1], probas[2])}


def fixed_costs() -> list[list[str]]:
    """Seconds of a tiny run: on Ray, without it, and its work alone."""
    folder = _scratch()
    store = make_store(folder / "store")
    settings = Evaluation(methods={"ms-stm": MethodSpec(name="ms-stm")}, calibration=10)

    def command(*more: str) -> None:
        out = tempfile.mkdtemp(dir=folder)
        _quietly(
            *RAYTL,
            "evaluate",
            folder / "store",
            "--out",
            out,
            "--method=ms-stm",
            "--calibration=10",
            "--no-report",
            *more,
        )

    def work() -> None:
        with Engine(EngineOptions(workers=0)) as engine:
            evaluate(engine, store, tempfile.mkdtemp(dir=folder), settings)

    work()  # so that its imports do not count
    works = {
        "`raytl --help`": partial(_quietly, *RAYTL, "--help"),
        "a run of four small folds, which starts no Ray": command,
        "the same on an embedded Ray, with `--workers 2`": partial(command, "--workers=2"),
        "its work alone": work,
    }
    return [[title, f"{best(one, spawns=True).seconds:.2f} s"] for title, one in works.items()]
