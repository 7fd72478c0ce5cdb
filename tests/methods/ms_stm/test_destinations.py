import numpy as np
import pytest
from scipy.spatial.distance import cdist, mahalanobis
from sklearn.cluster import KMeans
from sklearn.covariance import LedoitWolf

from raytl.common.windows import Windows
from raytl.methods.ms_stm.destinations import Prototypes, class_windows, fit_gaussians
from raytl.methods.solvers.kmeans import kmeans
from raytl.methods.solvers.svm import fit_svm
from tests.methods.people import study


@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_kmeans_is_as_good_as_scikit_learns(spread):
    rng = np.random.default_rng(0)
    X = (20 + rng.normal(size=(600, 12)) + spread * rng.normal(size=(8, 12))[np.arange(600) % 8]).astype("f4")
    error = cdist(X, kmeans(X, 8, 10, seed=0), "sqeuclidean").min(axis=1).sum()
    assert error <= 1.01 * KMeans(8, n_init=10, random_state=0).fit(X).inertia_


def test_kmeans_copes_with_fewer_distinct_windows_than_centres():
    X = np.tile(np.array([[20, 21], [23, 20]], np.float32), (10, 1))
    assert {tuple(row) for row in kmeans(X, 5, 10, seed=0).round(3)} == {(20, 21), (23, 20)}
    np.testing.assert_array_equal(kmeans(X[:3], 5, 10, seed=0), X[:3])


def test_a_window_goes_to_the_nearest_prototype_of_its_own_class():
    prototypes = Prototypes(np.array([[0.0], [4.0], [5.0]]), [0, 0, 1])
    X = np.array([[1.0], [4.9], [0.0], [9.0]])
    assert prototypes.destinations(X, np.array([0, 0, 1, 2])).ravel().tolist() == [0, 4, 5, 9]
    np.testing.assert_allclose(prototypes.lead(X), [3, 0.8, 5, 1])


def test_gaussian_destination_is_equation_14():
    people = study(n_features=5)
    X = people.X[people.y == 1].astype(float)
    precision, mean, rho = LedoitWolf().fit(X).precision_, X.mean(axis=0), 2.0
    distances = np.array([mahalanobis(x, mean, precision) for x in X])
    assert distances.min() < rho < distances.max()
    ours = fit_gaussians({1: X}, rho).destinations(X, np.ones(len(X), int))
    np.testing.assert_allclose(ours, mean + np.minimum(1, rho / distances)[:, None] * (X - mean), atol=1e-4)


def test_removing_support_vectors_keeps_what_the_svm_does_not_need():
    people = study(n_subjects=2, n_classes=2)
    X, y = people.X, people.y
    svm = fit_svm(X, y, 2, 0.1)
    kept = np.concatenate(list(class_windows(Windows.of({"features": X}, y), svm, 1).values()))
    support = cdist(X, kept).min(axis=1) > 0
    assert 0 < support.sum() < len(X)
    again = fit_svm(X[support], y[support], 2, 0.1, np.ones(support.sum()))
    np.testing.assert_allclose(again.coef, svm.coef, atol=1e-6)
    assert (svm.margins(X[support])[:, 0] * (1 - 2 * y[support]) < 1).all()


def test_a_class_of_support_vectors_keeps_its_surest_windows():
    people = study(n_subjects=2, n_classes=2)
    X, y = people.X, people.y
    svm = fit_svm(X, y, 2, 1e-6)
    kept = class_windows(Windows.of({"features": X}, y), svm, 15)[0]
    np.testing.assert_allclose(np.sort(svm.margins(kept)[:, 0]), np.sort(svm.margins(X[y == 0])[:, 0])[-15:])
