"""Scores that stand beside a fold's own: the control for drift, shorter calibrations, and importance."""

import logging
from dataclasses import replace
from statistics import fmean
from typing import Any

from raytl.common.windows import Windows
from raytl.evaluation.checks import why_unscorable
from raytl.evaluation.fold import answers_of, run_fold, set_up
from raytl.evaluation.importance import importance
from raytl.evaluation.metrics import score
from raytl.evaluation.protocols import Fold
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.evaluation.workspace import Workspace, class_indices
from raytl.methods.contract.calibration import calibrate
from raytl.storage.records import DamagedError

log = logging.getLogger(__name__)

_SHARES = (1 / 8, 1 / 4, 1 / 2)  # of the calibration, for the curve


def lacking(settings: Evaluation, scores: dict[str, Any]) -> list[str]:
    """Which of "control", "curve" and "importance" a fold should have beside these scores, and has not."""
    wanted = {
        "control": settings.control and scores["split"] == "within-trial" and scores["uses_calibration"],
        "curve": settings.curve,
        "importance": settings.importance,
    }
    return [name for name, needed in wanted.items() if needed and name not in scores]


def side_scores(
    settings: Evaluation,
    workspace: Workspace,
    spec: MethodSpec,
    seed: int,
    fold: Fold,
    scores: dict[str, Any],
) -> dict[str, Any]:
    """Compute what is `lacking`."""
    found: dict[str, Any] = {}
    if "control" in (wanted := lacking(settings, scores)):
        found["control"] = _control(workspace, spec, seed, fold)
    if "curve" in wanted:
        points = (
            _attempt(workspace, spec, seed, fold, share) if scores["uses_calibration"] else None
            for share in _SHARES
        )
        keys = ("n_calibration", "calibration_seconds", "balanced_accuracy")
        found["curve"] = [point and [point[key] for key in keys] for point in (*points, scores)]
    if "importance" in wanted:
        each = [_importance(part, spec, seed, fold) for part in workspace.parts(fold.target)]
        found["importance"] = {
            kind: {name: fmean(part[kind][name] for part in each) for name in names}
            for kind, names in each[0].items()
        }
    return found


def _importance(workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold) -> dict[str, dict[str, float]]:
    """The fold's model is fitted once more, so that a finished run can be asked for this."""
    ready, design, classes = set_up(workspace, spec, seed, fold), workspace.design, workspace.store.classes
    personal = calibrate(ready.method, ready.calibration, ready.unlabelled, ready.smooth)
    scored = ready.truth.arrays["row"] >= 0
    y = class_indices(ready.truth.y[scored], classes)

    def scored_on(test: Windows) -> float:
        said = answers_of(personal, test, classes, design.live)[scored]
        return score(y, said.y, said.arrays["proba"])["balanced_accuracy"] or 0.0

    return importance(scored_on, ready.test, workspace.store.layout, workspace.recipe, seed)


def _control(workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold) -> float | None:
    """The same procedure where the classes are two halves of one trial, so that only time parts them."""
    n = workspace.design.calibration
    while n:  # half a trial may be too short for the whole calibration
        halved = replace(
            workspace, halved=True, design=workspace.design.model_copy(update={"calibration": n})
        )
        if 2 * n <= halved.trials(fold.target)[0].n_windows and not why_unscorable(halved, fold, True):
            scores = _attempt(halved, spec, seed, fold)
            return scores["balanced_accuracy"] if scores else None
        n //= 2
    return None


def _attempt(
    workspace: Workspace, spec: MethodSpec, seed: int, fold: Fold, share: float = 1.0
) -> dict[str, Any] | None:
    """A method that cannot cope with so little data must not lose the score that was asked for."""
    try:
        return dict(run_fold(workspace, spec, seed, fold, share=share)["scores"])
    except (DamagedError, OSError):
        raise
    except Exception as error:
        what = "control" if workspace.halved else "point on the calibration curve"
        log.warning("%s has no %s for subject %s: %s", spec.name, what, fold.target.subject, error)
        return None
