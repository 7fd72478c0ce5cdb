"""Watching a training run: its curves, its early stop, and its breaking down."""

from collections.abc import Sequence

import numpy as np
import torch

from raytl.errors import TrainingError
from raytl.methods.neural.base import Curves
from raytl.methods.neural.training import devices

CHECK_EVERY = 50
CURVE_POINTS = 200


def require_finite(values: np.ndarray, what: str, when: str) -> None:
    if not np.isfinite(values).all():
        raise TrainingError(
            f"{what} became NaN or infinite {when} of training. Lower learning_rate, and look for extreme "
            "values in the features: band powers, for one, need a logarithm."
        )


class Progress:
    """Collects each step's losses, and reads them off the device only every `CHECK_EVERY` steps."""

    def __init__(self, names: Sequence[str], patience: int = 0, watched: Sequence[str] = ()) -> None:
        self.steps = 0
        self._names, self._patience = names, patience
        self._watched = [name in watched for name in names]
        self._pending: list[torch.Tensor] = []
        self._blocks: list[np.ndarray] = []
        self._best, self._stale = np.inf, 0

    def record(self, *losses: torch.Tensor) -> bool:
        """Note one step. True means that the sum of the watched losses has stopped falling."""
        self._pending += losses
        self.steps += 1
        if self.steps % CHECK_EVERY:
            return False
        self._read()
        level = self._blocks[-1][:, self._watched].sum(axis=1).mean()
        self._best, self._stale = (level, 0) if level < self._best else (self._best, self._stale + 1)
        return 0 < self._patience <= self._stale

    def _read(self) -> None:
        block = devices.fetch(torch.stack(self._pending)).astype(np.float64).reshape(-1, len(self._names))
        for name, values in zip(self._names, block.T, strict=True):
            require_finite(values, f"The loss {name!r}", f"by step {self.steps}")
        self._blocks.append(block)
        self._pending = []

    def curves(self) -> Curves:
        """Each loss, averaged over at most `CURVE_POINTS` consecutive stretches of steps."""
        if self._pending:
            self._read()
        if not self.steps:
            return {}
        stretches = np.array_split(np.concatenate(self._blocks), min(self.steps, CURVE_POINTS))
        means = np.stack([stretch.mean(axis=0) for stretch in stretches], axis=1)
        return dict(zip(self._names, means, strict=True))
