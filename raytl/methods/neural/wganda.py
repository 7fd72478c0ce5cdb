"""Wasserstein GAN domain adaptation (Luo, Zhang, Zheng and Lu, 2018)."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from raytl.methods.contract.base import Details
from raytl.methods.contract.params import (
    Count,
    NonNegative,
    NonNegativeInt,
    Positive,
    checked,
)
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, Tensor, send, torch, training
from raytl.methods.neural.kit.base import WEIGHT_DECAY, PerceptronMethod, Preset, Widths, layer_width
from raytl.methods.neural.kit.loop import Loop, adam, descend
from raytl.methods.neural.kit.losses import (
    mean_squared_distance,
    mmd,
)
from raytl.methods.neural.kit.perceptron import Classifier, Layers, Shape, Trained
from raytl.methods.neural.kit.sampling import stream
from raytl.methods.neural.kit.supervised import Supervised

MAPPED_AT_ONCE = 1024
RMSPROP = (0.0, 0.99)  # Adam without momentum is RMSProp with a bias-corrected mean square


@dataclass(frozen=True)
class Settings:
    """WGANDA's parameters with nothing left open. The values here are those of the SEED preset."""

    lam: float = 10.0
    n_critic: int = 20
    steps: int = 1000
    patience: int = 0
    pretrain_steps: int = 2000
    generator: tuple[int, ...] = (512, 512, 512)
    critic: tuple[int, ...] = (512, 512, 512)
    classifier: tuple[int, ...] = (64,)
    batch_size: int = 256
    learning_rate: float = 1e-4
    critic_learning_rate: float = 1e-4
    weight_decay: float = 0.0
    snapshots: int = 0
    random_state: int = 0

    @property
    def pretraining(self) -> Supervised:
        return Supervised(self.pretrain_steps, self.batch_size, 1e-3, self.weight_decay, self.random_state)

    def shape(self, n_features: int) -> Shape:
        return Shape((*self.generator, n_features), self.classifier, rectified=False)


def preset_settings(preset: Preset, n_features: int) -> Settings:
    if preset == "seed":
        return Settings()
    if preset == "deap":
        return Settings(generator=(256, 256, 256), critic=(256, 256, 256))
    return Settings(
        n_critic=5,
        steps=200,
        pretrain_steps=1000,
        generator=(layer_width(n_features),),
        critic=(64, 64),
        batch_size=64,
        critic_learning_rate=1e-3,
        weight_decay=WEIGHT_DECAY,
    )


class WGANDA(PerceptronMethod):
    """Train a generator and classifier on the sources, then fit a copy of the generator to the target.

    The copy learns to map the target's unlabelled windows to where a Wasserstein critic cannot tell
    them from the mapped sources.

    Parameters
    ----------
    lam : float
        Weight of the critic's gradient penalty.
    n_critic : int, optional
        Critic steps before each generator step.
    steps : int, optional
        Most generator steps. 0 gives the pretrained network without adaptation.
    patience : int
        Stop once the critic's distance is past its peak and has reached no new low for this many checks,
        50 steps apart. With 0, all `steps` are taken.
    pretrain_steps : int, optional
        Adam steps on the sources.
    generator, critic, classifier : tuples of int, optional
        Hidden widths. The generator's output is as wide as its input.
    batch_size : int, optional
        Windows of each side per step.
    learning_rate, critic_learning_rate : float, optional
        RMSProp's rates for the target generator and for the critic.
    weight_decay : float, optional
        The L2 penalty of pretraining.
    snapshots : int
        Also keep the classifier as it was before training and at about this many evenly spaced steps,
        so that a scorer can draw accuracy over training afterwards.
    preset : {"seed", "deap"}, optional
        The paper's values for every parameter left at None. Without it they suit the input's width.
    """

    lam: NonNegative = 10.0
    n_critic: Count | None = None
    steps: NonNegativeInt | None = None
    patience: NonNegativeInt = 0
    pretrain_steps: Count | None = None
    generator: tuple[Count, ...] | None = None
    critic: Widths | None = None
    classifier: tuple[Count, ...] | None = None
    batch_size: Count | None = None
    learning_rate: Positive | None = None
    critic_learning_rate: Positive | None = None
    weight_decay: NonNegative | None = None
    snapshots: NonNegativeInt = 0

    @property
    def needs(self) -> Tags:
        adapts = checked(type(self), "steps", self.steps) != 0
        return Tags(unlabelled="required") if adapts else Tags(source_windows=False)

    def _settings(self) -> Settings:
        return self._override(preset_settings(self.preset, self.n_features_in_))

    def _fit(self) -> None:
        settings = self._settings()
        self.pretrained_ = self._pretrain(settings.shape(self.n_features_in_), settings.pretraining)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        settings, start = self._settings(), self.pretrained_.classifier
        curves = {"pretraining": self.pretrained_.curves["classification"]}
        if not settings.steps:
            return start, self._details(settings, curves, 0)
        trained = train(start, self.sources_.pooled()[0], target.unlabelled, settings, self.device)
        details = self._details(settings, curves | trained.curves, trained.steps)
        return trained.classifier, details | ({"snapshots": trained.snapshots} if trained.snapshots else {})


