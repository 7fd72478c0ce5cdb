import numpy as np
import pytest

from raytl.common.windows import Info, Windows
from raytl.methods.contract.sampling import inner_fold, inner_folds, source_excerpt, spread
from raytl.methods.contract.sources import DictMemo, Source


def excerpt(lengths, labels, window=1.0):
    """The excerpt of a source whose only feature is each window's row number."""
    trials = np.repeat(np.arange(len(lengths)), lengths)
    rows = np.arange(len(trials), dtype=np.float32)
    windows = Windows(
        {"features": rows[:, None]},
        np.array(labels)[trials],
        trials,
        rows * (window or 1),
        Info(window=window),
    )
    return source_excerpt(Source("s", "s", 2, windows.shapes, lambda: windows, DictMemo()))


def test_a_pseudo_target_is_calibrated_on_first_trials_and_tested_on_the_others():
    split = inner_fold(excerpt([300] * 4, [0, 1, 0, 1]), np.array([5, 8]))
    assert split.X.ravel().tolist() == [*range(5), *range(300, 308)]
    assert split.X_test.min() >= 600
    assert split.X_test.max() > 1190
    assert np.bincount(split.y_test).tolist() == [100, 100]


@pytest.mark.parametrize(("window", "gap"), [(1.0, 5), (2.0, 3), (12.0, 1), (None, 1)])
def test_a_single_trial_is_tested_after_the_gap_of_an_outer_fold(window, gap):
    split = inner_fold(excerpt([60, 24], [0, 1], window), np.array([20, 20]))
    assert split.X.ravel().tolist() == [*range(20), *range(60, 72)]
    assert split.X_test.ravel().tolist() == [*range(20 + gap, 60), *range(72 + gap, 84)]


def test_only_sources_with_every_class_give_inner_folds_and_their_number_is_bounded():
    excerpts = [excerpt([30], [0]), excerpt([30, 1], [0, 1])] + [excerpt([30, 30], [0, 1])] * 20
    chosen = inner_folds(excerpts, np.array([5, 5]), 12)
    assert len(chosen) == 12
    assert min(chosen) == 2


def test_a_sample_keeps_the_shares_of_the_classes_and_loses_none():
    y = np.repeat([0, 1, 2], [750, 249, 1])
    for rng in (None, np.random.default_rng(0)):
        rows = spread(y, 100, rng)
        assert np.bincount(y[rows]).tolist() == [75, 24, 1]
        assert (np.diff(rows) > 0).all()
