"""`auto` on covariances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

from raytl.common.windows import Windows, triangles
from raytl.methods import Auto, Tangent
from raytl.methods.auto import riemannian
from raytl.methods.auto.excerpt import TangentExcerpt, own_space
from raytl.methods.auto.prior import Prior, source_regressions
from raytl.methods.auto.relevance import Effects, Relevance, power_columns
from raytl.methods.auto.stacking import score_weights
from raytl.methods.contract.arrays import as_arrays
from raytl.methods.solvers.linear import affine, balanced_weights, class_means, softmax
from tests.methods.people import mixed_people

C, Y, PEOPLE, TRIALS = mixed_people(n_people=5)
SOURCE = PEOPLE > 0
CAL, TEST = ~SOURCE & (TRIALS < 3), ~SOURCE & (TRIALS >= 3)


def fitted(method=None, X=C, y=Y, rows=SOURCE):
    return (method or Auto()).fit(X[rows], y[rows], PEOPLE[rows], TRIALS[rows])


def accuracy(model, X=C, y=Y, calibration=CAL):
    return np.mean(model.adapt(X[calibration], y[calibration]).predict(X[TEST]) == y[TEST])


def test_auto_finds_classes_that_differ_only_in_how_channels_vary_together():
    entropies = as_arrays(C, "C", ["covariances"])["features"]
    assert accuracy(fitted()) >= accuracy(fitted(Tangent())) - 0.02
    assert accuracy(fitted()) > accuracy(fitted(X=entropies), entropies) + 0.3


def test_without_calibration_the_covariances_change_nothing():
    entropies = as_arrays(C, "C", ["covariances"])["features"]
    wide, plain = (fitted(X=X).adapt(unlabelled=X[TEST]).predict_proba(X[TEST]) for X in (C, entropies))
    np.testing.assert_allclose(wide, plain, atol=1e-5)


def test_recentring_counts_every_class_equally_however_many_windows_it_has():
    upper, y = triangles(C[CAL]).astype("f4"), Y[CAL]
    uneven = np.r_[np.arange(len(y)), np.tile(np.flatnonzero(y == 0), 9)]
    even, tilted = (own_space(upper[rows], y[rows]).whiteners for rows in (slice(None), uneven))
    np.testing.assert_allclose(tilted, even, atol=1e-4)
    assert np.abs(own_space(upper[uneven], 0 * y[uneven]).whiteners - even).max() > 0.02


def relevance_of(excerpts, n_bands):
    return Relevance.of([Effects.of(excerpt, n_bands) for excerpt in excerpts])


def prior_covariance(relevance, n_columns):
    root, columns = np.eye(n_columns), power_columns(n_columns, len(relevance.of_bands))
    root[:, columns] = relevance.on_powers(root[:, columns])
    return relevance.level * root @ root


def penalised_fit(X, y, weights, penalty, start):
    """The minimum of weighted cross-entropy plus `w' penalty w / 2`, by a numerical optimiser."""

    def objective(flat):
        change = flat.reshape(start.shape)
        losses = -log_softmax(np.c_[X, np.ones(len(X))] @ (start + change), axis=1)[np.arange(len(X)), y]
        return weights @ losses + np.trace(change[:-1].T @ penalty @ change[:-1]) / 2

    found = minimize(objective, np.zeros(start.size)).x.reshape(start.shape)
    return start + found - found.mean(axis=1, keepdims=True)


@pytest.mark.parametrize("n", [12, 3])  # in the windows' own columns, and in the space that they span
def test_a_correction_minimises_the_stated_objective(n, monkeypatch):
    rng = np.random.default_rng(0)
    X, y, noise = rng.normal(size=(n, 12)), np.arange(n) % 3, rng.normal(size=(2, 2, 12)).astype("f4")
    start = np.vstack([0.1 * class_means(X, y).T, np.zeros(3)])
    excerpts = [TangentExcerpt(Windows.of({"features": X}, y), part) for part in noise]
    prior = Prior(excerpts, start[None].astype("f4"))
    penalty = np.eye(12) + 3 * np.mean([F.T @ F for F in noise], axis=0)
    expected = penalised_fit(X, y, np.full(n, 20 / n), penalty, start)
    usual = prior.calibrated(X.astype("f4"), y)[0]
    np.testing.assert_allclose(*(softmax(affine(X, coef)) for coef in (usual, expected)), atol=5e-3)
    monkeypatch.setattr("raytl.methods.auto.prior._TOLERANCE", 1e-7)
    np.testing.assert_allclose(prior.calibrated(X.astype("f4"), y)[0], expected, atol=2e-3)
    np.testing.assert_allclose(prior.calibrated(X.astype("f4"), y, 0.5)[0], (start + expected) / 2, atol=5e-3)


@pytest.mark.parametrize("n", [30, 4])
def test_the_sources_regression_minimises_the_stated_objective(n, monkeypatch):
    monkeypatch.setattr("raytl.methods.auto.prior._TOLERANCE", 1e-7)
    rng = np.random.default_rng(0)
    y, effects = np.arange(n) % 3, rng.normal(size=(3, 30))
    parts = [(effects[y] + rng.normal(size=(n, 30))).astype("f4") for _ in range(3)]
    excerpts = [TangentExcerpt(Windows.of({"features": X, "count": np.ones(n)}, y), None) for X in parts]
    found = source_regressions(excerpts, 2, [[]])[0]
    penalty = np.linalg.inv(prior_covariance(relevance_of(excerpts, 2), 30))
    assert np.abs(penalty - np.eye(30)).max() > 0.1
    expected = penalised_fit(
        np.vstack(parts), np.tile(y, 3), np.tile(balanced_weights(y), 3) / n, penalty, np.zeros((31, 3))
    )
    np.testing.assert_allclose(found[0], expected, atol=2e-3)


def weak_people(shared, own=0.0, drift=0.0, seed=0):
    """Six people of 16 channels, whose classes differ in the power of four channels in the first band."""
    rng = np.random.default_rng(seed)
    people, trials = np.divmod(np.arange(24).repeat(15), 4)
    effect = shared * (np.arange(48).reshape(3, 16) < 4) + own * rng.normal(size=(6, 3, 16))
    gains = rng.normal(size=(6, 3, 16))[people] + (trials % 2)[:, None, None] * effect[people]
    gains += drift * rng.normal(size=(6, 4, 3, 16))[people, trials]
    signal = np.exp(gains)[..., None] * rng.normal(size=(len(people), 3, 16, 40))
    return signal @ signal.swapaxes(2, 3), trials % 2, people, trials


def for_the_first(method, X, y, people, trials):
    """The first person's accuracy on their later trials, and the details."""
    first, later, others = (people == 0) & (trials < 2), (people == 0) & (trials > 1), people > 0
    personal = method.fit(X[others], y[others], people[others], trials[others]).adapt(X[first], y[first])
    return np.mean(personal.predict(X[later]) == y[later]), personal.details_


