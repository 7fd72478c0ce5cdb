"""What the machine can do, how costs grow, and how quickly a new person is served."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np

from benchmarks.data import first_windows, seed_sized, session
from benchmarks.meter import best
from raytl.methods.registry import make_method
from raytl.simulate import SimulatedFeatures, simulate_features


def machine() -> dict[str, float]:
    """One thread's rates."""
    import torch

    samples, square = session(), torch.rand(2048, 2048)
    array = square.numpy()
    return {
        "reading memory, GB/s": samples.nbytes / best(samples.max).seconds / 1e9,
        "float32 matrix product in NumPy, GFLOP/s": 2 * 2048**3 / best(lambda: array @ array).seconds / 1e9,
        "float32 matrix product in torch, GFLOP/s": 2 * 2048**3 / best(lambda: square @ square).seconds / 1e9,
    }


def _target_and_model(name: str, data: SimulatedFeatures) -> tuple[Any, tuple[np.ndarray, ...]]:
    X, y, domains, trials = data
    own, rows = np.count_nonzero(domains == 0), first_windows(trials[domains == 0])
    model = make_method(name).fit(X[own:], y[own:], domains[own:], trials[own:])
    return model, (X[rows], y[rows], X[:own][trials[:own] >= 3])


def new_person() -> dict[str, float]:
    """Calibration without unlabelled windows, and one window's label, at SEED's size."""
    data, figures = seed_sized(), {}
    for name in ("ms-stm", "auto"):
        model, (X, y, later) = _target_and_model(name, data)
        personal = best(partial(model.adapt, X, y))
        figures[f"{name}: calibration, s"] = personal.seconds
        labelling = best(lambda p=personal.value, later=later: [p.predict(row[None]) for row in later[:1000]])
        figures[f"{name}: one window, ms"] = labelling.seconds
    return figures


def growth() -> dict[str, str]:
    """One fold, training included, from 6 subjects x 600 windows x 100 features to ten times either."""

    def fold(name: str, data: SimulatedFeatures) -> None:
        model, (X, y, later) = _target_and_model(name, data)
        model.adapt(X, y, later).predict(later)

    def cost(name: str, n_subjects: int, n_windows: int) -> np.ndarray:
        work = partial(fold, name, simulate_features(n_subjects, 100, 3, 6, n_windows))
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([best(work, seconds=2).seconds, peak])

    figures = {}
    for name in ("pooled", "tca", "kpca", "ms-stm", "ms-stm-semi", "auto"):
        base = cost(name, 6, 100)
        windows, subjects = cost(name, 6, 1000) / base, cost(name, 51, 100) / base
        figures[name] = (
            "10x windows: time {:.1f}x, memory {:.1f}x; 10x sources: time {:.1f}x, memory {:.1f}x".format(
                *windows, *subjects
            )
        )
    return figures
