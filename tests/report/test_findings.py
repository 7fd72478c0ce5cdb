import numpy as np
import pytest
from scipy import stats

from raytl.report.facts.ranking import find, gains
from raytl.report.sections.opening import answer, headline
from tests.report.runs import row, run_of, scored

BASE = np.linspace(0.55, 0.8, 10)
WOBBLE = 0.01 * (-1) ** np.arange(10)


def opening(run):
    findings = find(run)
    return " ".join([headline(findings), *answer(findings)])


def test_a_clear_lead_is_stated_with_its_size():
    said = opening(scored({"pooled": BASE, "new": BASE + 0.1 + WOBBLE}))
    assert said.startswith(
        "new did best, with 77.5% balanced accuracy, and its lead is unlikely to be chance."
    )
    assert "it is 10.0 points ahead" in said
    assert "better on 10 of 10 subjects" in said


def test_a_lead_that_only_an_uncorrected_test_finds_is_not_claimed():
    best = BASE + 0.009 + WOBBLE
    assert 0.05 / 4 < stats.ttest_rel(best, BASE).pvalue < 0.05
    assert "unlikely to be chance" in opening(scored({"a": best, "b": BASE}))
    said = opening(scored({"a": best, "b": BASE, **dict.fromkeys("cde", BASE - 0.0001 * WOBBLE)}))
    assert "its lead could be chance" in said
    assert "all 10 pairs" in said


def test_equal_methods_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    runs = (scored(dict(zip("abcd", rng.normal(0.7, 0.05, (4, 8)), strict=True))) for _ in range(200))
    assert sum(any(test.significant for test in find(run).pairs.values()) for run in runs) <= 16


def test_more_seeds_and_sessions_add_no_subjects():
    once = scored({"a": BASE + WOBBLE, "b": BASE - 0.002})
    often = run_of([{**r, "seed": seed, "session": s} for r in once.rows for seed in range(5) for s in "12"])
    assert opening(often) == opening(once)


def test_a_method_does_not_win_by_failing_on_hard_subjects():
    said = opening(scored({"whole": BASE, "patchy": [None] * 7 + list(BASE[7:] - 0.01 + WOBBLE[7:] / 2)}))
    assert said.startswith("Of the methods with the most folds, whole has the best mean")
    assert "patchy has a higher mean" in said
    assert "lacks 7 folds" in said


def test_pairs_use_only_the_folds_that_both_have():
    rows = [row("pooled", "s", 0.9), row("pooled", "s", 0.1, session="2"), row("new", "s", 0.8)]
    pooled, new = find(run_of(rows)).entries
    assert gains(new, pooled) == {"s": pytest.approx(-0.1)}


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ({"a": BASE, "b": BASE[::-1], "c": BASE - 0.1}, "a and b tie for the best mean"),
        ({"a": [1.0] * 3, "b": [1.0] * 3}, "a and b tie"),
        ({"a": BASE}, "a scored 67.5%"),
        ({"a": [0.9], "b": [0.6]}, "One subject allows no interval and no test"),
        ({"a": [0.9, 0.8], "b": [0.7, 0.6]}, "could be chance"),
        ({"a": 0.5 + WOBBLE}, "not shown to be above the chance level of 50.0%"),
        ({"pooled": BASE, "new": BASE - 0.1 + WOBBLE}, "no transfer method ranks above it"),
        ({"a": [0.9, None], "b": [None, 0.6]}, "One subject allows no interval"),
    ],
)
def test_the_answer_in_awkward_cases(scores, expected):
    assert expected in opening(scored(scores))
