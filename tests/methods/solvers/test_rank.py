"""Covariances whose rank differs between the calibration and later windows."""

import numpy as np
import pytest

from raytl.common.windows import matrices, triangles
from raytl.methods import Auto, Tangent
from raytl.methods.solvers.rank import RankRepair

N = 8
_rng = np.random.default_rng(0)
PEOPLE, TRIALS = np.divmod(np.arange(4 * 4).repeat(25), 4)
Y = TRIALS % 2
_sources = _rng.normal(size=(len(Y), 2, 12, 40)) * (1 + 0.7 * np.eye(12)[Y])[:, None, :, None]
_signal = (_rng.normal(size=(N, 12)) + 0.2 * _rng.normal(size=(4, 1, N, 12)))[PEOPLE] @ _sources
C = _signal @ _signal.swapaxes(2, 3) / 40
SOURCE, CAL, TEST = PEOPLE > 0, (PEOPLE == 0) & (TRIALS < 2), (PEOPLE == 0) & (TRIALS >= 2)

SAME, AVERAGE = np.eye(N), np.eye(N) - 1 / N
_mean, _unmixing = C[TEST].mean(axis=(0, 1)), _rng.normal(size=N)
ICA = SAME - np.outer(_mean @ _unmixing, _unmixing) / (_unmixing @ _mean @ _unmixing)


def interpolating(*channels):
    A = np.eye(N)
    for k in channels:
        A[k] = (SAME[k - 1] + SAME[k + 1]) / 2
    return A


def after(A, rows):
    return (triangles(A @ C[rows] @ A.T)).astype("f4")


@pytest.mark.parametrize("A", [SAME, AVERAGE, AVERAGE @ interpolating(3)])
def test_windows_of_the_calibrations_rank_stay_as_they_are(A):
    later = after(A, TEST) * np.geomspace(1e-4, 1e4, TEST.sum(), dtype="f4")[:, None, None]
    assert RankRepair.of(after(A, CAL)).repaired(later) is later


@pytest.mark.parametrize("A", [AVERAGE, interpolating(3), interpolating(2, 5), AVERAGE @ interpolating(3)])
def test_what_was_done_to_the_calibration_is_done_to_later_windows(A):
    found = RankRepair.of(after(A, CAL)).repaired(after(SAME, TEST))
    np.testing.assert_allclose(found, after(A, TEST), atol=0.01)


@pytest.mark.parametrize("channels", [(3,), (2, 5)])
def test_interpolated_channels_are_imputed_and_the_others_stay(channels):
    found = matrices(RankRepair.of(after(SAME, CAL)).repaired(after(interpolating(*channels), TEST)))
    others = np.ix_(*[np.delete(range(N), channels)] * 2)
    assert np.mean(np.abs(found - C[TEST])[:, :, *others].max(axis=(1, 2, 3)) < 0.01) > 0.9
    assert np.linalg.eigvalsh(found).min() > 0.1 * np.linalg.eigvalsh(C[TEST]).min()


def test_windows_that_are_too_short_to_have_full_rank_are_left_alone():
    short = _signal[..., :2] @ _signal[..., :2].swapaxes(2, 3)
    later = triangles(short[TEST]).astype("f4")
    assert RankRepair.of(triangles(short[CAL]).astype("f4")).repaired(later) is later


@pytest.mark.parametrize("method", [Auto(), Tangent()], ids=["auto", "tangent"])
def test_a_change_of_rank_costs_little(method):
    model = method.fit(C[SOURCE], Y[SOURCE], PEOPLE[SOURCE], TRIALS[SOURCE])

    def accuracy(first, later):
        personal = model.adapt(first @ C[CAL] @ first.T, Y[CAL])
        return np.mean(personal.predict(later @ C[TEST] @ later.T) == Y[TEST])

    lost = interpolating(3)
    changes = [
        (SAME, lost),
        (lost, SAME),
        (SAME, ICA),
        (ICA, SAME),
        (AVERAGE, lost @ AVERAGE),
        (SAME, AVERAGE),
    ]
    assert min(accuracy(*change) for change in changes) >= accuracy(SAME, SAME) - 0.06 > 0.9
