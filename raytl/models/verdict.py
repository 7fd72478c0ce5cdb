"""Whether a calibration worked: the accuracy to expect on a later recording, and what would raise it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raytl.features.quality.faults import WORDS, Fault
from raytl.features.quality.tally import Tally, subject_quality, telling_class
from raytl.models import holdout
from raytl.models.calibration import Calibration
from raytl.models.inner_scores import SIZES, InnerScores

# What is assumed before the pseudo-targets have their say, and for how many of them it counts.
_KEPT = 0.8  # the share of a lead over chance, inside one trial, that is left in a later one
_SCATTER = 0.11  # the SD of later scores around the expectation
_PRIOR_WORTH = 4

_KEPT_RANGE = (0.3, 1.1)
_KEPT_OF_FAIR = 0.9  # `_KEPT` for a score on trials that the classifier never saw
_Z = 1.645  # for an interval of 90%
_CONFUSED, _WORTHWHILE = 0.2, 0.015


@dataclass(frozen=True)
class Scores:
    """Confusion counts on held-out calibration windows, and what else bears on the expectation."""

    own: np.ndarray | None  # of the method; None where there are too few windows to hold some out
    other_trials: bool
    one_sitting: bool
    uses_labels: bool
    own_inner: float | None  # the method's own score on inner folds, if it has one
    trust: float  # the share of the calibration that the method lets count


def judge_calibration(
    calibration: Calibration,
    faults: np.ndarray,
    scores: Scores,
    inner: InnerScores,
    classes: list[str],
    channels: list[str],
) -> dict[str, Any]:
    """The verdict, as JSON values. `docs/models.md` lists the keys."""
    chance, size = 1 / len(classes), float(np.median(np.bincount(calibration.windows.y)))
    expected, low, high = _expectation(scores, inner, size, chance)
    problems = _problems(calibration, faults, classes, channels)
    if problems["fatal"]:
        expected, low, high = chance, min(low, chance), min(high, chance + _Z * _SCATTER)
    elif scores.own is None:
        problems["other"].append("There are too few windows to test the calibration. Record more.")
    elif holdout.balanced(scores.own) < chance + _Z * _error(scores.own, chance):
        problems["other"].append(
            "This calibration does not tell the classes apart: on windows that were held out, it is little "
            "better than chance. Check the labels and the electrodes, and record again."
            if scores.uses_labels
            else "The model is little better than chance on this calibration. Train one whose method learns "
            "from the labels, such as auto."
        )
    if scores.trust < 0.5:
        problems["other"].append(
            f"This calibration counts for only {scores.trust:.0%}, because for the sources one of this size "
            "said little about their later trials. Calibrating on more trials of each class may help."
        )
    confused = []
    if scores.own is not None:
        shares = scores.own / np.maximum(scores.own.sum(axis=1, keepdims=True), 1)
        np.fill_diagonal(shares, 0)
        pairs = sorted(zip(*np.nonzero(shares >= _CONFUSED), strict=True), key=lambda pair: -shares[pair])
        confused = [[classes[a], classes[b], round(float(shares[a, b]), 3)] for a, b in pairs[:3]]
    flagged = (faults > Fault.BLINK).mean(axis=0)
    bad = {name: "left out" for name, used in zip(channels, calibration.used, strict=False) if not used}
    for i in np.flatnonzero(flagged[: len(channels)] >= _CONFUSED):
        cause = WORDS[np.bincount(faults[:, i])[Fault.MUSCLE :].argmax() + Fault.MUSCLE]
        bad[channels[i]] = f"{cause}, flagged in {flagged[i]:.0%} of the windows"
    return {
        "expected": round(expected, 4),
        "interval": [round(low, 4), round(high, 4)],
        "chance": chance,
        "held_out": None if scores.own is None else round(holdout.balanced(scores.own), 4),
        "other_trials": scores.other_trials,
        "n_stand_ins": len(_at(inner, size)[1]) * inner.other_trials,
        "confused": confused,
        "bad_channels": bad,
        "gain_from_double": _gain(inner, size) if scores.uses_labels else 0.0,
        "uses_labels": scores.uses_labels,
        "warnings": problems["fatal"] + problems["other"],
    }


def verdict_lines(verdict: Mapping[str, Any]) -> list[str]:
    """The verdict in words, without its warnings."""
    low, high = verdict["interval"]
    lines = [
        f"Expect a balanced accuracy of {verdict['expected']:.0%} on a later recording, before smoothing "
        f"(90% interval {low:.0%} to {high:.0%}; chance is {verdict['chance']:.0%})."
    ]
    if verdict["held_out"] is not None:
        text = f"The calibration scores {verdict['held_out']:.0%} on held-out "
        if not verdict["uses_labels"]:
            text = (
                f"The model scores {verdict['held_out']:.0%} on the calibration, whose labels it did not use."
            )
        elif verdict["other_trials"]:
            text += "trials."
        elif n := verdict["n_stand_ins"]:
            text += (
                f"halves of its trials. That is optimistic: {n} source(s) with later trials show how much."
            )
        else:
            text += "halves of its trials. That is optimistic; no source has later trials to show how much."
        lines.append(text)
        confused = "; ".join(f"{a} is taken for {b} in {share:.0%}" for a, b, share in verdict["confused"])
        lines.append(f"Confused classes: {confused or 'none'}.")
    bad = "; ".join(f"{name} ({why})" for name, why in verdict["bad_channels"].items())
    return [*lines, f"Bad channels: {bad or 'none'}.", _more(verdict)]


def _more(verdict: Mapping[str, Any]) -> str:
    gain = verdict["gain_from_double"]
    if not verdict["uses_labels"]:
        return "More calibration would hardly help, as this method does not learn from its labels."
    if verdict["warnings"] and verdict["expected"] <= verdict["chance"]:
        return "More calibration of this kind would not help."
    if gain is None:
        text = "Whether more calibration would help is unknown, as no source had enough to try."
    else:
        helps = "should help" if gain >= _WORTHWHILE else "of the same trials would hardly help"
        text = f"More calibration {helps}: twice as much gave the sources {100 * gain:+.1f} points."
    if not verdict["other_trials"]:
        text += " A second trial of each class would make the expectation surer."
    return text


def _expectation(
    scores: Scores, inner: InnerScores, size: float, chance: float
) -> tuple[float, float, float]:
    """The person's lead over chance, times the share that pseudo-targets kept of theirs; and an interval."""
    first, later = (values - chance for values in _at(inner, size))
    if len(later) and scores.own_inner is not None:
        # The method's lead over the simple classifier is taken to hold inside a calibration too.
        better = scores.own_inner - chance - later.mean()
        first, later = (np.minimum(values + better, 1 - chance) for values in (first, later))
    if not inner.other_trials:
        later *= _KEPT
    prior = _PRIOR_WORTH * (1 - chance) / 2
    kept = np.clip((later.sum() + _KEPT * prior) / (np.maximum(first, 0).sum() + prior), *_KEPT_RANGE)
    squares = ((later - kept * first) ** 2).sum() + _PRIOR_WORTH * _SCATTER**2
    reach = _Z * np.sqrt(squares / (len(later) + _PRIOR_WORTH - 1))
    if scores.own is None:
        lead, reach = later.mean() if len(later) else 0.0, 1.5 * reach
    else:
        if not scores.uses_labels or (scores.other_trials and not scores.one_sitting):
            kept = _KEPT_OF_FAIR
        elif scores.other_trials:  # trials of one sitting differ, but less than recordings do
            kept = min((kept + _KEPT_OF_FAIR) / 2, _KEPT_OF_FAIR)
        lead = kept * (holdout.balanced(scores.own) - chance)
    expected = float(np.clip(chance + lead, chance, 0.99))
    return expected, max(0.0, float(expected - reach)), min(1.0, float(expected + reach))


