"""`--smooth auto`, and the forward filter that it chooses."""

from itertools import product

import numpy as np
import pytest

from raytl.common.steps import State
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.evaluation.smoothing import best_setting
from raytl.features.smoothing import CausalSmoother, ForwardFilter, smooth
from tests.stores import make_store, run_evaluation

FILTER = ForwardFilter(4)
PROBA = np.random.default_rng(0).dirichlet(np.full(3, 3.0), 6)


def filtered(proba, state=None, **arrays):
    return FILTER(Windows.of({"proba": proba, **arrays}), state or State()).arrays["proba"]


def test_the_filter_sums_over_all_paths_of_the_hidden_markov_model():
    transitions, expected = 0.75 * np.eye(3) + 0.25 / 3, np.zeros(3)
    for path in product(range(3), repeat=len(PROBA)):
        expected[path[-1]] += PROBA[range(len(PROBA)), path].prod() * transitions[path[:-1], path[1:]].prod()
    np.testing.assert_allclose(filtered(PROBA)[-1], expected / expected.sum())


def test_the_filter_is_the_same_in_parts_and_skips_blank_windows():
    state, blank = State(causal=True), np.arange(6) == 2
    np.testing.assert_allclose(
        np.vstack([filtered(p, state) for p in np.split(PROBA, [1, 4])]), filtered(PROBA)
    )
    np.testing.assert_allclose(filtered(PROBA, blank=blank)[~blank], filtered(PROBA[~blank]))


def test_a_gain_that_the_pseudo_targets_do_not_agree_on_is_not_taken():
    def chosen(*gains, plain=(0.75, 0.8)):
        return best_setting(np.c_[np.zeros(len(gains)), gains] + np.array(plain)[:, None], 0.5)

    gains = [0.02, 0.02, 0.2, -0.1], [0.02, 0.04, -0.05, -0.1]
    assert chosen(*gains) == "hmm:10"
    assert chosen(*gains, plain=(0.55, 0.65)) == "none"  # not surely better than chance
    assert chosen([0.2] * 4, [-0.05] * 4) == chosen([0.1] * 4, plain=[0.7]) == "none"


@pytest.mark.parametrize(("n_trials", "n_windows", "least_gain"), [(6, 60, 0.08), (180, 1, 0)])
def test_long_states_are_smoothed_and_short_ones_are_not(tmp_path, n_trials, n_windows, least_gain):
    store = make_store(
        tmp_path / "s", n_trials=n_trials, n_windows=n_windows, separation=1.2, shift=0.2, drift=0
    )
    plain, smoothed = (
        run_evaluation(store, tmp_path / spec, ["pooled"], smooth=spec, live=True)
        for spec in ("none", "auto")
    )
    before, after = (np.mean([row["balanced_accuracy"] for row in run.rows]) for run in (plain, smoothed))
    assert after >= before + least_gain
    assert {row["smoothing"] == "none" for row in smoothed.rows} == {n_windows == 1}


@pytest.mark.parametrize("spec", ["auto", "hmm:5"])
def test_an_array_of_features_cannot_be_filtered_as_probabilities(spec):
    for call in (lambda: smooth(PROBA, np.zeros(6), spec), lambda: CausalSmoother(spec)):
        with pytest.raises(InputError, match="choose lds or mean:N"):
            call()
