"""Numbers, lists and settings as text."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from raytl.evaluation.statistics import Estimate

NONE = "\N{EN DASH}"


def percent(value: float | None, sign: str = "", digits: int = 1) -> str:
    return NONE if value is None else f"{100 * value:{sign}z.{digits}f}".replace("-", "\N{MINUS SIGN}")


def number(value: float | None) -> str:
    return NONE if value is None else f"{value:z.2f}".replace("-", "\N{MINUS SIGN}")


def interval(value: Estimate, sign: str = "") -> str:
    """A 95% interval. That of a score, which has no sign, is cut to what a score can be."""
    if value.margin is None:
        return NONE
    low, high = max(-1 if sign else 0, value.mean - value.margin), min(1, value.mean + value.margin)
    return f"{percent(low, sign)} to {percent(high, sign)}"


def p_value(p: float | None, prefix: bool = False) -> str:
    if p is None:
        return NONE
    return "p " * prefix + ("< 0.001" if p < 0.001 else "= " * prefix + f"{p:.3f}")


def count(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def setting_text(value: Any) -> str:
    """A setting in full, without the brackets and quotes of JSON."""
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {setting_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(setting_text, value)) or "none"
    return "none" if value is None else f"{value:.12g}" if isinstance(value, float) else value_text(value)


def assignments(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value_text(value)}" for name, value in settings.items())
