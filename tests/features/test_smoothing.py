import numpy as np
import pytest

from raytl.errors import InputError
from raytl.features import CausalSmoother, smooth
from raytl.features.smoothing import check_smoothing

X = (18 + np.random.default_rng(0).normal(size=(300, 3))).astype(np.float32)
ONE = np.zeros(len(X))
SPECS = ["none", "mean:1", "mean:4", "mean:5", "mean:999", "lds"]


def kalman(values, mean, variance):
    """The textbook filter and Rauch-Tung-Striebel smoother."""
    means, variances = [], []
    for value in values.astype(float):
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        means.append(mean)
        variances.append(variance)
        variance += 1e-4
    smoothed = list(means)
    for t in reversed(range(len(values) - 1)):
        smoothed[t] = means[t] + variances[t] / (variances[t] + 1e-4) * (smoothed[t + 1] - means[t])
    return means, smoothed


@pytest.mark.parametrize("n", [1, 2, 300])
def test_lds_equals_the_textbook_recursions(n):
    np.testing.assert_allclose(
        smooth(X[:n], ONE[:n], "lds"), kalman(X[:n], X[:n].mean(0), 0.01)[1], atol=1e-5
    )
    np.testing.assert_allclose(
        smooth(X[:n], ONE[:n], "lds", causal=True), kalman(X[:n], 0, 1e9)[0], atol=1e-5
    )


@pytest.mark.parametrize(
    ("spec", "causal", "before", "after"),
    [("mean:5", False, 2, 2), ("mean:4", False, 2, 1), ("mean:3", True, 2, 0)],
)
def test_means_equal_slices(spec, causal, before, after):
    expected = [X[max(0, t - before) : t + after + 1].mean(axis=0) for t in range(len(X))]
    np.testing.assert_allclose(smooth(X, ONE, spec, causal), expected, atol=1e-5)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("spec", SPECS)
def test_nothing_crosses_from_one_run_to_the_next(spec, causal):
    together = smooth(X, np.repeat(["a", "b", "a"], 100), spec, causal)
    apart = [smooth(part, ONE[:100], spec, causal) for part in np.split(X, 3)]
    np.testing.assert_array_equal(together, np.concatenate(apart))
    assert together.dtype == np.float32


@pytest.mark.parametrize("spec", SPECS)
def test_any_chunks_equal_one_causal_pass(spec):
    smoother = CausalSmoother(spec)
    parts = [smoother.push(part) for part in np.split(X, [0, 1, 2, 2, 5, 90, 91])]
    np.testing.assert_array_equal(np.concatenate(parts), smooth(X, ONE, spec, causal=True))


def test_specs_are_checked():
    assert check_smoothing(" Mean:05") == "mean:5"
    for spec in ("mean", "mean:0", "mean:-1", "mean:2.5", "kalman"):
        with pytest.raises(InputError, match="none, lds or mean:N"):
            check_smoothing(spec)
