from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import ttest_rel

from raytl.methods import MSSTM, Ensemble
from raytl.methods.contract.sources import Target
from raytl.methods.ms_stm.pair import supervised_map, supervised_svms
from raytl.methods.ms_stm.selection import natural_beta, surest_gain
from tests.methods.ms_stm.paper import paper_map
from tests.methods.people import mean_accuracy, study


def nearest(prototypes, X, y):
    points, labels = prototypes.points, np.array(prototypes.labels)
    return np.array(
        [min(points[labels == c], key=lambda p: ((p - x) ** 2).sum()) for x, c in zip(X, y, strict=True)]
    )


def paper_confidence(kind, model, X, people):
    """Equations 16 to 20."""
    if kind == "svm":
        errors = []
        for margins, (a, b) in zip(model.svm.margins(people.X_cal).T, combinations(range(3), 2), strict=True):
            errors.append(1 + (margins[people.y_cal == a] < 0).sum() + (margins[people.y_cal == b] > 0).sum())
        c = abs(model.svm.margins(X)) / np.linalg.norm(model.svm.coef[:-1], axis=0) @ errors / sum(errors)
    else:
        distances, labels = cdist(X, model.anchors.points), np.array(model.anchors.labels)
        by_class = np.sort([distances[:, labels == label].min(axis=1) for label in range(3)], axis=0)
        c = by_class[1] - by_class[0]
    return 1 / (1 + np.exp(-c + 1))


def test_supervised_form_is_algorithm_1_with_a_weighted_vote():
    people, method = study(), MSSTM(n_sources=3, beta=0.01, gamma=0.5)
    personal = people.adapt(method)
    X, y = people.X_cal.astype(float), people.y_cal
    scores = np.array([np.mean(model.svm.proba(X).argmax(axis=1) == y) for model in method.models_])
    chosen = [int(name) - 1 for name in personal.details_["chosen_sources"]]
    assert scores[chosen].tolist() == sorted(scores, reverse=True)[:3]
    maps = [paper_map(X, nearest(method.models_[i].goal, X, y), np.ones(len(y)), 0.01, 0.5) for i in chosen]
    mapped = [people.X_test @ A.T + b for A, b in maps]
    votes = sum(scores[i] * method.models_[i].svm.proba(Z) for i, Z in zip(chosen, mapped, strict=True))
    np.testing.assert_allclose(personal.predict_proba(people.X_test), votes / scores[chosen].sum(), atol=1e-4)
    np.testing.assert_allclose(personal.details_["stm"]["A"], maps[0][0], atol=1e-5)
    np.testing.assert_allclose(personal.details_["stm"]["b"], maps[0][1], atol=1e-5)
    np.testing.assert_allclose(personal.predictor.embed_target(people.X_test), mapped[0], atol=1e-3)


@pytest.mark.parametrize("kind", ["svm", "prototype", "mean"])
def test_semi_supervised_form_is_algorithm_2(kind):
    people = study(n_subjects=2)
    method = MSSTM(beta=0.001, gamma=0.5, semi_supervised=True, confidence=kind, n_rounds=3)
    ours, model = people.adapt(method).details_["stm"], method.models_[0]
    X, y = people.X_cal.astype(float), people.y_cal
    A0, b0 = paper_map(X, nearest(model.goal, X, y), np.ones(len(y)), 0.001, 0.5)
    origins = np.concatenate([X, people.X_test]) @ A0.T + b0
    A, b = np.eye(20), np.zeros(20)
    for _ in range(3):
        mapped = origins[len(y) :] @ A.T + b
        labels = np.r_[y, model.svm.proba(mapped).argmax(axis=1)]
        f = np.r_[np.full(len(y), 0.8), paper_confidence(kind, model, mapped, people)]
        A, b = paper_map(origins, nearest(model.goal, origins, labels), f, 0.001, 0.5)
    np.testing.assert_allclose(ours["A"], A @ A0, atol=1e-4)
    np.testing.assert_allclose(ours["b"], A @ b0 + b, atol=1e-4)


def test_semi_supervised_form_is_the_supervised_one_until_other_windows_come():
    people = study()
    model = MSSTM(semi_supervised=True, alpha=0.0).fit(people.X, people.y, people.domains)
    personals = model.adapt(people.X_cal, people.y_cal), people.adapt(MSSTM())
    np.testing.assert_array_equal(*(personal.predict_proba(people.X_test) for personal in personals))


def test_surface_is_the_score_of_each_source_as_a_real_target():
    people = study(n_subjects=4)
    details = people.adapt(MSSTM(n_sources=1)).details_
    surface = details["surface"]
    best = tuple(surface[name].tolist().index(details["settings"][name]) for name in ("beta", "gamma"))
    for i, j in [best, (0, 0), (-1, -1)]:
        scores = []
        for subject in (1, 2, 3):
            own = people.domains == subject
            X, y, first = people.X[own], people.y[own], np.r_[0:10, 40:50, 80:90]
            others = (people.X[~own], people.y[~own], people.domains[~own])
            fold = type(people)(*others, X[first], y[first], X[120:], y[120:])
            scores.append(
                fold.accuracy(MSSTM(n_sources=1, beta=surface["beta"][i], gamma=surface["gamma"][j]))
            )
        assert surface["score"][i, j] == pytest.approx(np.mean(scores), abs=1e-5)


