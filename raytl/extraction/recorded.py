"""What files say was done to their signal before raytl read it, and where two such accounts differ."""

from collections.abc import Mapping, Sequence
from typing import Any

from raytl.features.recipe import Recipe
from raytl.readers.base import Header

Recorded = Mapping[str, Sequence[Any]]  # see `SubjectFeatures.recorded`

_REFERENCES = {"": "no stated reference", "average": "an average reference", "custom": "a changed reference"}
_FILTERS = {"highpass": "high-pass filter", "lowpass": "low-pass filter"}


def recorded_in(header: Header) -> dict[str, list[Any]]:
    """One file's account."""
    edges = {name: [edge and float(f"{edge:.4g}")] for name in _FILTERS for edge in [getattr(header, name)]}
    return {"reference": [header.reference], **edges}


UNSTATED = recorded_in(Header((), ()))  # an array's or a live stream's


def described(record: Recorded, recipe: Recipe) -> dict[str, list[str]]:
    """The distinct answers in words, as far as they can change this recipe's features."""
    edges = [edge for band in recipe.bands.values() for edge in band]
    low, high = min(edges), max(edges)
    matters = {"highpass": lambda edge: edge >= low / 2, "lowpass": lambda edge: edge <= 1.25 * high}
    stated = () if recipe.reference else record.get("reference", ())
    found = {"reference": [_REFERENCES.get(name, f"the reference {name}") for name in stated]}
    for name, words in _FILTERS.items():
        found[name] = [
            f"a {words} at {edge:g} Hz"
            if edge and matters[name](edge)
            else f"no stated {words} near the bands"
            for edge in record.get(name, ())
        ]
    return {name: list(dict.fromkeys(answers)) for name, answers in found.items() if answers}


def mismatch(name: str, new: Recorded, whose: str, known: Recorded, recipe: Recipe) -> str | None:
    """A warning, if the recording of this name was preprocessed as none of the `known` ones was."""
    now, before = described(new, recipe), described(known, recipe)
    kinds = [kind for kind in now if kind in before and set(now[kind]) - set(before[kind])]
    if not kinds:
        return None
    has, had = (" and ".join(" or ".join(account[kind]) for kind in kinds) for account in (now, before))
    return f"{name} has {has}, but {whose} had {had}. {_advice(kinds)}"


def disagreement(people: Mapping[str, Recorded], recipe: Recipe) -> str | None:
    """A warning, if these subjects' recordings were not all preprocessed alike."""
    who: dict[str, dict[str, list[str]]] = {}
    for subject, record in people.items():
        for kind, answers in described(record, recipe).items():
            for answer in answers:
                who.setdefault(kind, {}).setdefault(answer, []).append(subject)
    if not (kinds := [kind for kind in who if len(who[kind]) > 1]):
        return None
    found = [
        f"{answer} (subject {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)})"
        for kind in kinds
        for answer, names in who[kind].items()
    ]
    return f"The recordings differ in their preprocessing. They have {'; '.join(found)}. {_advice(kinds)}"


def _advice(kinds: Sequence[str]) -> str:
    advice = "That shifts the features, so preprocess all recordings alike"
    return (
        advice + ", or extract with --reference, which raytl applies to each" * ("reference" in kinds) + "."
    )
