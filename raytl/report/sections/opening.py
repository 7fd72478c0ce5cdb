"""The top of the page: which method did best, and how sure that is."""

from raytl.evaluation.statistics import ALPHA, TIE
from raytl.report.facts.ranking import Entry, Findings, Test
from raytl.report.phrases import count, interval, listed, p_value, percent

_FEW = 6  # below this, not even a win on every subject reaches p < 0.05 in a sign test


def headline(findings: Findings) -> str:
    best, *others = findings.entries
    score = f"{percent(best.score.mean)}% balanced accuracy"
    if not others:
        return f"{best.name} scored {score}."
    if tied := [entry.name for entry in others if _ties(best, entry)]:
        return f"{listed([best.name, *tied])} tie for the best mean, {score}."
    if any(entry.score.mean > best.score.mean for entry in others):
        return f"Of the methods with the most folds, {best.name} has the best mean, {score}."
    if all((test := findings.pairs.get((best, entry))) and test.wins for entry in others):
        return f"{best.name} did best, with {score}, and its lead is unlikely to be chance."
    if len(findings.subjects) == 1:
        return f"{best.name} scored highest on the one target, with {score}."
    return f"{best.name} has the best mean, {score}, but its lead could be chance."


def answer(findings: Findings) -> list[str]:
    """By how much the best method leads, and how sure that is."""
    best, *others = findings.entries
    above, level = findings.against_chance[best], f"{percent(findings.chance)}%"
    if above.p is None:
        said = [f"The chance level is {level}. One subject allows no interval and no test over subjects."]
    else:
        verdict = "above" if above.wins else "not shown to be above"
        allowing = f", corrected for {len(findings.entries)} methods" * bool(others)
        said = [
            f"Over {count(best.score.n, 'subject')}, the 95% interval of {best.name} is "
            f"{interval(best.score)}%. Its mean is {verdict} the chance level of {level} "
            f"(t-test, {p_value(above.p, True)}{allowing})."
        ]
    behind = [entry for entry in others if not _ties(best, entry) and (best, entry) in findings.pairs]
    baseline = next((entry for entry in behind if entry in findings.baselines), None)
    for entry in behind:
        roles = ["the next method"] * (entry is behind[0])
        roles += ["the best baseline without transfer"] * (
            entry is baseline and best not in findings.baselines
        )
        if roles:
            said.append(f"Against {entry.name}, {' and '.join(roles)}, {_lead(findings.pairs[best, entry])}")
    if best in findings.baselines and len(findings.entries) > len(findings.baselines):
        said.append(f"{best.name} is a baseline: no transfer method ranks above it.")
    for entry in others:
        if entry.score.mean > best.score.mean + TIE:
            said.append(
                f"{entry.name} has a higher mean, {percent(entry.score.mean)}%, but lacks "
                f"{count(entry.summary.n_missing, 'fold')}, so it is ranked lower."
            )
    if len(others) > 1 and above.p is not None:
        close = [e.name for e in others if not ((test := findings.pairs.get((best, e))) and test.wins)]
        said.append(
            (f"It is not shown to beat {listed(close)}. " if close else "It beats every other method. ")
            + "The best was picked after seeing the scores, "
            + f"so p is corrected over all {len(findings.pairs)} pairs."
        )
    return said


def _ties(first: Entry, second: Entry) -> bool:
    return (
        abs(first.score.mean - second.score.mean) < TIE
        and first.summary.n_missing == second.summary.n_missing
    )


def _lead(test: Test) -> str:
    gap = test.result.difference
    size = f"it is {percent(abs(gap.mean))} points {'behind' if gap.mean < 0 else 'ahead'}"
    if test.p is None:
        return f"{size}."
    return (
        f"{size} (95% interval {interval(gap, '+')}; corrected {p_value(test.p, True)}), "
        f"and better on {test.result.wins} of {count(gap.n, 'subject')}."
    )


def few_subjects(findings: Findings) -> list[str]:
    if not 1 < len(findings.subjects) < _FEW:
        return []
    return [
        f"few subjects: with {len(findings.subjects)}, the intervals and t-tests hold only if scores are "
        f"normally distributed. Wilcoxon's test needs {_FEW} subjects to reach p < {ALPHA}."
    ]
