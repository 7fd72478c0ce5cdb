"""The plain neural baseline: train on the pooled sources, then go on training on calibration."""

from dataclasses import dataclass, replace

from raytl.methods.contract.base import Details
from raytl.methods.contract.params import Count, NonNegativeInt, Positive
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural import jda
from raytl.methods.neural.kit import supervised
from raytl.methods.neural.kit.base import PerceptronMethod, Widths
from raytl.methods.neural.kit.perceptron import Shape
from raytl.methods.neural.kit.supervised import Supervised


@dataclass(frozen=True)
class Settings:
    """FineTune's parameters with nothing left open."""

    pretrain_steps: int
    shallow: tuple[int, ...]
    deep: tuple[int, ...]
    steps: int = 200
    learning_rate: float = 1e-3
    random_state: int = 0


class FineTune(PerceptronMethod):
    """JDA's source-only network, trained further on the target's calibration windows.

    Parameters
    ----------
    steps, learning_rate : int, float
        Adam steps on the calibration windows, and their rate. Every layer is trained.
    pretrain_steps : int, optional
        Most steps on the sources.
    shallow, deep : tuples of int, optional
        Hidden widths, as in `JDA`.
    preset : {"seed", "deap"}, optional
        Take the network and its pretraining from this preset of `JDA`.
    """

    steps: NonNegativeInt = 200
    learning_rate: Positive = 1e-3
    pretrain_steps: Count | None = None
    shallow: Widths | None = None
    deep: tuple[Count, ...] | None = None

    needs = Tags(labels="required", source_windows=False)

    def _settings(self) -> tuple[Settings, Supervised]:
        """The resolved parameters, and the plan of pretraining."""
        base = jda.preset_settings(self.preset, self.n_features_in_)
        own = self._override(Settings(base.steps, base.shallow, base.deep))
        return own, replace(base.supervised, steps=own.pretrain_steps, random_state=own.random_state)

    def _fit(self) -> None:
        settings, plan = self._settings()
        self.pretrained_ = self._pretrain(Shape(settings.shallow, settings.deep), plan)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        settings, plan = self._settings()
        plan = replace(plan, steps=settings.steps, learning_rate=settings.learning_rate, patience=0)
        tuned = supervised.train(self.pretrained_.classifier, target.X, target.y, plan, self.device)
        curves = {"pretraining": self.pretrained_.curves["classification"], **tuned.curves}
        return tuned.classifier, self._details(settings, curves, tuned.steps)
