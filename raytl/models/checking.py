"""Trying a calibrated method on those of the calibration's windows that it was not given."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from raytl.errors import InputError
from raytl.features.quality.imputer import log_amplitudes
from raytl.features.quality.screening import Screened
from raytl.methods.contract.base import Method
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.personal import Personal, Session
from raytl.models import holdout
from raytl.models.calibration import Calibration
from raytl.models.inner_scores import overlap
from raytl.models.inputs import Inputs
from raytl.models.verdict import Scores


def held_out_scores(
    method: Method,
    personal: Personal,
    calibration: Calibration,
    screened: Screened,
    inputs: Inputs,
    smooth: str,
) -> Scores:
    """Cross-validate within the calibration. Probabilities are not smoothed."""
    windows, y, trials = screened.windows, calibration.windows.y, calibration.windows.trial

    def label(classifier: Personal, rows: np.ndarray) -> np.ndarray:
        return Session(replace(classifier, after=[]), causal=False).push(windows[rows]).y

    def classify(known: np.ndarray, tested: np.ndarray) -> np.ndarray:
        if not method.uses_labels:
            return label(personal, tested)
        return label(calibrate(method, replace(screened, windows=windows[known]), None, smooth), tested)

    class_of = dict(zip(trials.tolist(), y.tolist(), strict=True))
    once = np.flatnonzero(~np.isin(trials, [b for a, b in calibration.twins() if class_of[a] == class_of[b]]))
    own, folds = None, holdout.folds(y[once], trials[once], overlap(inputs.recipe, inputs.layout))
    if parts := [(once[known], once[tested]) for known, tested in folds]:
        X = log_amplitudes(screened.repaired().X, inputs.layout.from_signal and inputs.recipe.is_linear)
        own = holdout.confusion(y, parts, holdout.simple_classifier(X, y))
        if method.neural and method.uses_labels:
            # A network would have to train again for each fold. It does no better than on what it learned.
            given = np.arange(len(y))
            learned = holdout.confusion(y, [(given, given)], lambda _, rows: label(personal, rows))
            own = min(own, learned, key=holdout.balanced)
        else:
            with suppress(InputError):  # half of the windows may be too few for the method
                own = holdout.confusion(y, parts, classify)
    confusions = personal.details.get("rehearsal", {}).get("confusions", [])
    inner = float(np.mean([holdout.balanced(np.array(each)) for each in confusions])) if confusions else None
    other_trials = holdout.has_other_trials(y[once], trials[once])
    trust = personal.details.get("trust", 1.0)
    return Scores(own, other_trials, calibration.one_sitting, method.uses_labels, inner, trust)
