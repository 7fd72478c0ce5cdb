"""The one way from a person's calibration to their model, for folds, `Calibrated` and saved models."""

from dataclasses import replace

from raytl.common.steps import Step, apply, informative
from raytl.common.windows import Windows
from raytl.features.quality.screening import Screened
from raytl.features.smoothing import smoothing_steps
from raytl.methods.contract.base import Method
from raytl.methods.contract.personal import Personal
from raytl.methods.contract.sampling import blind_order


def calibrate(
    method: Method, calibration: Screened, unlabelled: Windows | None = None, smooth: str = "none"
) -> Personal:
    """Adapt a fitted method. Without `unlabelled` windows, the calibration's own serve as such."""
    personal = method.adapt_windows(*target_windows(method, calibration, unlabelled, smooth))
    steps = [*_first_steps(calibration, smooth), *personal.steps]
    return replace(personal, steps=steps, after=smoothing_steps(smooth).after)


def target_windows(
    method: Method, calibration: Screened, unlabelled: Windows | None, smooth: str
) -> tuple[Windows, Windows]:
    """The labelled and the unlabelled windows that the method is offered: repaired, and smoothed apart."""
    labelled = pool = apply(smoothing_steps(smooth).before, calibration.repaired())
    if not method.tags.unlabelled:
        return labelled, labelled
    if unlabelled is not None and len(unlabelled):
        pool = apply(_first_steps(calibration, smooth), unlabelled)
        pool = pool[told] if (told := informative(pool)).any() else pool
    pool = pool.only(*method.tags.inputs)
    return labelled, pool[blind_order(pool.X, method.tags.run_length)]


def _first_steps(calibration: Screened, smooth: str) -> list[Step]:
    return [*filter(None, [calibration.monitor]), *smoothing_steps(smooth).before]
