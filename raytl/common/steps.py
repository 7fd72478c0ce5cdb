"""The steps that a personal model stores, and that its windows pass through in order."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from raytl.common.windows import Windows


@dataclass(frozen=True)
class State:
    """What the steps know of one recording or stream, beside its windows."""

    causal: bool = False  # windows come in order, and none may be labelled with the help of a later one
    used: np.ndarray | None = None  # a mask of the channels that count, if not those of the calibration
    memory: dict[int, Any] = field(default_factory=dict)  # what a step keeps between calls, under its `id`


class Step(Protocol):
    """A `stored` dataclass that changes windows' arrays, and keeps their number and order."""

    def __call__(self, windows: Windows, state: State) -> Windows: ...


def apply(steps: Iterable[Step], windows: Windows, state: State | None = None) -> Windows:
    """Pass the windows through the steps."""
    state = state or State()
    for step in steps:
        windows = step(windows, state)
    return windows


def informative(windows: Windows) -> np.ndarray:
    """A mask of the windows that the quality monitor has not marked "blank". Only these enter a memory."""
    return ~windows.arrays["blank"] if "blank" in windows.arrays else np.ones(len(windows), bool)
