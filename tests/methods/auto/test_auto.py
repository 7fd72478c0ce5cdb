from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, multivariate_t

from raytl.methods import MSSTM, Auto, CalibrationOnly, Pooled
from raytl.methods.auto.gaussians import SelfTrainer, discriminant, students
from raytl.methods.auto.stacking import fit_mixture, tempered
from raytl.methods.auto.statistics import SourceStatistics, class_moments
from raytl.methods.contract.sources import Target
from raytl.methods.solvers.linear import softmax
from tests.methods.people import mean_accuracy, study


def crowd_of(people):
    rows = [people.domains == subject for subject in np.unique(people.domains)]
    return SourceStatistics([class_moments(people.X[own], people.y[own], 3) for own in rows])


def test_gaussian_and_student_classifiers_follow_bayes_rule():
    rng = np.random.default_rng(0)
    means, X = 20 + rng.normal(size=(3, 4)), 20 + 2 * rng.normal(size=(30, 4))
    shapes = [np.cov(rng.normal(size=(4, 9))) for _ in means]
    normal = np.array([multivariate_normal(mean, shapes[0]).logpdf(X) for mean in means])
    heavy = np.array([multivariate_t(*part, df=5).logpdf(X) for part in zip(means, shapes, strict=True)])
    np.testing.assert_allclose(discriminant(means, shapes[0]).proba(X), softmax(normal.T), atol=1e-9)
    np.testing.assert_allclose(students(means, shapes).proba(X), softmax(heavy.T), atol=1e-4)


