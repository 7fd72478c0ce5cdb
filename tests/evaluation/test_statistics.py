import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from raytl.evaluation.statistics import combine, compare, estimate, holm, repeated_anova


def named(values):
    return {f"s{i}": float(value) for i, value in enumerate(values)}


def table(n, k, seed=0):
    """Subjects by methods, with unequal variances, so that sphericity fails."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(n, k)) * np.linspace(0.01, 0.1, k)
    return rng.uniform(0.4, 0.7, (n, 1)) + np.linspace(0, 0.06, k) + noise


@pytest.mark.parametrize("n", [2, 5, 150])
def test_the_interval_is_scipys(n):
    values = table(n, 1)[:, 0]
    found = estimate(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.mean - found.margin, found.mean + found.margin) == pytest.approx(expected)


@pytest.mark.parametrize("n", [2, 5, 150])
def test_the_paired_test_is_scipys(n):
    a, b = table(n, 2).T
    found, expected = compare(named(a), named(b)), stats.ttest_rel(a, b)
    assert (found.t, found.p) == pytest.approx((expected.statistic, expected.pvalue), rel=1e-9, abs=0)
    assert found.difference.mean + found.difference.margin == pytest.approx(
        expected.confidence_interval().high
    )
    assert found.effect == pytest.approx(1 / stats.variation(a - b, ddof=1))
    assert (found.wins, found.losses) == (sum(a > b), sum(a < b))


def test_scores_are_paired_by_subject_not_by_position():
    found = compare({"a": 0.9, "b": 0.5, "c": 0.7}, {"d": 0.0, "b": 0.4, "a": 0.6})
    assert found.difference.n == 2
    assert found.p == pytest.approx(stats.ttest_rel([0.9, 0.5], [0.6, 0.4]).pvalue)
    assert compare({"a": 0.9}, {"b": 0.5}) is None


def test_one_subject_gives_no_interval_and_no_test():
    found = compare({"a": 0.9}, {"a": 0.5})
    assert (found.difference.margin, found.p, found.effect, found.t, found.wins) == (
        None,
        None,
        None,
        None,
        1,
    )


def test_scores_that_differ_only_by_rounding_are_tied():
    found = compare(named([0.1 + 0.2] * 30), named([0.3] * 30))
    assert (found.p, found.wins, found.losses, found.difference.mean) == (1, 0, 0, 0)


@pytest.mark.parametrize("n", [2, 8])
def test_a_constant_difference_takes_the_sign_test(n):
    scores = np.linspace(0.3, 0.8, n)
    found = compare(named(scores + 0.1), named(scores))
    assert found.p == pytest.approx(stats.binomtest(n, n).pvalue)
    assert found.effect is None


@pytest.mark.parametrize("seed", range(5))
def test_holm_is_statsmodels(seed):
    p = (np.random.default_rng(seed).uniform(size=12) ** 4).round(3).tolist()
    assert holm(p) == pytest.approx(multipletests(p, method="holm")[1])
    assert holm([None, *p]) == [None, *holm(p)]


@pytest.mark.parametrize(("n", "k"), [(2, 2), (4, 7), (20, 3)])
def test_the_anova_is_statsmodels_with_greenhouse_geisser(n, k):
    scores = table(n, k)
    found = repeated_anova([named(column) for column in scores.T])
    long = pd.DataFrame([(*at, value) for at, value in np.ndenumerate(scores)], columns=["who", "how", "y"])
    F, df1, df2, _ = AnovaRM(long, "y", "who", ["how"]).fit().anova_table.iloc[0]
    contrasts = linalg.helmert(k)
    roots = linalg.eigvalsh(contrasts @ np.cov(scores.T) @ contrasts.T)
    epsilon = roots.sum() ** 2 / ((k - 1) * (roots**2).sum())
    assert (found.F, *found.df, found.epsilon) == pytest.approx((F, df1, df2, epsilon))
    assert found.p == pytest.approx(stats.f.sf(F, epsilon * df1, epsilon * df2))
    assert found.partial_eta_squared == pytest.approx(F * df1 / (F * df1 + df2))


def test_the_anova_leaves_out_subjects_that_a_method_lacks():
    scores = table(6, 3)
    ragged = [named(scores[:, 0]), named(scores[:5, 1]), named(scores[:, 2])]
    assert repeated_anova(ragged) == repeated_anova([named(column) for column in scores[:5].T])


@pytest.mark.parametrize("columns", [[], [[0.5, 0.6]], [[0.5], [0.6]], [[0.5, 0.6], [0.6, 0.7]]])
def test_there_is_no_anova_without_an_error_term(columns):
    assert repeated_anova([named(column) for column in columns]) is None


@pytest.mark.parametrize(("n", "digits"), [(6, 8), (7, 1), (20, 8), (20, 1), (60, 1)])
def test_the_signed_rank_test_is_scipys(n, digits):
    first, second = np.random.default_rng(n).random((2, n)).round(digits)
    found = compare(dict(enumerate(first)), dict(enumerate(second))).wilcoxon
    gaps = (first - second).round(9)
    method = stats.PermutationMethod() if n < 14 else "auto"  # before 1.15, "auto" is not exact with ties
    assert found[:2] == pytest.approx(tuple(stats.wilcoxon(gaps[gaps != 0], method=method)))


def test_data_sets_are_combined_by_stouffers_method_and_opposite_effects_cancel():
    rng = np.random.default_rng(0)
    gaps = [rng.normal(mean, 1, n) for mean, n in ((0.8, 9), (-0.1, 16))]
    up, down, mirrored = (compare(dict(enumerate(g)), dict.fromkeys(range(16), 0)) for g in [*gaps, -gaps[0]])
    z = [
        np.sign(test.wilcoxon.sign) * stats.norm.isf(stats.wilcoxon(g).pvalue / 2)
        for test, g in zip((up, down), gaps, strict=True)
    ]
    assert combine([up, down]).p == pytest.approx(2 * stats.norm.sf(abs(3 * z[0] + 4 * z[1]) / 5))
    assert combine([up, mirrored])[::2] == pytest.approx((0, 1))
