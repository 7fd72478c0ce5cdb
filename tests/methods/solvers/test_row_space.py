import numpy as np
from sklearn.linear_model import LogisticRegression

from raytl.methods.solvers.logistic import RowSpace, fit_logistic


def test_a_regression_in_the_rows_own_space_is_scikit_learns_even_with_repeated_rows():
    X, y = np.random.default_rng(0).normal(size=(30, 200)).astype("f4"), np.arange(30) % 3
    X[3] = X[0]
    space = RowSpace([X[:12], X[12:]])
    coef = space.expanded(fit_logistic(space.X, y, 3, 0.1, np.ones(30), tolerance=1e-9).coef)
    expected = LogisticRegression(C=0.1, tol=1e-8).fit(X.astype(float), y)
    assert space.X.shape == (30, 30)
    np.testing.assert_allclose(coef, np.vstack([expected.coef_.T, expected.intercept_]), atol=1e-3)