def test_a_crowd_knows_each_members_mean_and_deviation():
    people = study()
    people = replace(people, X=people.X[25:], y=people.y[25:], domains=people.domains[25:])
    sources, X = crowd_of(people), people.X[people.domains == 1]
    np.testing.assert_allclose(sources.centres[0], X.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(sources.deviations[0], X.std(axis=0), rtol=0.02)


def test_expected_means_are_the_posterior_of_the_dense_gaussian_model():
    people = study(n_features=4)
    sources, n = crowd_of(people), 5
    observed = class_moments(people.X_cal, people.y_cal, 3).means
    drifts = np.random.default_rng(0).normal(size=(n, 3, 4))
    usual = sources.means.mean(axis=0)
    everyone = np.concatenate([sources.means, [observed]]) - usual
    offsets = everyone.mean(axis=1, keepdims=True)
    effects, rows = everyone - offsets, everyone[:n].reshape(n, -1)
    offset_cov = sources.scatter(offsets[:n], n - 1, 2 * np.mean((offsets / sources.unit) ** 2))
    effect_cov = sources.scatter(effects[:n], 2 * (n - 1), np.mean((effects / sources.unit) ** 2))
    smooth = np.kron(np.ones((3, 3)), offset_cov) + np.kron(np.eye(3) - 1 / 3, effect_cov)
    prior = (1 + 1 / n) * (10 * smooth + n * rows.T @ rows / (n - 1)) / (10 + n)
    noise = np.kron(np.eye(3), sources.scatter(drifts, 3 * n) / 4)
    expected = usual.ravel() + prior @ np.linalg.solve(prior + noise, (observed - usual).ravel())
    np.testing.assert_allclose(sources.expected_means(observed, drifts).ravel(), expected)


def test_self_training_with_sure_labels_is_lda_on_them():
    people = study(separation=30.0)
    sources, X, y = crowd_of(people), people.X_test.astype(float), people.y_test
    means = np.array([X[y == label].mean(axis=0) for label in range(3)])
    trainer = SelfTrainer(sources, Target(X[:0], y[:0], X), means + 1, sources.within, 1e-9, None)
    own = np.cov((X - means[y]).T, bias=True)
    expected = discriminant(means, sources.shrunk((own + sources.within) / 2))
    np.testing.assert_allclose(trainer(np.eye(3)[y]).coef, expected.coef, rtol=1e-5, atol=1e-6)


def test_blend_cools_an_overconfident_member_and_maximises_the_likelihood():
    rng = np.random.default_rng(0)
    y = np.arange(4000) % 2
    signs = 1 - 2 * y
    odds = [2 * size * (size * signs + rng.normal(size=len(y))) for size in (1.0, 0.8)]  # the true log-odds
    answers = [softmax(np.column_stack([k * z, 0 * z])) for k, z in zip((8, 1), odds, strict=True)]
    mixture = fit_mixture([None, None], [answers] * 8, [y] * 8)
    assert mixture.temperatures == [8, 1]
    a, b = (tempered(p, t)[np.arange(len(y)), y] for p, t in zip(answers, (8, 1), strict=True))
    best = minimize_scalar(lambda w: -np.log(w * a + (1 - w) * b).sum(), bounds=(0, 1)).x
    assert mixture.weights[0] == pytest.approx((8 * best + 1.5) / 11, abs=1e-3)


@pytest.mark.parametrize("shift", [0.0, 1.0, 3.0])
def test_auto_keeps_up_with_the_best_single_method_whatever_the_shift(shift):
    best = max(mean_accuracy(method, shift=shift) for method in (Pooled(), CalibrationOnly(), MSSTM()))
    assert mean_accuracy(Auto(use_unlabelled=False), shift=shift) > best - 0.02
    assert mean_accuracy(Auto(), shift=shift) > best - 0.02


def test_sources_whose_classes_mean_something_else_do_no_harm():
    scores = []
    for seed in range(3):
        people = study(seed)
        people = replace(people, y=(people.y + people.domains) % 3)
        scores.append([people.accuracy(method) for method in (Auto(), CalibrationOnly())])
    assert np.mean(scores, axis=0) @ [1, -1] > -0.01


def test_calibration_overrules_stand_ins_when_the_target_is_unlike_every_source():
    people = study(shift=0.0, separation=3.0)
    usual = people.adapt(Auto(use_unlabelled=False)).details_["settings"]
    assert usual["unaligned"] + usual["centred"] > 2 / len(usual)
    people = replace(people, y=(people.y + 1) % 3)
    weights = people.adapt(Auto(use_unlabelled=False)).details_["settings"]
    assert weights["unaligned"] + weights["centred"] < 0.01
    assert people.accuracy(Auto()) > people.accuracy(CalibrationOnly()) - 0.03


def test_without_calibration_auto_beats_pooling_under_a_shift():
    assert mean_accuracy(Auto(), calibrated=False) > mean_accuracy(Pooled(), calibrated=False) + 0.1


def test_calibration_windows_are_no_unlabelled_data():
    people = study()
    model = Auto().fit(people.X, people.y, people.domains)
    alone, inductive = model.adapt(people.X_cal, people.y_cal), people.adapt(Auto(use_unlabelled=False))
    np.testing.assert_array_equal(alone.predict_proba(people.X_test), inductive.predict_proba(people.X_test))
    assert not Auto(use_unlabelled=False).uses_unlabelled
    assert "self-trained" not in alone.details_["settings"]


def test_auto_says_what_it_chose():
    details = study().adapt(Auto()).details_
    weights = details["settings"]
    assert {"calibration-only", "ms-stm", "centred", "bayes", "self-trained"} < set(weights)
    assert sum(weights.values()) == pytest.approx(1)
    assert details["summary"].startswith(f"auto stacked {max(weights, key=weights.get)} ")
    assert details["chosen_sources"][0] == max(details["source_scores"], key=details["source_scores"].get)


CASES = {
    "one source": lambda p: p.domains == 1,
    "two sources": lambda p: p.domains < 3,
    "a source lacks a class": lambda p: (p.domains != 1) | (p.y != 0),
    "every source lacks a class": lambda p: p.y != p.domains % 3,
    "one class per source": lambda p: p.y == p.domains % 3,
    "two windows per class": lambda p: (
        np.arange(len(p.y)) % 240 % 40 + np.arange(len(p.y)) % 240 // 120 * 9 < 2
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("calibration", "use_unlabelled"), [(0, False), (0, True), (1, True), (10, False)])
def test_poor_sources_and_constant_features_still_give_a_useful_classifier(case, calibration, use_unlabelled):
    people = study(calibration=calibration, shift=0.2, separation=4.0)
    for X in (people.X, people.X_cal, people.X_test):
        X[:, 0], X[:, 1] = 11.3, 0
    keep = CASES[case](people)
    people = replace(people, X=people.X[keep], y=people.y[keep], domains=people.domains[keep])
    assert people.accuracy(Auto(use_unlabelled=use_unlabelled), calibration > 0) > 0.8


def test_very_wide_features_do_without_covariances():
    people = study(n_subjects=3, n_features=1001, n_windows=12, calibration=4)
    assert set(people.adapt(Auto()).details_["settings"]) == {"calibration-only", "ms-stm"}
    assert set(people.adapt(Auto(), calibrated=False).details_["settings"]) == {"pooled"}


def test_where_calibration_does_not_carry_over_auto_leans_on_the_sources():
    def on_sources(**how):
        weights = study(**how).adapt(Auto(use_unlabelled=False)).details_["settings"]
        return weights["pooled"] + weights["unaligned"]

    assert on_sources(shift=0.1, drift=1.0, separation=3.0) > 1.5 * on_sources(shift=2.0, drift=0.0)
    pooled, auto = (mean_accuracy(m, shift=0.1, drift=1.0) for m in (Pooled(), Auto(use_unlabelled=False)))
    assert auto > pooled - 0.02


def test_a_misleading_calibration_is_noticed_however_much_people_differ():
    rng = np.random.default_rng(0)
    people, trials = np.divmod(np.arange(40).repeat(30), 4)
    y, others = trials % 2, people > 0
    offsets, own = rng.normal(size=(2, 10, 12))[:, people]
    X = 5 * offsets + own * np.isin(trials, (1, 2))[:, None] + 0.6 * y[:, None] + rng.normal(size=own.shape)
    first, later = ~others & (trials < 2), ~others & (trials > 1)
    model = Auto().fit(X[others], y[others], people[others], trials[others])
    personal = model.adapt(X[first], y[first])
    assert personal.details_["trust"] == personal.details_["settings"]["calibration-only"] == 0
    assert np.mean(personal.predict(X[later]) == y[later]) > 0.6
    # The sources cannot speak for someone whose classes lie much further apart than theirs.
    assert model.adapt(X[first] + 9 * y[first, None], y[first]).details_["trust"] == 1


def test_no_pseudo_target_trains_the_pooled_svm_that_it_tests(monkeypatch):
    monkeypatch.setattr("raytl.methods.solvers.svm.choose_C", lambda *_: 0.01)
    people = study()
    flipped = np.where(people.domains == 2, (people.y + 1) % 3, people.y)
    svms = [Auto().fit(people.X, y, people.domains).svms_ for y in (people.y, flipped)]
    same = [np.allclose(a.coef, b.coef) for a, b in zip(*svms, strict=True)]
    assert same == [False, False, True, False, False, False]
