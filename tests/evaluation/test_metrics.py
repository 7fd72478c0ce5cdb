import numpy as np
import pytest
from sklearn import metrics

from raytl.evaluation.metrics import score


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
        }
    )


def test_a_test_set_of_one_class_has_no_auc():
    predicted = np.array([0, 0, 0, 1])
    scores = score(np.zeros(4, int), predicted, np.eye(2)[predicted])
    assert (scores["auc"], scores["balanced_accuracy"]) == (None, 0.75)
