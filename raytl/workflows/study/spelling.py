"""Settings as people type them, brought to the one spelling that the schema takes."""

import re
from typing import Any

from raytl.errors import InputError
from raytl.features.recipe import SEED_BANDS
from raytl.methods.registry import METHODS

_NAMED = {
    "methods",
    "params",
    "space",
    "bands",
    "accuracy",
    "auc",
    "notes",
    "fixed",
    "variants",
    "class_names",
}  # their keys are the user's names
_LISTS = {
    "subjects",
    "sessions",
    "channels",
    "bands",
    "events",
    "ignore_columns",
    "targets",
    "sources",
    "exclude",
    "seeds",
    "holdout",
    "vary",
    "against",
    "methods",
}
_WORDS = {"protocol", "feature", "rating", "space", "metric"}  # their values are fixed words
_TEXT = {"title", "path", "out", "pattern", "source", "stricter", "label", "source_store"}


def tidy(value: Any, key: str = "", named: bool = False, parent: str = "") -> Any:
    """Forgive letter case, stray spaces, decimal commas, and lists written as `a, b` or `a; b`.

    `key` is the one that `value` stands under; it is `named` if the user chose it.
    """
    edges = key == "bands" and parent == "features"  # elsewhere, bands are chosen by name
    if edges and isinstance(value, dict):
        value = {k: parse_edges(v, f"band {k}") if isinstance(v, str) else v for k, v in value.items()}
    if isinstance(value, dict):
        own = key in _NAMED and not named
        keys = {
            k: method_name(str(k)) if own else str(k).strip().lower().replace("-", "_").replace(" ", "_")
            for k in value
        }
        return {keys[k]: tidy(item, keys[k], own, key) for k, item in value.items()}
    rule = "" if named else key
    if rule in ("bandpass", "signal_band") and isinstance(value, str):
        return parse_edges(value, rule)
    if edges and isinstance(value, str | list):
        return parse_bands(re.split("[,;]", value) if isinstance(value, str) else list(map(str, value)))
    if rule == "events" and str(value).strip().lower() == "all":
        return []
    if rule in _LISTS and isinstance(value, str | int) and str(value).lower() != "common":
        value = [part for part in re.split("[,;]", str(value)) if part.strip()]
    if isinstance(value, list):
        return [tidy(item, rule) if isinstance(item, dict | list) else _scalar(item, rule) for item in value]
    return _scalar(value, rule)


def method_name(text: str) -> str:
    """A built-in method's name in any letter case, or any other name as it is."""
    return text.strip().lower() if text.strip().lower() in METHODS else text.strip()


def parse_bands(items: list[str]) -> dict[str, tuple[float, float]]:
    """Bands written as `alpha`, `alpha=8-13` or `8-13`."""
    bands: dict[str, tuple[float, float]] = {}
    for item in items:
        name, _, edges = (part.strip() for part in item.replace(":", "=").rpartition("="))
        usual = not name and edges.lower() in SEED_BANDS
        if (name := name or edges.lower()) in bands:
            raise InputError(f"bands names {name} twice. Give each band a name of its own.")
        bands[name] = (
            SEED_BANDS[name]
            if usual
            else parse_edges(edges, f"bands (or name one of {', '.join(SEED_BANDS)})")
        )
    return bands


def parse_edges(text: str, setting: str) -> tuple[float, float]:
    """A frequency range, from text such as `8-13`."""
    if not (match := re.fullmatch(r"\s*(\d*\.?\d+)\s*[-,: ]\s*(\d*\.?\d+)\s*", text)):
        raise InputError(f"{text!r} is no frequency range. Write LOW-HIGH in Hz, as in 8-13, for {setting}.")
    return float(match[1]), float(match[2])


def _scalar(value: Any, key: str) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip()
    if key in _WORDS or (key == "channels" and text.lower() == "common"):
        return text.lower()
    if key in ("method", "methods", "against"):
        return method_name(text)
    # 1,500 could be one and a half or fifteen hundred, so it stays text, and the schema refuses it.
    if (
        key not in _TEXT
        and re.fullmatch(r"-?\d+,\d+", text)
        and not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text)
    ):
        return float(text.replace(",", "."))
    return text