@dataclass(frozen=True)
class Adapted(Trained):
    """The end of adversarial training, with the classifiers on the way under their numbers of steps."""

    snapshots: dict[str, Classifier]


def train(start: Classifier, X: np.ndarray, unlabelled: np.ndarray, s: Settings, device_name: str) -> Adapted:
    """Lines 2 to 8 of the paper's algorithm: train a copy of the source generator against a critic."""
    with training(device_name, s.random_state) as device:
        generator = start.encoder.module(device)
        critic = Layers.untrained([X.shape[1], *s.critic, 1], stream(s.random_state, "adversary")).module(
            device
        )
        generator_optimiser = adam([generator], s.learning_rate, betas=RMSPROP)
        critic_optimiser = adam([critic], s.critic_learning_rate, betas=RMSPROP)

        @torch.no_grad()
        def mapped(windows: Tensor) -> Tensor:
            return torch.cat([generator(part) for part in windows.split(MAPPED_AT_ONCE)])

        def present() -> Classifier:
            return replace(start, encoder=Layers.of(generator), source_encoder=start.encoder)

        sources = mapped(send(start.scaled(X), device))  # the source generator is frozen
        target, spread = send(start.scaled(unlabelled), device), mean_squared_distance(sources)

        # The distance rises while the critic learns, and means something only after that.
        loop = Loop(s.steps, s.patience, watched=["critic distance"], rises_first=True)
        rng, snapshots = stream(s.random_state, "rows"), {}
        for step in loop:
            if s.snapshots and step % ceil(s.steps / s.snapshots) == 0:
                snapshots[str(step)] = present()
            source_rows, target_rows, mixes = draw(len(X), len(unlabelled), s, rng)
            # The target generator stands still while the critic trains, so map each window once.
            needed, places = np.unique(target_rows[:-1].ravel(), return_inverse=True)
            fakes = mapped(target.index_select(0, send(needed, device)))
            per_step = (send(part, device) for part in (source_rows, places.reshape(s.n_critic, -1), mixes))
            for real_rows, fake_rows, mix in zip(*per_step, strict=True):
                real, fake = sources.index_select(0, real_rows), fakes.index_select(0, fake_rows)
                distance, penalty = critic_terms(critic, real, fake, mix)
                descend(critic_optimiser, s.lam * penalty - distance)  # equation 10
            generated = generator(target.index_select(0, send(target_rows[-1], device)))
            descend(generator_optimiser, -critic(generated).mean())  # equation 11
            loop.record(
                {"critic distance": distance, "gradient penalty": penalty, "mmd": mmd(real, fake, spread)}
            )

    curves, last = loop.curves(), present()
    return Adapted(last, curves, loop.steps, snapshots | {str(loop.steps): last} if s.snapshots else {})


def critic_terms(critic: Module, real: Tensor, fake: Tensor, mix: Tensor) -> tuple[Tensor, Tensor]:
    """The two terms of equation 10: the critic's distance, and its gradient penalty."""
    mixed = torch.lerp(fake, real, mix).requires_grad_()  # equation 9
    (steepest,) = torch.autograd.grad(critic(mixed).sum(), mixed, create_graph=True)
    on_real, on_fake = critic(torch.cat([real, fake])).chunk(2)
    return (on_real - on_fake).mean(), (torch.linalg.vector_norm(steepest, dim=1) - 1).square().mean()


def draw(
    n_source: int, n_target: int, s: Settings, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One round's source rows, target rows (the last batch is the generator's) and mixing weights."""
    source_rows = rng.integers(n_source, size=(s.n_critic, s.batch_size))
    target_rows = rng.integers(n_target, size=(s.n_critic + 1, s.batch_size))
    return source_rows, target_rows, rng.random((s.n_critic, s.batch_size, 1))
