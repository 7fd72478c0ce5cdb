"""Synthetic data of SEED's size."""

import numpy as np

from raytl.simulate import SimulatedFeatures, simulate_features

TRIAL_WINDOWS = [235, 233, 206, 238, 185, 195, 237, 216, 265, 237, 235, 233, 235, 238, 206]  # 3,394 in all
N_CHANNELS, N_FEATURES, SFREQ, N_CALIBRATION = 62, 310, 200, 20


def seed_sized(n_subjects: int = 15) -> SimulatedFeatures:
    """Three classes in 15 trials per subject."""
    longest = max(TRIAL_WINDOWS)
    data = simulate_features(n_subjects, N_FEATURES, 3, len(TRIAL_WINDOWS), longest)
    kept = np.arange(len(data.y)) % longest < np.array(TRIAL_WINDOWS)[data.trials]
    return SimulatedFeatures(*(column[kept] for column in data))


def first_windows(trials: np.ndarray, n: int = N_CALIBRATION) -> np.ndarray:
    """The calibration rows of one simulated subject."""
    return np.concatenate([np.flatnonzero(trials == trial)[:n] for trial in range(3)])


def session() -> np.ndarray:
    """One session's signal."""
    return 20 * np.random.default_rng(0).standard_normal((N_CHANNELS, sum(TRIAL_WINDOWS) * SFREQ), np.float32)
