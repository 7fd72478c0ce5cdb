import numpy as np
from scipy.linalg import fractional_matrix_power

from raytl.common.state import from_tree, to_tree
from raytl.common.steps import apply
from raytl.common.windows import Windows
from raytl.methods.contract.preprocessing import EuclideanAlignment, Standardization

RNG = np.random.default_rng(0)
SIGNAL = (
    (np.eye(3) + 0.3 * RNG.normal(size=(3, 3))) * [[1], [10], [100]] @ RNG.normal(size=(40, 3, 50))
).astype("f4")
WINDOWS = Windows.of({"signal": SIGNAL}, np.arange(40) % 2)


def test_each_channel_of_a_signal_is_scaled_by_its_own_deviation():
    step = Standardization("signal", labelled=True).fit(WINDOWS, WINDOWS[:0], None)
    scaled = apply([from_tree(to_tree(step))], WINDOWS).X
    for channel in range(3):
        deviation = np.median(SIGNAL[:, channel].std(axis=1))
        np.testing.assert_allclose(scaled[:, channel], SIGNAL[:, channel] / deviation, rtol=1e-5)


def test_euclidean_alignment_is_the_inverse_root_of_the_mean_covariance():
    aligned = apply([EuclideanAlignment().fit(WINDOWS[:30], WINDOWS[30:], None)], WINDOWS).X
    mean = np.mean([x @ x.T / 50 for x in SIGNAL[:30].astype(float)], axis=0)
    np.testing.assert_allclose(aligned, fractional_matrix_power(mean, -0.5) @ SIGNAL, atol=1e-3)
    np.testing.assert_allclose(np.mean([x @ x.T / 50 for x in aligned[:30]], axis=0), np.eye(3), atol=1e-4)
