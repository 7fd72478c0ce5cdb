"""The points of a space that a search tries. None comes twice."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from raytl.evaluation.settings import Range, Space
from raytl.methods.registry import resolve_params

Point = dict[str, Any]

_ASKS = 10  # how often TPE may repeat itself before a point is drawn at random


class Proposals:
    """Proposes by Optuna's TPE sampler, which hears how the points scored, or at random from the grid.

    `size` is the number of points, which is infinite if a range is continuous.
    """

    def __init__(self, method: str, space: Space, seed: int, n_random: int) -> None:
        import optuna

        self._method, self._space, self._rng = method, space, np.random.default_rng(seed)
        self._axes = {name: self._axis(name, values) for name, values in space.items()}
        self.size = math.prod(len(axis) or math.inf for axis in self._axes.values())
        self._tried: set[str] = set()
        self._asked: dict[str, int] = {}  # Optuna's numbers
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=n_random)
        self._study = optuna.create_study(direction="maximize", sampler=sampler)

    def exclude(self, point: Point) -> bool:
        """Never propose this point. Return whether it lies on the grid."""
        on_grid = point.keys() == self._axes.keys() and all(
            point[name] in axis for name, axis in self._axes.items()
        )
        if on_grid or self.size == math.inf:
            self._is_new(point)
        return on_grid

    def draw(self) -> Point | None:
        """A random new point of the grid; None if it has none left, or if there is no grid."""
        while len(self._tried) < self.size < math.inf:
            point = {name: axis[int(self._rng.integers(len(axis)))] for name, axis in self._axes.items()}
            if self._is_new(point):
                return point
        return None

    def ask(self) -> Point | None:
        """A promising new point; None if none can be found."""
        from optuna.trial import TrialState

        for attempt in range(_ASKS + 1):
            if attempt == _ASKS:
                if (drawn := self.draw()) is None:
                    break
                self._study.enqueue_trial(drawn)
            trial = self._study.ask()
            point = {name: self._suggest(trial, name, values) for name, values in self._space.items()}
            if self._is_new(point) or attempt == _ASKS:
                self._asked[self._key(point)] = trial.number
                return point
            self._study.tell(trial, state=TrialState.FAIL)  # which TPE ignores
        return None

    def tell(self, point: Point, status: str, score: float) -> None:
        """Tell TPE how a point ended. One that did not come from `ask` is ignored."""
        from optuna.trial import TrialState

        if (number := self._asked.get(self._key(point))) is not None:
            state = {"complete": TrialState.COMPLETE, "stopped": TrialState.PRUNED}.get(status)
            self._study.tell(number, score if status == "complete" else None, state or TrialState.FAIL)

    def _key(self, point: Point) -> str:
        return json.dumps(resolve_params(self._method, point), sort_keys=True)

    def _is_new(self, point: Point) -> bool:
        before = len(self._tried)
        self._tried.add(self._key(point))
        return len(self._tried) > before

    def _takes_integers(self, name: str, values: Range) -> bool:
        return isinstance(resolve_params(self._method, {name: values.high})[name], int)

    def _axis(self, name: str, values: Range | list[Any]) -> Sequence[Any]:
        """A parameter's values on the grid; none for a range that is continuous, or as good as."""
        if not isinstance(values, Range):
            return list({self._key({name: value}): value for value in values}.values())
        if self._takes_integers(name, values):
            return range(int(values.low), int(values.high) + 1, _whole_step(values))
        if values.low == values.high:
            return [values.low]
        if not values.step or (n := (values.high - values.low) / values.step) > 1e6:
            return []
        return [_on_step(values, values.low + i * values.step) for i in range(int(n + 1e-9) + 1)]

    def _suggest(self, trial: Any, name: str, values: Range | list[Any]) -> Any:
        axis = self._axes[name]
        if not isinstance(values, Range):
            return trial.suggest_categorical(name, axis)
        if isinstance(axis, range):
            return trial.suggest_int(name, axis[0], axis[-1], step=axis.step, log=values.log)
        value = trial.suggest_float(
            name, values.low, axis[-1] if axis else values.high, step=values.step, log=values.log
        )
        if values.step:
            return _on_step(values, value)
        return min(max(float(f"{value:.4g}"), values.low), values.high)


def _whole_step(values: Range) -> int:
    return max(1, int(values.step or 1))


def _on_step(values: Range, value: float) -> float:
    """The nearest value of a range with a step, less the rounding error: 0.6, not 0.6000000000000001."""
    assert values.step
    exact = values.low + round((value - values.low) / values.step) * values.step
    return round(exact, 9 - math.floor(math.log10(values.step)))
