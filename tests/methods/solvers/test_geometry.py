import numpy as np
import pytest
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy import linalg
from sklearn.covariance import shrunk_covariance

from raytl.methods.solvers.geometry import centred_on, logm
from tests.methods.people import triangles_for


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")  # SciPy, at errors of 1e-12
@pytest.mark.parametrize("size", [1, 4, 32])
@pytest.mark.parametrize(("condition", "error"), [(1, 1e-4), (100, 1e-4), (1e4, 2e-3), (1e6, 0.05)])
def test_logm_is_scipys_at_any_scale(size, condition, error):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(3, size, size)))[0]
    values = np.array([1e-12, 1, 1e12])[:, None, None] * np.geomspace(1, condition, size)
    matrices = (axes * values @ axes.swapaxes(1, 2)).astype(np.float32)
    for ours, matrix, scale in zip(logm(matrices), matrices.astype(float), values[:, 0, 0], strict=True):
        np.testing.assert_allclose(
            ours, linalg.logm(matrix / scale) + np.log(scale) * np.eye(size), atol=error
        )


@pytest.mark.parametrize("condition", [1, 30, 300, 3000])
def test_logm_is_as_exact_where_it_knows_the_least_eigenvalue(condition):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(32, 32)))[0]
    values = np.r_[np.ones(28), np.geomspace(1, condition, 4)]
    found = logm((axes * values @ axes.T).astype(np.float32)[None], least=1.0)
    np.testing.assert_allclose(found[0], axes * np.log(values) @ axes.T, atol=1e-4 + 5e-7 * condition)


def test_logm_stays_finite_on_singular_and_extreme_matrices():
    matrices = np.array([np.ones((3, 3)), np.zeros((3, 3)), 1e30 * np.eye(3), 1e-30 * np.eye(3)], np.float32)
    logs = logm(matrices)
    assert np.isfinite(logs).all()
    np.testing.assert_allclose(logs[2:, 0, 0], np.log([1e30, 1e-30]), rtol=1e-5)


@pytest.mark.parametrize(("n", "size", "samples"), [(1, 3, 20), (300, 4, 20), (30, 16, 6)])
def test_the_mean_and_the_tangent_vectors_are_pyriemanns(n, size, samples):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(2, size, size)) @ rng.normal(size=(n, 2, size, samples))
    matrices = signal @ signal.swapaxes(2, 3) * np.exp(rng.normal(size=(n, 1, 1, 1)))
    weights = rng.uniform(1, 2, n)
    space = centred_on(triangles_for(matrices), weights=weights)
    vectors = space(triangles_for(matrices)).reshape(n, 2, -1)
    for band in range(2):
        shrunk = shrunk_covariance(matrices[:, band], 0.01)
        mean = mean_riemann(shrunk, sample_weight=weights)
        np.testing.assert_allclose(space.reference[band], triangles_for(mean), atol=1e-3 * mean.max())
        np.testing.assert_allclose(vectors[:, band], tangent_space(shrunk, mean), atol=2e-3)
