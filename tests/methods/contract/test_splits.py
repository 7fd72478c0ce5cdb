import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raytl.common.windows import Info, Windows
from raytl.methods.contract import splits
from raytl.methods.contract.sampling import blind_order


def split_target(y, trials, time, window, *amounts):
    return splits.split(Windows({}, y, trials, time, Info(window=window)), *amounts)


def test_calibration_is_the_start_of_each_first_trial_and_the_test_is_the_other_trials():
    trials = np.repeat(np.arange(4), 5)
    split = split_target(np.array(["b", "a", "a", "b"])[trials], trials, np.tile(np.arange(5.0), 4), 1.0, 2)
    assert split.calibration.tolist() == [0, 1, 5, 6]
    assert split.test.tolist() == list(range(10, 20))
    assert not split.within_trial


@pytest.mark.parametrize(
    ("window", "step", "first_test"), [(1.0, 1.0, 8), (12.0, 12.0, 4), (2.0, 0.5, 16), (None, 1.0, 4)]
)
def test_a_single_trial_is_tested_after_five_seconds_and_at_least_one_window(window, step, first_test):
    split = split_target(np.zeros(30), np.zeros(30), step * np.arange(30), window, 3)
    assert split.test.tolist() == list(range(first_test, 30))
    assert split.within_trial


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(1, 20)), min_size=1, max_size=7), st.integers(0, 9))
def test_no_test_window_lies_near_a_calibration_window(layout, n):
    labels, lengths = np.array(layout).T
    trials = np.repeat(np.arange(len(labels)), lengths)
    time = np.concatenate([np.arange(float(length)) for length in lengths])
    split = split_target(labels[trials], trials, time, 1.0, n)
    for row in split.calibration:
        same_trial = split.test[trials[split.test] == trials[row]]
        assert (time[same_trial] >= time[row] + 6).all()
        assert not len(same_trial) or (split.within_trial and (labels == labels[trials[row]]).sum() == 1)
    assert len(split.calibration) == sum(min(n, lengths[labels == k][0]) for k in set(labels))
    assert n or len(split.test) == len(trials)


def test_the_blind_order_does_not_depend_on_the_given_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 4)).astype(np.float32)
    shuffled = rng.permutation(X)
    np.testing.assert_array_equal(X[blind_order(X)], shuffled[blind_order(shuffled)])


@pytest.mark.parametrize(
    ("n", "n_trials", "calibration", "first_tested"),
    [
        (4, 2, [0, 1, 2, 3, 8, 9, 11, 12], 14),
        (7, 2, [0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13], 14),  # the first class has only 5
        (0, 1, [0, 1, 2, 3, 4, 5, 6, 7], 8),
        (2, 9, [0, 2, 8, 11], 14),  # the last trial is kept for the test
    ],
)
def test_calibration_is_shared_among_the_first_trials(n, n_trials, calibration, first_tested):
    lengths = [2, 6, 3, 3, 4, 4]
    y, trials = np.repeat(list("ababab"), lengths), np.repeat(np.arange(6), lengths)
    split = split_target(y, trials, np.zeros(22), 1.0, n, n_trials)
    assert (split.calibration.tolist(), split.within_trial) == (calibration, False)
    assert split.test.tolist() == list(range(first_tested, 22))
