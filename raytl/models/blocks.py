"""Labelling a recording block by block, so that a longer one takes no more memory than its answers do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raytl.common.steps import State, apply
from raytl.common.windows import Windows
from raytl.methods.contract.personal import Personal, Session

MOST_UNLABELLED = 4096  # windows of a recording that an uncalibrated model adapts to


def answering(personal: Personal, causal: bool, used: np.ndarray) -> Callable[[Windows], Windows]:
    """The function that replaces each block by its answers, which are not smoothed yet."""
    session = Session(replace(personal, after=[]), causal, used)

    def answer(windows: Windows) -> Windows:
        answers = session.push(windows)
        return answers.with_arrays(label=answers.y)

    return answer


def smoothed(answers: Windows, personal: Personal, causal: bool, used: np.ndarray) -> Windows:
    """What one session would have said of the whole recording, from all that `answering` gave."""
    return apply(personal.after, replace(answers, y=answers.arrays["label"]), State(causal, used))


class EvenSample:
    """Keeps every window of a recording, or every second, fourth and so on if they are too many."""

    def __init__(self) -> None:
        self.start()

    def start(self, _: object = None) -> Callable[[Windows], Windows]:
        """Start afresh, and return the function that takes each block."""
        self.stride, self._n_seen, self._parts = 1, 0, list[Windows]()
        return self._take

    @property
    def windows(self) -> Windows:
        return Windows.join(self._parts)

    def _take(self, windows: Windows) -> Windows:
        numbers = self._n_seen + np.arange(len(windows))
        self._n_seen += len(windows)
        self._parts.append(windows.with_arrays(number=numbers)[numbers % self.stride == 0])
        while self._n_seen > self.stride * MOST_UNLABELLED:
            self.stride *= 2
            self._parts = [part[part.arrays["number"] % self.stride == 0] for part in self._parts]
        return windows.only().with_arrays(number=numbers)
