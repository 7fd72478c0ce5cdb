"""Classifiers that transfer nothing: what a transfer method has to beat."""

from raytl.methods.contract.base import Details, Method
from raytl.methods.contract.params import Positive, Seed, Standardize
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.solvers.svm import fit_calibration, pooled_svm


class _PlainSVM(Method):
    def __init__(
        self, *, C: Positive | None = None, standardize: Standardize = "none", random_state: Seed = 0
    ) -> None:
        self.C = C
        self.standardize = standardize
        self.random_state = random_state


class Pooled(_PlainSVM):
    """One linear SVM for all source windows, applied to the target as it is.

    Parameters
    ----------
    C : float, optional
        The SVM's cost of errors. By default, held-out sources choose it.
    """

    needs = Tags(source_windows=False)

    def _fit(self) -> None:
        self.svm_ = pooled_svm(self.sources_, self.C)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        summary = f"One linear SVM was trained on {len(self.sources_)} sources, and not adapted."
        return self.svm_, {"settings": {"C": self.svm_.C}, "summary": summary}


class CalibrationOnly(_PlainSVM):
    """A linear SVM for the target's calibration windows, which ignores the sources.

    Parameters
    ----------
    C : float, optional
        The SVM's cost of errors. By default, one over the features' mean variance.
    """

    needs = Tags(labels="required", source_windows=False)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        svm = fit_calibration(target, self.sources_.n_classes, self.C)
        summary = f"A linear SVM was trained on the {len(target.y)} calibration windows alone."
        return svm, {"settings": {"C": svm.C}, "summary": summary}
