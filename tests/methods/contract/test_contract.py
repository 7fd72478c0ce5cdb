"""What every method promises."""

from functools import cache

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from raytl import methods
from raytl.common.state import from_tree, to_tree
from raytl.errors import InputError
from raytl.methods.registry import METHODS, make_method
from raytl.simulate import simulate_features
from raytl.storage.records import decode, encode
from tests.budget import quick_spec
from tests.methods.people import matrices_for, signals_for

X, CODES, DOMAINS, TRIALS = simulate_features(n_subjects=4, n_windows=20)
Y = CODES - 1  # -1 is a class like any other
SOURCE, CAL, TEST = DOMAINS > 0, (DOMAINS == 0) & (TRIALS < 3), (DOMAINS == 0) & (TRIALS >= 3)

every_method = pytest.mark.parametrize("name", [*METHODS, "auto on covariances", "ms-stm on tangent"])


def build(name, **params):
    name, _, given = name.partition(" on ")
    return quick_spec(name).with_params(params | ({"features": given} if given == "tangent" else {})).build(0)


@cache
def windows(name):
    if build(name).reads_samples:
        return signals_for(X)
    return matrices_for(X) if " on " in name or build(name).needs_covariances else X


@cache
def fitted(name):
    return build(name).fit(windows(name)[SOURCE], Y[SOURCE], DOMAINS[SOURCE])


@cache
def personal(name):
    X = windows(name)
    return fitted(name).adapt(X[CAL], Y[CAL], unlabelled=X[TEST])


@every_method
def test_predictions_are_the_most_probable_labels_window_by_window(name):
    X = windows(name)
    proba = personal(name).predict_proba(X[TEST])
    assert personal(name).classes_.tolist() == [-1, 0, 1]
    assert proba.min() >= 0
    np.testing.assert_allclose(proba.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(personal(name).predict(X[TEST]), proba.argmax(axis=1) - 1)
    run = X[TEST][18 - fitted(name).run_length : 18]  # one window, but for r2g-stnn
    np.testing.assert_allclose(personal(name).predict_proba(run)[-1], proba[17], atol=1e-4)


@every_method
def test_adapting_leaves_the_model_unchanged_and_a_clone_gives_the_same_answer(name):
    X = windows(name)
    first = personal(name).predict_proba(X[TEST])
    fitted(name).adapt(X[CAL] + 3, Y[CAL][::-1], unlabelled=X[TEST] * 2)
    names = np.array(["a", "b", "c"])[CODES]
    twin = clone(fitted(name)).fit(X[SOURCE], names[SOURCE], np.char.add("s", DOMAINS[SOURCE].astype(str)))
    for again in (
        fitted(name).adapt(X[CAL], Y[CAL], X[TEST]),
        twin.adapt(X[CAL], names[CAL], X[TEST]),
        personal(name),
    ):
        np.testing.assert_array_equal(again.predict_proba(X[TEST]), first)


@every_method
def test_a_method_uses_target_data_exactly_if_it_says_so(name):
    X = windows(name)
    model, first = fitted(name), personal(name).predict_proba(X[TEST])
    gain = 2 if name == "ra-mdrm" else 1  # it takes only their mean from the calibration windows
    other_labels = model.adapt(gain * X[CAL], Y[CAL][::-1], X[TEST]).predict_proba(X[TEST])
    other_windows = model.adapt(X[CAL], Y[CAL], X[DOMAINS == 1]).predict_proba(X[TEST])
    assert np.array_equal(other_labels, first) != model.uses_labels
    assert np.array_equal(other_windows, first) != model.uses_unlabelled


@every_method
def test_a_personal_model_survives_storage(name):
    X = windows(name)
    loaded = from_tree(decode(encode(to_tree(personal(name)))))
    np.testing.assert_allclose(
        loaded.predict_proba(X[TEST]), personal(name).predict_proba(X[TEST]), atol=1e-5
    )


@every_method
def test_standardising_each_subject_undoes_the_targets_gain_and_offset(name):
    X = windows(name)
    model = build(name, standardize="subject").fit(X[SOURCE], Y[SOURCE], DOMAINS[SOURCE])
    other = 4 * X + 16 if X.ndim == 2 else 4 * X
    plain, moved = (model.adapt(Z[CAL], Y[CAL], Z[TEST]).predict(Z[TEST]) for Z in (X, other))
    assert model.uses_unlabelled
    assert np.mean(plain == moved) > 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, None), "needs labelled calibration windows"),
        ((X[CAL][:, :5], Y[CAL]), "5 features, but the sources have 20"),
        ((X[CAL][:40], Y[CAL][:40]), r"no window of class \[1\]"),
        ((X[CAL], Y[CAL] + 1), r"has the labels \[2\]"),
        ((X[CAL] * np.nan, Y[CAL]), "NaN or infinity"),
        ((X[CAL], Y[CAL][1:]), "one entry per window"),
    ],
)
def test_bad_calibration_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        fitted("ms-stm").adapt(*arguments)


def test_bad_parameters_and_names_are_named():
    with pytest.raises(InputError, match="n_sources should be greater than or equal to 1, but is 0"):
        methods.MSSTM(n_sources=0).fit(X, Y, DOMAINS)
    with pytest.raises(InputError, match=r"shallow should be a list, as in \[64, 32\], but is '8,4'"):
        make_method("jda", {"shallow": "8,4"})
    with pytest.raises(InputError, match="not fitted"):
        methods.TCA().adapt(unlabelled=X)
    with pytest.raises(InputError, match="Did you mean 'ms-stm'"):
        make_method("msstm")
    with pytest.raises(InputError, match="Did you mean 'mu'"):
        methods.TCA().set_params(muu=2)
    assert repr(methods.TCA().set_params(mu=2)) == "TCA(mu=2)"
    check_is_fitted(fitted("tca"))
    assert make_method("jda", {"lambda": "0.4"}).lam == 0.4
    assert {"TCA", "KPCA", "MSSTM", "FLADA", "WGANDA", "JDA"} <= set(methods.__all__)
