"""Synthetic people, for demonstrations, tests and benchmarks. Scores on them say nothing about real EEG."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

__all__ = ["SimulatedFeatures", "simulate_features", "simulate_recordings"]


class SimulatedFeatures(NamedTuple):
    """Windows in recording order, subject after subject."""

    X: np.ndarray  # (n, n_features) float32
    y: np.ndarray  # (n,) classes from 0
    domains: np.ndarray  # (n,) subjects from 0
    trials: np.ndarray  # (n,) trials from 0, within each subject


def simulate_features(
    n_subjects: int = 6,
    n_features: int = 20,
    n_classes: int = 3,
    n_trials: int = 6,
    n_windows: int = 40,
    *,
    separation: float = 2.0,
    shift: float = 1.0,
    drift: float = 0.2,
    random_state: int = 0,
) -> SimulatedFeatures:
    """Draw Gaussian classes, and give each subject an affine distortion of them.

    Parameters
    ----------
    n_trials, n_windows : int
        Trials per subject, which cycle through the classes, and windows per trial.
    separation : float
        Each class mean's distance from the origin, in noise deviations.
    shift : float
        Size of a subject's offset, gains and mixing. At 0 all subjects share one distribution.
    drift : float
        Deviation of each trial's own offset.
    """
    rng = np.random.default_rng(random_state)
    means = rng.normal(size=(n_classes, n_features))
    means -= means.mean(axis=0)
    means *= separation / np.linalg.norm(means, axis=1, keepdims=True)
    trials = np.repeat(np.arange(n_trials), n_windows)
    y = trials % n_classes
    blocks = []
    for _ in range(n_subjects):
        clean = means[y] + drift * rng.normal(size=(n_trials, n_features))[trials]
        clean += rng.normal(size=clean.shape)
        mixing = np.diag(np.exp(0.15 * shift * rng.normal(size=n_features)))
        mixing += 0.3 * shift * rng.normal(size=(n_features, n_features)) / np.sqrt(n_features)
        blocks.append((clean @ mixing + 1.5 * shift * rng.normal(size=n_features)).astype(np.float32))
    domains = np.repeat(np.arange(n_subjects), len(y))
    return SimulatedFeatures(
        np.concatenate(blocks), np.tile(y, n_subjects), domains, np.tile(trials, n_subjects)
    )


def simulate_recordings(
    n_subjects: int = 6,
    n_channels: int = 4,
    n_classes: int = 3,
    n_trials: int = 6,
    seconds: float = 40.0,
    sfreq: float = 256.0,
    *,
    random_state: int = 0,
) -> Iterator[tuple[int, int, int, np.ndarray]]:
    """Yield `(subject, trial, class, signal)`, the signal in microvolts of shape (n_channels, n_samples).

    It is 1/f noise whose amplitude in each channel and band depends on the class, the subject and the trial.
    """
    rng = np.random.default_rng(random_state)
    n_samples = round(seconds * sfreq)
    frequencies = np.fft.rfftfreq(n_samples, 1 / sfreq)
    band = np.digitize(frequencies, [3.5, 7.5, 13.5, 30.5])
    shape = (n_channels, 5)
    shared = 0.11 * rng.normal(size=(n_classes, *shape))
    for subject in range(n_subjects):
        own = 0.3 * rng.normal(size=shape) + shared + 0.05 * rng.normal(size=shared.shape)
        for trial in range(n_trials):
            gains = np.exp(own[trial % n_classes] + 0.03 * rng.normal(size=shape))[:, band]
            spectrum = np.fft.rfft(rng.normal(size=(n_channels, n_samples)))
            signal = np.fft.irfft(50 * spectrum * gains / np.sqrt(np.maximum(frequencies, 1)), n_samples)
            yield subject, trial, trial % n_classes, signal.astype(np.float32)
