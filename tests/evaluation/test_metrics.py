import numpy as np
import pytest
from sklearn import metrics
from sklearn.calibration import calibration_curve
from statsmodels.stats.proportion import proportion_confint

from raytl.evaluation.metrics import chance_level, delays, effective_trials, score
from raytl.evaluation.statistics import significance_threshold, trial_interval


def ece_of_scikit_learn(right, confidence):
    share, mean = calibration_curve(right, confidence, n_bins=10)
    counts = np.bincount(np.searchsorted(np.linspace(0, 1, 11)[1:-1], confidence))
    return np.average(abs(share - mean), weights=counts[counts > 0])


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_metrics_agree_with_scikit_learn(n_classes):
    rng = np.random.default_rng(n_classes)
    y = rng.choice(n_classes, 300, p=rng.dirichlet(np.full(n_classes, 5)))
    proba = (
        rng.multinomial(10, np.full(n_classes, 1 / n_classes), 300) + 2 * np.eye(n_classes)[y]
    ) / 12  # ties
    predicted = proba.argmax(axis=1)
    assert score(y, predicted, proba) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(y, predicted),
            "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted),
            "macro_f1": metrics.f1_score(y, predicted, average="macro"),
            "auc": metrics.roc_auc_score(y, proba[:, 1] if n_classes == 2 else proba, multi_class="ovr"),
            "brier": metrics.brier_score_loss(y, proba, scale_by_half=False),
            "ece": ece_of_scikit_learn(predicted == y, proba.max(axis=1)),
        }
    )


def test_a_test_set_of_one_class_has_no_auc():
    predicted = np.array([0, 0, 0, 1])
    scores = score(np.zeros(4, int), predicted, np.eye(2)[predicted])
    assert (scores["auc"], scores["balanced_accuracy"]) == (None, 0.75)


@pytest.mark.parametrize(("right", "n"), [(0, 3), (2, 2), (7, 10), (40, 64)])
def test_a_subjects_interval_is_wilsons_over_trials(right, n):
    assert trial_interval(right / n, n) == pytest.approx(proportion_confint(right, n, method="wilson"))
    assert trial_interval(significance_threshold(0.25, 4 * n), 4 * n)[0] == pytest.approx(0.25)


def test_effective_trials_give_the_variance_of_guessing_whole_trials():
    lengths, labels = [50, 5, 5, 20, 40], np.array([0, 0, 0, 1, 1])
    y, trials = np.repeat(labels, lengths), np.repeat(np.arange(5), lengths)
    guesses = (np.arange(32)[:, None] >> np.arange(5)) & 1
    scores = [metrics.balanced_accuracy_score(y, guess[trials]) for guess in guesses]
    assert np.var(scores) == pytest.approx(0.25 / effective_trials(y, trials))


def test_delays_count_windows_from_each_change_of_state():
    y, predicted = (np.array(list(map(int, text))) for text in ("0001111220000", "0000011112000"))
    assert delays(y, predicted) == [2, None, 1]


@pytest.mark.parametrize(("present", "choices"), [([0, 1], range(9)), ([1], range(2)), ([0, 1, 2], [0, 2])])
def test_the_chance_level_is_what_a_random_choice_scores(present, choices):
    y = np.repeat(present, 20_000)
    said = np.random.default_rng(0).choice(choices, len(y))
    found = score(y, said, np.eye(9)[said])["balanced_accuracy"]
    assert chance_level(y, np.array(choices)) == pytest.approx(found, abs=0.01)