def test_leave_one_out_scores_the_papers_grid_as_refits_do():
    people, method = study(n_subjects=2, offset=0), MSSTM(search="leave-one-out")
    surface = people.adapt(method).details_["surface"]
    np.testing.assert_allclose([surface["beta"], surface["gamma"]], [np.arange(0, 3.1, 0.2)] * 2)
    for i, j in [(1, 0), (15, 15)]:
        method.set_params(beta=surface["beta"][i], gamma=surface["gamma"][j])
        hits = [
            method.adapt(np.delete(people.X_cal, k, 0), np.delete(people.y_cal, k)).predict(x[None]) == label
            for k, (x, label) in enumerate(zip(people.X_cal, people.y_cal, strict=True))
        ]
        assert surface["score"][i, j] == pytest.approx(np.mean(hits), abs=1e-5)


def test_a_given_penalty_is_kept_while_the_other_is_searched():
    details = study().adapt(MSSTM(beta=0.123)).details_
    assert details["settings"]["beta"] == 0.123
    assert details["surface"]["score"].shape == (1, 3)


def test_the_first_guess_gives_the_same_penalty_whatever_the_offset():
    for offset in (0.0, 20.0):
        people = study(n_subjects=2, offset=offset)  # a single source, so none can stand in
        X, details = people.X_cal.astype(float), people.adapt(MSSTM()).details_
        assert natural_beta(X) * (X**2).sum() == pytest.approx(0.5 * len(X) * X.var(axis=0).sum())
        assert abs(np.log10(details["settings"]["beta"] / natural_beta(X))) <= 0.25
        assert "by rule" in details["summary"]


def test_the_search_leaves_its_guess_for_a_steady_gain_but_not_for_one_persons_luck():
    guess, lucky, steady = [0.7, 0.8, 0.6], [0.69, 0.79, 0.9], [0.73, 0.82, 0.63]
    bounds = surest_gain(np.array([guess, lucky, steady]).T[:, :, None], (0, 0)).ravel()
    assert bounds[1] < bounds[0] < bounds[2]
    assert bounds[2] == pytest.approx(
        ttest_rel(steady, guess, alternative="greater").confidence_interval(0.9).low
    )


def test_one_pair_by_itself_equals_its_part_of_the_vote():
    people, method = study(), MSSTM(beta=0.01, gamma=0.0)
    personal = people.adapt(method)
    i = int(personal.details_["chosen_sources"][1]) - 1
    alone = method.adapt_pair(
        method.sources_[i], method.models_[i], Target(people.X_cal, people.y_cal, people.X[:0])
    )
    np.testing.assert_allclose(alone.proba(people.X_test), personal.predictor.members[1].proba(people.X_test))


def test_regressing_margins_alone_gives_the_same_svms_as_the_maps():
    people, method = study(), MSSTM()
    models, target = (
        method.fit(people.X, people.y, people.domains).models_,
        Target(people.X_cal, people.y_cal, people.X[:0]),
    )
    both = (
        [supervised_map(model, target, 0.01, 0.5) for model in models],
        supervised_svms(models, target, 0.01, 0.5),
    )
    for model, coef, svm in zip(models, *both, strict=True):
        np.testing.assert_allclose(svm.coef, model.svm.after(coef).coef, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"destination": "gaussian", "rho": 3.0},
        {"support_vectors": "keep"},
        {"unified": True},
        {"retrain": True},
        {"voting": "hard"},
    ],
    ids=str,
)
def test_every_variant_differs_from_the_default_and_beats_the_plain_ensemble(options):
    assert mean_accuracy(MSSTM(**options), shift=2.0) > mean_accuracy(Ensemble(), shift=2.0) + 0.1
    people = study()
    probas = [people.adapt(MSSTM(**given)).predict_proba(people.X_test) for given in (options, {})]
    assert np.array_equal(*probas) == (not options)


@pytest.mark.parametrize("options", [{"semi_supervised": True}, {"destination": "gaussian", "retrain": True}])
def test_sources_may_lack_classes_and_features_may_be_constant(options):
    people = study()
    keep = ~((people.domains == 1) & (people.y == 0)) & ~((people.domains == 2) & (people.y > 0))
    for X in (people.X, people.X_cal, people.X_test):
        X[:, 0] = 7
    people = replace(people, X=people.X[keep], y=people.y[keep], domains=people.domains[keep])
    assert sorted(people.adapt(MSSTM(**options)).details_["chosen_sources"]) == ["1", "3", "4", "5"]
    assert people.accuracy(MSSTM(**options)) > 0.6
