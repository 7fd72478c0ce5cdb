"""A small synthetic study, split for one target."""

from dataclasses import dataclass

import numpy as np

from raytl.simulate import simulate_features


@dataclass(frozen=True)
class Study:
    X: np.ndarray
    y: np.ndarray
    domains: np.ndarray
    X_cal: np.ndarray
    y_cal: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    def adapt(self, method, calibrated=True):
        method.fit(self.X, self.y, self.domains)
        return method.adapt(*((self.X_cal, self.y_cal) if calibrated else ()), unlabelled=self.X_test)

    def accuracy(self, method, calibrated=True):
        return np.mean(self.adapt(method, calibrated).predict(self.X_test) == self.y_test)


def study(seed=0, calibration=10, offset=20.0, n_classes=3, **options):
    """Subject 0 is the target. Features have an offset, as differential entropy has."""
    X, y, domains, trials = simulate_features(n_classes=n_classes, random_state=seed, **options)
    X, source = X + np.float32(offset), domains > 0
    first = np.concatenate([np.flatnonzero(~source & (trials == t))[:calibration] for t in range(n_classes)])
    test = ~source & (trials >= n_classes)
    return Study(X[source], y[source], domains[source], X[first], y[first], X[test], y[test])


def mean_accuracy(method, seeds=4, calibrated=True, **options):
    return np.mean([study(seed, **options).accuracy(method, calibrated) for seed in range(seeds)])
