"""What a search found, and whether it helped."""

from collections.abc import Mapping
from typing import Any

_METRIC_NAMES = {"balanced_accuracy": "balanced accuracy", "macro_f1": "macro F1", "auc": "AUC"}


def metric_name(result: Mapping[str, Any]) -> str:
    """What a search's scores measure."""
    return _METRIC_NAMES.get(result["metric"], result["metric"].replace("_", " "))


def parameters(result: Mapping[str, Any]) -> list[str]:
    """The names of the searched parameters."""
    return list(dict.fromkeys(name for trial in result["trials"][::-1] for name in trial["params"]))


def ranked(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The complete trials, the highest score first."""
    return sorted((t for t in result["trials"] if t["status"] == "complete"), key=lambda t: -t["score"])


def role(result: Mapping[str, Any], trial: Mapping[str, Any]) -> str:
    """Whether a trial has the defaults, and whether it was chosen."""
    roles = {
        "defaults": result["defaults"] and not trial["number"],
        "chosen": trial["number"] == result["chosen"],
    }
    return ", ".join(name for name, holds in roles.items() if holds)


def headline(result: Mapping[str, Any]) -> str:
    """What a search chose."""
    if not result["defaults"]:
        return f"Trial {result['chosen']} scores highest."
    if not result["chosen"]:
        return "The defaults are kept."
    return f"Trial {result['chosen']} {'beats' if result['gain'] else 'replaces'} the defaults."


def gain_text(result: Mapping[str, Any]) -> str:
    """The gain over the defaults, with its interval, on which that choice rests."""
    first, gain = result["trials"][0], result["gain"]
    if not result["defaults"]:
        return "The defaults were not scored, so it is unknown whether the search helped."
    if first["status"] == "failed":
        return "Training broke down with the defaults."
    usual = f"The defaults score {100 * first['score']:.1f}"
    if gain is None:
        return f"{usual}, and no other trial ran to the end."
    mean, margin = 100 * gain["mean"], gain["margin"]
    rival = f"{100 * result['trials'][gain['trial']]['score']:.1f}"
    said = (
        f"{usual}, and the best other trial, {gain['trial']}, scores {rival}: a gain of {mean:+z.1f} points"
    )
    if margin is None:
        return f"{said}. One pseudo-target gives no interval, so no gain can count."
    ends = max(gain["mean"] - margin, -first["score"]), min(gain["mean"] + margin, 1 - first["score"])
    interval = " to ".join(f"{100 * end:+z.1f}" for end in ends)  # cut to what a gain can be
    noise = ", which may be noise" * (mean > 0 and not result["chosen"])
    basis = f"over {gain['n']} pseudo-targets, corrected for {len(result['trials']) - 1} other trial(s)"
    return f"{said}{noise}. Its 95% interval is {interval}, {basis}."


def cautions(result: Mapping[str, Any]) -> list[str]:
    """What a reader has to know before quoting a search's scores."""
    notes = [
        "Optimistically biased: the best trial was picked on these scores. Test it on held-out subjects, "
        "or search in every fold with --nested."
    ]
    if marks := ", ".join(result["marks"]):
        notes.append(f"Marked {marks}: such scores are higher than those that a new person gets.")
    if result["out_of_time"]:
        notes.append("Out of time: the time budget ended the search. With a longer one, it goes on.")
    return notes
