"""On noise, in trials of unequal length and in a fixed order, every score is at chance."""

from itertools import product
from typing import get_args

import numpy as np
import pytest

from raytl.common.dataset import SubjectFeatures, TrialInfo
from raytl.evaluation.protocols import Protocol
from raytl.evaluation.settings import MethodSpec
from raytl.evaluation.summary import summarise
from raytl.methods.registry import METHODS
from tests.budget import quick_spec
from tests.stores import run_evaluation, with_samples, write_store

PROBES = {
    name: MethodSpec(name=f"tests.probes:{name}")
    for name in ("CountsPositions", "RemembersPositions", "MeasuresSpread")
} | {"kernel": MethodSpec(name="kpca", params={"kernel": "rbf"})}
SMOOTHERS = ("none", "mean:5", "lds")
DESIGNS = list(product(get_args(Protocol), SMOOTHERS))


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """Three people. In each of two sessions, a long trial of one class precedes a short one of the other."""
    lengths = {"long": 90, "short": 30}
    trials = [TrialInfo(s, t, label, n, "noise") for s in "12" for t in "12" for label, n in lengths.items()]
    time = np.concatenate([np.arange(float(trial.n_windows)) for trial in trials])
    X = np.random.default_rng(0).normal(size=(3, len(time), 20)).astype("f4")
    subjects = [
        SubjectFeatures(str(i + 1), {"features": own}, time, trials, 1.0, 256.0) for i, own in enumerate(X)
    ]
    return write_store(tmp_path_factory.mktemp("noise"), with_samples(subjects))


def scores(store, out, methods, **settings):
    run = run_evaluation(store, out, methods, calibration=20, **settings)
    assert not run.failures
    return {summary.method: summary.mean() for summary in summarise(run)}


@pytest.mark.parametrize(("protocol", "smooth"), DESIGNS)
def test_noise_scores_at_chance(noise, tmp_path, protocol, smooth):
    """The probes meet every design. The registered methods take turns, and each meets every smoother."""
    turn = DESIGNS.index((protocol, smooth))
    share = list(METHODS)[(turn // 3 + turn % 3) % 5 :: 5]
    methods = PROBES | {name: quick_spec(name) for name in share}
    found = scores(noise, tmp_path, methods, protocol=protocol, smooth=smooth, targets=["1", "2"])
    assert found == pytest.approx(dict.fromkeys(found, 0.5), abs=0.1 if smooth == "none" else 0.2)


@pytest.mark.parametrize("smooth", SMOOTHERS)
def test_noise_scores_at_chance_live(noise, tmp_path, smooth):
    methods = {name: PROBES[name] for name in ("MeasuresSpread", "kernel")} | {"auto": quick_spec("auto")}
    found = scores(noise, tmp_path, methods, smooth=smooth, live=True)
    assert found == pytest.approx(dict.fromkeys(found, 0.5), abs=0.15)


def test_smoothing_by_trial_lifts_the_same_noise_far_above_chance(noise, tmp_path):
    found = scores(noise, tmp_path, {"spread": PROBES["MeasuresSpread"]}, smooth="trial:lds")
    assert found["spread"] > 0.85
