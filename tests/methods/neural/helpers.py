"""Small synthetic studies, and estimators cut down to a few steps."""

import numpy as np

from raytl.methods.registry import make_method
from raytl.simulate import simulate_features

BRIEF = {
    "flada": {"source_epochs": 2, "discriminator_epochs": 2, "epochs": 2, "n_sources": 2},
    "wganda": {"pretrain_steps": 10, "steps": 3},
    "fine-tune": {"pretrain_steps": 10, "steps": 5},
    **{name: {"steps": 10} for name in ("jda", "dann", "mmd", "ada", "source-only", "target-only")},
}


def brief(name, **params):
    return make_method(name, {"device": "cpu", **BRIEF[name], **params})


class Study:
    """Subject 0 is the target. It calibrates on its first trial of each class and is tested on the others."""

    def __init__(self, n_calibration=10, **simulation):
        data = simulate_features(**simulation)
        source = data.domains > 0
        self.X, self.y, self.domains = data.X[source], data.y[source], data.domains[source]
        X, y, trials = data.X[~source], data.y[~source], data.trials[~source]
        first = np.concatenate([np.flatnonzero(trials == trial)[:n_calibration] for trial in np.unique(y)])
        self.X_cal, self.y_cal = X[first], y[first]
        self.X_test, self.y_test = X[trials > y.max()], y[trials > y.max()]

    def fit(self, method):
        return method.fit(self.X, self.y, self.domains)

    def adapt(self, fitted):
        return fitted.adapt(self.X_cal, self.y_cal, self.X_test)

    def personal(self, method):
        return self.adapt(self.fit(method))

    def proba(self, method):
        return self.personal(method).predict_proba(self.X_test)


def small_study():
    return Study(n_subjects=4, n_features=8, n_windows=12)