def _at(inner: InnerScores, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-targets' scores inside a calibration of about this size, and on later windows."""
    pairs = []
    if inner.held_out is not None and inner.later is not None:
        for first, later in zip(inner.held_out, inner.later, strict=True):
            if (known := np.isfinite(first)).any():
                pairs.append(
                    [np.interp(np.log(size), np.log(SIZES)[known], s[known]) for s in (first, later)]
                )
    first, later = np.reshape(pairs, (-1, 2)).T
    return first, later


def _gain(inner: InnerScores, size: float) -> float | None:
    """The pseudo-targets' mean gain from doubling the calibration, at the tried size that is nearest."""
    if inner.later is None:
        return None
    steps = np.diff(inner.later, axis=1)
    distance = np.where(np.isfinite(steps).any(axis=0), np.abs(np.log2(np.array(SIZES[:-1]) / size)), np.inf)
    near = distance <= min(2.0, distance.min() + 1)
    return round(float(np.nanmean(steps[:, near])), 4) if near.any() else None


def _error(counts: np.ndarray, chance: float) -> float:
    """The standard error of a score at chance level."""
    return float(np.sqrt(chance * (1 - chance) / counts.sum()))


def _problems(
    calibration: Calibration, faults: np.ndarray, classes: list[str], channels: list[str]
) -> dict[str, list[str]]:
    """Warnings: those that make the model worthless, and others."""
    fatal, other = [], []
    class_of = dict(zip(calibration.windows.trial.tolist(), calibration.windows.y.tolist(), strict=True))
    for a, b in dict.fromkeys((class_of[a], class_of[b]) for a, b in calibration.twins()):
        if a == b:
            other.append(f"Two trials of {classes[a]} are identical, and count as one in the verdict.")
        else:
            fatal.append(
                f"The recordings of {classes[a]} and {classes[b]} are identical, so the model cannot tell "
                "them apart. Record each class separately."
            )
    for k, name in enumerate(classes):
        own = faults[calibration.windows.y == k]
        # A fault in one channel leaves the others to learn from.
        ruined = ((own >= Fault.MUSCLE).sum(axis=1) * 2 > calibration.used.sum()) | (own >= Fault.FLAT).any(
            axis=1
        )
        if ruined.mean() > 0.5:
            again = " Record it again." * bool((own == Fault.UNIT).any(axis=1).mean() <= 0.5)
            fatal.append(f"The recording of {name} is unusable: {Tally(channels).add(own)}{again}")
    if channels and not fatal:
        names = np.array(classes)[calibration.windows.y]
        if telling := telling_class([subject_quality(faults, names, channels)]):
            other.append(f"{telling} Flagged windows get no confidence: mend the cause, or use --without.")
    return {"fatal": fatal, "other": other}
