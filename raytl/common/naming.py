"""Names of subjects, sessions, trials, labels and channels: their order, and a list of them in a message."""

import re
from collections.abc import Sequence


def natural_key(name: object) -> tuple[list[tuple[int, int, str]], str]:
    """Sort key under which 2 comes before 10, s2 before s10, and -1 before 0."""
    text = str(name)
    if re.fullmatch(r"-[0-9]+", text):
        return [(0, int(text), "")], text
    parts = re.findall(r"([0-9]+)|([^0-9]+)", text.casefold())
    return [(0, int(digits), "") if digits else (1, 0, other) for digits, other in parts], text


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message."""
    shown = ", ".join(name if len(name) <= 70 else f"{name[:20]}...{name[-45:]}" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "") or "none"
