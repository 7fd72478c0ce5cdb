from itertools import permutations

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from raytl.evaluation.permutation import permutation_tests


def fold(target, trial, true, predicted):
    """A row that is its own record."""
    record = {"trial": trial, "true": true, "predicted": predicted, "proba": np.zeros((0, 3))}
    return {"method": "m", "target": target, "session": "1", **record}


def p_of(rows, n=199):
    return permutation_tests(rows, lambda row: row, n, 0)["m"]


def test_one_fold_gets_the_share_of_all_relabellings_of_its_trials_that_score_as_well():
    labels, trial = np.array([0, 0, 1, 1, 2]), np.repeat(np.arange(5), [2, 9, 4, 3, 6])
    rng = np.random.default_rng(1)
    said = np.where(rng.random(len(trial)) < 0.3, labels[trial], rng.integers(3, size=len(trial)))
    scores = [balanced_accuracy_score(np.array(each)[trial], said) for each in set(permutations(labels))]
    exact = np.mean(np.array(scores) >= balanced_accuracy_score(labels[trial], said) - 1e-9)
    rows = [fold("a", trial, labels[trial], said)]
    assert 0.05 < exact < 0.9
    assert p_of(rows, 20_500) == pytest.approx(exact, abs=0.01)
    assert p_of(rows * 5) == p_of(rows), "more seeds are no more evidence"
    assert permutation_tests(rows, lambda row: row, 199, 0, in_parts=True)["m"] != p_of(rows)


def leave_one_out(rng, signal):
    """Eight people whose trials each have an offset of their own, labelled by the others' class means."""
    trial = np.repeat(np.arange(8), 5)
    y = np.array([rng.permutation(8)[trial] % 2 for _ in range(8)])
    X = rng.normal(size=(8, 8, 10))[:, trial] + rng.normal(size=(8, 40, 10)) + signal * y[..., None]
    X -= X.mean(axis=1, keepdims=True)
    w = np.einsum("nw,nwd->nd", 2 * y - 1, X)
    return [fold(str(i), trial, y[i], (X[i] @ (w.sum(axis=0) - w[i]) > 0).astype(int)) for i in range(8)]


def test_false_positives_stay_at_their_level_though_the_folds_train_each_other():
    rng = np.random.default_rng(0)
    assert 0.01 < np.mean([p_of(leave_one_out(rng, 0), 99) <= 0.05 for _ in range(400)]) <= 0.05
    assert p_of(leave_one_out(rng, 1)) == 1 / 200


def test_always_naming_the_one_class_that_people_have_is_not_significant():
    ones = np.ones(12, int)
    assert p_of([fold(str(i), np.arange(12) // 2, ones, ones) for i in range(10)]) == 1