def test_the_prior_favours_the_band_in_which_the_sources_agree_and_that_pays(monkeypatch):
    studies = [weak_people(0.12, seed=seed) for seed in range(4)]
    relevance = relevance_of(Auto().fit(*studies[0]).tangent_.prior.excerpts, 3)
    assert relevance.of_channels[0, 0] > 2 * relevance.of_channels[1:, 1:].max()
    learnt = np.mean([for_the_first(Auto(), *each)[0] for each in studies])
    monkeypatch.setattr(Relevance, "of", lambda _: Relevance.even(3))
    assert learnt > np.mean([for_the_first(Auto(), *each)[0] for each in studies]) + 0.04


@pytest.mark.parametrize("n_channels", [1, 2])
def test_a_headset_needs_no_pairs_of_channels(n_channels):
    X, *rest = weak_people(1.0)
    assert for_the_first(Auto(), X[..., :n_channels, :n_channels], *rest)[0] > 0.9


def test_calibration_counts_only_where_it_carries_over():
    X, y, people, trials = weak_people(0.1)
    assert for_the_first(Auto(), *weak_people(0.1, own=0.2))[1]["trust"] == 1
    # Something of each person's own goes with one class in the calibration, and with the other later.
    gains = np.exp(0.15 * np.random.default_rng(1).normal(size=(6, 3, 16, 1)))[people]
    gains[(trials == 0) | (trials == 3)] = 1
    misleading = gains * X * gains.swapaxes(2, 3), y, people, trials
    details = for_the_first(Auto(), *misleading)[1]
    assert details["trust"] == 0
    assert "counts for 0%" in details["summary"]
    assert for_the_first(Auto(lean_on_sources=False), *misleading)[1]["trust"] == 1


def test_the_pool_recovers_the_true_odds_and_ignores_noise():
    rng = np.random.default_rng(0)
    y = np.arange(20_000) % 2
    odds = 2 * (1 - 2 * y + rng.normal(size=len(y)))
    scores = np.array([np.c_[z, 0 * z] for z in (4 * odds, 4 * rng.normal(size=len(y)))])
    weights = score_weights(np.split(scores, 50, axis=1), np.split(y, 50), np.array([0.5, 0.5]))
    np.testing.assert_allclose(weights, [0.25, 0], atol=0.04)


def test_on_trials_that_share_nothing_auto_is_unsure_and_its_rehearsal_is_at_chance():
    rng = np.random.default_rng(0)
    mixing = np.eye(4) + 0.4 * rng.normal(size=(30, 2, 4, 4))  # each trial has its own, whatever its class
    signal = mixing[6 * PEOPLE + TRIALS] @ rng.normal(size=(len(Y), 2, 4, 30))
    X = signal @ signal.swapaxes(2, 3)
    personal = fitted(X=X).adapt(X[CAL], Y[CAL])
    rehearsal = personal.details_["rehearsal"]
    assert rehearsal["across_trials"]
    assert np.sum(rehearsal["confusions"], axis=2).tolist() == [[20, 20, 20]] * 4
    assert np.trace(np.sum(rehearsal["confusions"], axis=0)) < 0.55 * 240
    assert personal.predict_proba(X[TEST]).max(axis=1).mean() < 0.6


