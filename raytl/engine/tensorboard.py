"""What TensorBoard shows of a search: each trial's row of HParams, its scores and its training curves."""

import math
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from ray.tune.logger import TBXLoggerCallback

from raytl.storage.files import Location

CURVES = "curves"  # the key of a result that holds them, which other loggers never see

_PREFIX = "ray/tune/"


def viewing_command(logs: Location) -> str:
    """The command that shows these logs. TensorBoard alone cannot read S3."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    if not logs.url.startswith("s3://"):
        return join(["tensorboard", "--logdir", logs.url])
    copy = "logs-" + re.sub(r"\W+", "-", logs.url.removeprefix("s3://"))
    return f"{join(['aws', 's3', 'sync', '--delete', logs.url, copy])} && tensorboard --logdir {copy}"


class TensorBoard(TBXLoggerCallback):
    """Takes the place of Tune's logger, which would bury the scores under timers, and show no status."""

    def __init__(self, metric: str, space: Mapping[str, Any]) -> None:
        """`space` has each parameter's list of values, or anything else for a range of numbers."""
        _import_tensorboard()
        super().__init__()
        self._metric = metric
        self._examples = {  # which give the columns their types
            name: next((x for x in values if x is not None), "") if isinstance(values, list) else 0.0
            for name, values in space.items()
        }

    def log_trial_result(self, iteration: int, trial: Any, result: dict[str, Any]) -> None:
        if trial not in self._trial_writer:
            self.log_trial_start(trial)
        writer = self._trial_writer[trial]
        for name in (self._metric, "folds", "fold_score", "running_mean", "training_steps"):
            if not math.isnan(value := result.get(name, math.nan)):
                writer.add_scalar(_PREFIX + name, value, result["training_iteration"])
        for name, curve in result.pop(CURVES).items():
            tag = "/".join(re.sub(r"[^\w.-]+", "_", part) for part in (name, result["fold"]))
            for percent, value in by_percent(curve):
                writer.add_scalar(tag, value, percent)
        writer.flush()

    def log_trial_end(self, trial: Any, failed: bool = False) -> None:
        from tensorboardX.summary import hparams

        if (writer := self._trial_writer.pop(trial, None)) is None:
            return
        self._trial_result.pop(trial)
        status = "failed" if failed else trial.last_result["status"]
        _, start, end = hparams({"status": status, **trial.config}, {})
        # TensorBoard takes its columns from any one trial, so each names them all.
        metrics = dict.fromkeys([_PREFIX + self._metric, _PREFIX + "folds"])
        experiment, *_ = hparams({"status": status, **self._examples}, metrics)
        for summary in (experiment, start, end):
            writer.file_writer.add_summary(summary)
        writer.close()


def by_percent(curve: np.ndarray) -> list[tuple[int, float]]:
    """A curve as at most 100 means, each at the percentage of the training that it completes."""
    parts = np.array_split(curve, n := min(100, len(curve)))
    return [(round(100 * (i + 1) / n), float(part.mean())) for i, part in enumerate(parts)]


def _import_tensorboard() -> None:
    """tensorboardX would spend two seconds on importing torch, for the sake of a type annotation."""
    if "torch" not in sys.modules:
        sys.modules["torch"] = None  # type: ignore[assignment]
        try:
            import tensorboardX  # noqa: F401
        finally:
            del sys.modules["torch"]
