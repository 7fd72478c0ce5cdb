"""The sentences of the methods paragraph that say how signals became features."""

from collections.abc import Mapping
from typing import Any

from raytl.common.dataset import all_recorded
from raytl.report.phrases import count, listed

_FEATURES = {
    "de": "the differential entropy",
    "psd": "the power spectral density",
    "dasm": "the differential asymmetry (DASM)",
    "rasm": "the rational asymmetry (RASM)",
    "dcau": "the differential caudality (DCAU)",
}
_STATED = {"average": "an average reference", "custom": "a changed reference"}


def features_in_words(recipe: Mapping[str, Any], layout: Mapping[str, Any]) -> str:
    """What the features are, as the end of a sentence."""
    kinds = [
        "the logarithm of the power spectral density"
        if name == "psd" and recipe.get("log")
        else _FEATURES[name]
        for name in recipe["feature"].split(",")
    ]
    bands = listed([f"{name} ({low:g}-{high:g} Hz)" for name, (low, high) in recipe["bands"].items()])
    channels = count(len(layout["channels"]), "channel")
    return f"{listed(kinds)} of {channels} over {recipe['window']:g} s, in {bands}."


def preprocessing_in_words(recipe: Mapping[str, Any], people: Mapping[str, Mapping[str, list[Any]]]) -> str:
    """What was done to the signals before raytl read them, and then by the recipe."""
    said, recorded = [], all_recorded(people.values())
    stated = [_STATED.get(name, f"the reference {name}") for name in recorded.get("reference", ()) if name]
    for key, name in (("highpass", "high-pass"), ("lowpass", "low-pass")):
        if edges := sorted(filter(None, recorded.get(key, ()))):
            stated.append(f"a {name} filter at {' or '.join(f'{edge:g}' for edge in edges)} Hz")
    if stated:
        said.append(f"The files state {listed(stated)}.")
    filters = (
        ["a band-pass from {:g} to {:g} Hz".format(*recipe["bandpass"])] if recipe.get("bandpass") else []
    )
    if filters := filters + ([f"a notch at {recipe['notch']:g} Hz"] if recipe.get("notch") else []):
        said.append(f"The signals were filtered causally, with {listed(filters)}.")
    if reference := recipe.get("reference"):
        to = (
            "the average"
            if reference == "average"
            else f"the {'mean of' if reference[1:] else 'electrode'} {listed(reference)}"
        )
        said.append(f"The signals were re-referenced to {to}.")
    if n_people := sum(bool(record.get("interpolated")) for record in people.values()):
        said.append(
            f"In {count(n_people, 'subject')}, bad channels ({listed(recorded['interpolated'])}) were "
            "interpolated with spherical splines. They were found in the finished recordings, which is not "
            "causal, so a target's were instead imputed window by window."
        )
    if label := recipe.get("baseline"):
        said.append(
            f"Each trial's features and covariances were taken relative to the baseline before it ({label})."
        )
    return " ".join(said)
