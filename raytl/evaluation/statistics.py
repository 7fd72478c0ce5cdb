"""Intervals and tests. They count subjects, or one subject's trials, and never windows."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

ALPHA = 0.05
_Z = NormalDist().inv_cdf(1 - ALPHA / 2)
TIE = 1e-9  # scores are means of fractions, so equal ones can differ by rounding
_EXACT = 13  # with ties, SciPy's signed-rank test is exact up to this many subjects

Scores = Mapping[str, float]  # subject -> score


@dataclass(frozen=True)
class Estimate:
    """A mean over `n` subjects, with half the width of its 95% t interval. One subject gives no interval."""

    n: int
    mean: float
    margin: float | None


class Wilcoxon(NamedTuple):
    """A two-sided signed-rank test."""

    statistic: float  # the smaller of the two sums of ranks
    p: float
    sign: int  # of the larger sum


@dataclass(frozen=True)
class Comparison:
    """A two-sided paired t-test of one set of scores less another."""

    difference: Estimate
    p: float | None  # None for one subject
    effect: float | None  # Cohen's d_z; None where the differences do not vary
    wins: int
    losses: int
    gaps: tuple[float, ...]  # each subject's difference

    @property
    def t(self) -> float | None:
        return None if self.effect is None else self.effect * math.sqrt(self.difference.n)

    @cached_property
    def wilcoxon(self) -> Wilcoxon | None:
        """The signed-rank test of the same differences, less those that are zero. None for one subject."""
        from scipy import stats

        gaps = np.array([round(gap / TIE) for gap in self.gaps if gap], float)  # so that ties are exact
        if self.p is None or not len(gaps):
            return None if self.p is None else Wilcoxon(0.0, 1.0, 0)
        ranks = np.sign(gaps) * stats.rankdata(abs(gaps))
        if len(gaps) > _EXACT or len(set(abs(gaps))) == len(gaps):
            p = stats.wilcoxon(gaps).pvalue
        else:  # as `stats.wilcoxon` does with ties, but without ranking each of the permutations anew
            p = stats.permutation_test((ranks,), np.sum, permutation_type="samples").pvalue
        statistic = (abs(ranks).sum() - abs(ranks.sum())) / 2
        return Wilcoxon(float(statistic), float(p), int(np.sign(ranks.sum())))


class Combined(NamedTuple):
    """Cohen's d_z over several data sets, with half the width of its 95% interval, and a two-sided p."""

    effect: float
    margin: float
    p: float


@dataclass(frozen=True)
class Anova:
    """A one-way repeated-measures ANOVA over `n` subjects."""

    n: int
    F: float
    df: tuple[int, int]
    epsilon: float  # Greenhouse and Geisser's
    p: float  # with both degrees of freedom multiplied by `epsilon`
    partial_eta_squared: float


def estimate(scores: Collection[float]) -> Estimate:
    """The mean of one score per subject, with its interval."""
    from scipy.special import stdtrit  # slow to import, and a fold needs none of these tests

    values = np.fromiter(scores, float)
    n = len(values)
    margin = float(stdtrit(n - 1, 1 - ALPHA / 2) * values.std(ddof=1) / math.sqrt(n)) if n > 1 else None
    return Estimate(n, float(values.mean()), margin)


def trial_interval(score: float, n_trials: float) -> tuple[float, float]:
    """Wilson's 95% interval of one subject's score, as if each trial were right or wrong as a whole."""
    room = _Z**2 / n_trials
    centre, margin = score + room / 2, math.sqrt(room * (max(0, score * (1 - score)) + room / 4))
    return max(0.0, (centre - margin) / (1 + room)), min(1.0, (centre + margin) / (1 + room))


def significance_threshold(chance: float, n_trials: float) -> float:
    """The score above which `trial_interval` excludes chance. At 1, no score does."""
    return min(1.0, chance + _Z * math.sqrt(chance * (1 - chance) / n_trials))


def compare(first: Scores, second: Scores) -> Comparison | None:
    """Test `first` less `second` on the subjects that both have; None if there is none.

    Where all differ by the same amount, t would be infinite and two subjects would give p = 0.
    The sign test gives the p-value then.
    """
    from scipy.special import stdtr

    gaps = np.array([score - second[subject] for subject, score in first.items() if subject in second])
    if not (n := len(gaps)):
        return None
    gaps[abs(gaps) < TIE] = 0
    wins, losses = int((gaps > 0).sum()), int((gaps < 0).sum())
    p = effect = None
    if np.ptp(gaps) > TIE:
        effect = float(gaps.mean() / gaps.std(ddof=1))
        p = float(2 * stdtr(n - 1, -abs(effect) * math.sqrt(n)))
    elif n > 1:
        p = min(1.0, 2.0 ** (1 - wins - losses))
    return Comparison(estimate(gaps), p, effect, wins, losses, tuple(gaps))


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Holm's step-down correction. None stands for a test that could not be made, and is not counted."""
    tested = sorted((p, i) for i, p in enumerate(p_values) if p is not None)
    corrected: list[float | None] = [None] * len(p_values)
    floor = 0.0
    for rank, (p, i) in enumerate(tested):
        corrected[i] = floor = min(1.0, max(floor, (len(tested) - rank) * p))
    return corrected


def combine(tests: Sequence[Comparison]) -> Combined:
    """Join tests on different people, each weighted by the root of its number of subjects.

    Every test needs an `effect`. The p-value is Stouffer's combination of the signed-rank tests.
    """
    from scipy import stats

    weights = np.sqrt([test.difference.n for test in tests])
    ranked = [test.wilcoxon for test in tests if test.wilcoxon]
    one_sided = [w.p / 2 if w.sign > 0 else min(1 - w.p / 2, 1 - 1e-16) for w in ranked]
    z = stats.combine_pvalues(one_sided, "stouffer", weights).statistic
    shares, margins = weights / weights.sum(), np.array([effect_margin(test) for test in tests])
    effect = float(shares @ np.array([test.effect for test in tests]))
    return Combined(effect, float(np.linalg.norm(shares * margins)), float(2 * stats.norm.sf(abs(z))))


def effect_margin(test: Comparison) -> float:
    """Half the width of the 95% interval of Cohen's d_z, by the normal approximation."""
    return _Z * math.sqrt((1 + (test.effect or 0) ** 2 / 2) / test.difference.n)


def repeated_anova(methods: Sequence[Scores]) -> Anova | None:
    """Test whether any method differs, on the subjects that all of them have.

    None with fewer than two methods or subjects, and where no error is left to test against.
    """
    from scipy.special import fdtrc

    if len(methods) < 2:
        return None
    subjects = [subject for subject in methods[0] if all(subject in scores for scores in methods)]
    n, k = len(subjects), len(methods)
    if n < 2:
        return None
    table = np.array([[scores[subject] for scores in methods] for subject in subjects])
    within = table - table.mean(axis=1, keepdims=True)
    residuals = within - within.mean(axis=0)
    if abs(residuals).max() < TIE:
        return None
    effect, error = float(n * (within.mean(axis=0) ** 2).sum()), float((residuals**2).sum())
    df = k - 1, (k - 1) * (n - 1)
    F = (effect / df[0]) / (error / df[1])
    epsilon = float(error**2 / (df[0] * ((residuals.T @ residuals) ** 2).sum()))
    return Anova(
        n, F, df, epsilon, float(fdtrc(epsilon * df[0], epsilon * df[1], F)), effect / (effect + error)
    )