def test_no_pseudo_target_is_among_its_own_sources(monkeypatch):
    monkeypatch.setattr(riemannian, "_GROUPS", 3)
    cast = fitted().tangent_
    assert len(cast.pseudo_targets) == 4
    for excerpt, prior in cast.pseudo_targets:
        assert not any(excerpt is other for other in prior.excerpts)
        alone = source_regressions(prior.excerpts, 2, [[]])[0]
        np.testing.assert_allclose(prior.coefs, alone, atol=1e-3)


@pytest.mark.parametrize(
    ("n_trials", "count", "first", "later", "across_trials"),
    [
        (3, 4, range(4), range(20, 60), True),
        (3, 25, [*range(13), *range(20, 32)], range(40, 60), True),
        (3, 100, range(40), range(40, 60), True),
        (1, 4, range(4), range(9, 20), False),
        (1, 100, range(10), range(15, 20), False),
    ],
)
def test_a_pseudo_target_is_split_as_a_target_is(n_trials, count, first, later, across_trials):
    trials = np.arange(2 * n_trials).repeat(20)
    places = trials // 2 * 20 + np.arange(len(trials)) % 20
    windows = Windows.of({"features": places[:, None].astype(float), "place": places}, trials % 2, trials)
    split = TangentExcerpt(windows, None).inner_fold(np.array([count, count]))
    assert split.across_trials == across_trials
    np.testing.assert_allclose(split.X[split.y == 1, 0] + np.mean(first), first, atol=1e-9)
    np.testing.assert_allclose(split.X_test[split.y_test == 1, 0] + np.mean(first), later)
    lone = replace(windows, y=(np.arange(len(trials)) > 0).astype(int), trial=0 * trials)
    assert TangentExcerpt(lone, None).inner_fold(np.array([1, 1])) is None


def test_sources_that_contradict_each_other_do_little_harm():
    assert accuracy(fitted(y=(Y + PEOPLE) % 3)) > 0.8


@pytest.mark.parametrize(
    ("rows", "has_inner_folds"),
    [(PEOPLE == 1, False), (SOURCE & ((PEOPLE > 1) | (Y > 0)), True), (SOURCE & (TRIALS < 3), True)],
)
def test_poor_sources_and_one_window_per_class_still_give_a_useful_classifier(rows, has_inner_folds):
    model, one = fitted(rows=rows), np.flatnonzero(CAL)[::20]
    assert accuracy(model) > 0.8
    assert accuracy(model, calibration=one) > 0.6
    details = model.adapt(C[one], Y[one], C[TEST]).details_
    assert ("rehearsal" in details) == has_inner_folds
    assert sum(details["settings"].values()) == pytest.approx(1)


def test_if_every_source_lacks_a_class_the_features_serve():
    details = fitted(rows=SOURCE & (Y != PEOPLE % 3)).adapt(C[CAL], Y[CAL]).details_
    assert "ms-stm" in details["settings"]


def test_an_average_reference_and_any_unit_are_harmless():
    centring = np.eye(4) - 0.25
    X = centring @ C @ centring  # singular
    micro, volts = (fitted(X=Z).adapt(Z[CAL], Y[CAL]).predict_proba(Z[TEST]) for Z in (X, 1e-12 * X))
    np.testing.assert_allclose(micro, volts, atol=0.01)
    assert np.mean(micro.argmax(axis=1) == Y[TEST]) > 0.7


def test_a_long_source_is_thinned_but_keeps_its_first_windows(monkeypatch):
    monkeypatch.setattr("raytl.methods.auto.excerpt._ROWS", (12, 12))
    excerpt = fitted().tangent_.prior.excerpts[0]
    assert excerpt.windows.arrays["place"][excerpt.windows.y == 1].tolist() == [*range(20), 20, 28, 36]


def test_a_thinned_source_keeps_the_mean_and_the_weight_of_each_trial(monkeypatch):
    whole = fitted().tangent_.prior.excerpts[0].windows
    monkeypatch.setattr("raytl.methods.auto.excerpt._ROWS", (12, 12))
    monkeypatch.setattr("raytl.methods.auto.excerpt.own_space", lambda *_: own_space(*first_source))
    first_source = triangles(C[PEOPLE == 1]).astype("f4"), Y[PEOPLE == 1]
    thin = fitted().tangent_.prior.excerpts[0].windows
    means = [np.array([w.X[w.trial == k].mean(axis=0) for k in range(6)]) for w in (whole, thin)]
    np.testing.assert_allclose(*(each - each[0] for each in means), atol=1e-3)
    np.testing.assert_allclose(np.bincount(thin.trial, thin.arrays["count"]), 20)
    assert len(thin) < 0.6 * len(whole)


def test_a_cap_of_any_size_gives_vectors_of_bounded_length():
    X, y, people, trials = mixed_people(3, 2, n_channels=70, n_bands=1, n_windows=5)
    model, cal, test = Auto().fit(X[20:], y[20:], people[20:], trials[20:]), slice(10), slice(10, 20)
    assert model.tangent_.prior.excerpts[0].windows.X.shape[1] == 64 * 65 // 2
    assert model.adapt(X[cal], y[cal]).predict(X[test]).tolist() == y[test].tolist()
