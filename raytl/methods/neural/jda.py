"""Joint distribution adaptation (Li, Qiu, Du, Wang and He, 2020), and the ablations of its network."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from raytl.methods.contract.base import Details
from raytl.methods.contract.params import (
    Count,
    NonNegative,
    NonNegativeInt,
    Positive,
)
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Tensor, send, training
from raytl.methods.neural.kit.base import WEIGHT_DECAY, PerceptronMethod, Preset, Widths, layer_width
from raytl.methods.neural.kit.loop import Loop, adam, descend
from raytl.methods.neural.kit.losses import (
    EPSILON,
    cross_entropy,
    mmd,
    ramp,
    reverse_gradient,
)
from raytl.methods.neural.kit.perceptron import Classifier, Layers, Shape, Trained
from raytl.methods.neural.kit.sampling import batches, class_weights, stream
from raytl.methods.neural.kit.supervised import Supervised

Losses = Literal["jda", "dann", "mmd", "ada", "source-only", "target-only"]


@dataclass(frozen=True)
class Settings:
    """JDA's parameters with nothing left open. The values here are the paper's for SEED."""

    losses: Losses = "jda"
    lam: float = 0.6
    steps: int = 8000
    patience: int = 10
    shallow: tuple[int, ...] = (128,)
    deep: tuple[int, ...] = ()
    batch_size: int = 96
    learning_rate: float = 1e-3
    weight_decay: float = 1e-3
    random_state: int = 0

    @property
    def shape(self) -> Shape:
        return Shape(self.shallow, self.deep)

    @property
    def supervised(self) -> Supervised:
        """The same training with the labelled half of each batch alone."""
        return Supervised(
            self.steps,
            self.batch_size // 2,
            self.learning_rate,
            self.weight_decay,
            self.random_state,
            self.patience,
        )


def preset_settings(preset: Preset, n_features: int) -> Settings:
    if preset == "seed":
        return Settings()
    if preset == "deap":
        return Settings(shallow=(64, 64), deep=(16,), weight_decay=0.0)
    return Settings(shallow=(layer_width(n_features),), steps=1000, weight_decay=WEIGHT_DECAY)


class JDA(PerceptronMethod):
    """One network for sources and target, trained so that it represents both alike.

    Parameters
    ----------
    losses : {"jda", "dann", "mmd", "ada", "source-only", "target-only"}
        What joins the cross-entropy on the sources: a domain classifier behind gradient reversal
        ("dann"), association ("ada"), both ("jda"), the maximum mean discrepancy ("mmd"), or nothing
        ("source-only"). "target-only" trains on the calibration windows instead of the sources.
    lam : float
        Weight of the visit loss.
    steps, patience : int, optional
        Training ends after `steps`, or once the training loss has not fallen for `patience` checks,
        50 steps apart. A patience of 0 never stops early.
    shallow, deep : tuples of int, optional
        Hidden widths up to the shallow representation, and from there to the class scores.
    batch_size : int, optional
        Windows per step, half from the sources and half from the target.
    learning_rate, weight_decay : float, optional
        Adam's rate and its L2 penalty.
    preset : {"seed", "deap"}, optional
        The paper's values for every parameter left at None. Without it they suit the input's width.
    """

    losses: Losses = "jda"
    lam: NonNegative = 0.6
    steps: Count | None = None
    patience: NonNegativeInt | None = None
    shallow: Widths | None = None
    deep: tuple[Count, ...] | None = None
    batch_size: Annotated[int, Field(ge=2)] | None = None
    learning_rate: Positive | None = None
    weight_decay: NonNegative | None = None

    @property
    def needs(self) -> Tags:
        if self.losses not in ("source-only", "target-only"):
            return Tags(unlabelled="required")
        return Tags(labels="required" if self.losses == "target-only" else None, source_windows=False)

    def _settings(self) -> Settings:
        return self._override(preset_settings(self.preset, self.n_features_in_))

    def _fit(self) -> None:
        if self.losses == "source-only":
            settings = self._settings()
            self.pretrained_ = self._pretrain(settings.shape, settings.supervised)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        settings, n_classes = self._settings(), len(self.classes_)
        if self.losses == "source-only":
            trained = self.pretrained_
        elif self.losses == "target-only":
            trained = self._train_new(target.X, target.y, n_classes, settings.shape, settings.supervised)
        else:
            X, y, _ = self.sources_.pooled()
            start = settings.shape.untrained(X, n_classes, settings.random_state)
            trained = train(start, X, y, target.unlabelled, settings, self.device)
        return trained.classifier, self._details(settings, trained.curves, trained.steps)


def train(
    start: Classifier, X: np.ndarray, y: np.ndarray, unlabelled: np.ndarray, s: Settings, device_name: str
) -> Trained:
    """Train on batches whose first half comes from the sources and whose second from the target."""
    half, seed = s.batch_size // 2, s.random_state
    with training(device_name, seed) as device:
        encoder, head = start.encoder.module(device), start.head.module(device)
        judge = Layers.untrained([start.encoder.n_outputs, 2], stream(seed, "adversary")).module(device)
        optimiser = adam([encoder, head, judge], s.learning_rate, weight_decay=s.weight_decay)

        # Batches keep the sources' class shares, the best guess at the target's: only equation 2 is balanced.
        source_rows = batches(len(y), s.steps, half, stream(seed, "labelled rows"))
        target_rows = batches(len(unlabelled), s.steps, half, stream(seed, "unlabelled rows"))
        rows = send(np.hstack([source_rows, len(y) + target_rows]), device)
        windows, labels = send(start.scaled(np.vstack([X, unlabelled])), device), send(y[source_rows], device)
        weights = send(class_weights(y, start.head.n_outputs), device)
        sides = send(np.repeat([0, 1], half), device)

        # The domain loss is a contest between two networks, and is not meant to fall.
        loop = Loop(s.steps, s.patience, watched=("classification", "walker", "visit", "mmd"))
        for step in loop:
            mu = ramp(step / s.steps)
            shallow = encoder(windows.index_select(0, rows[step]))
            (A, B), truth = head(shallow).chunk(2), labels[step]
            loss = cross_entropy(A, truth, weights)  # equation 2
            terms = {"classification": loss}
            if s.losses in ("jda", "ada"):
                terms["walker"], terms["visit"] = association(A, truth, B)
                loss = loss + terms["walker"].add(terms["visit"], alpha=s.lam)  # equation 14
            if s.losses in ("jda", "dann"):  # equation 5, reversed on its way into the encoder (equation 16)
                terms["domain"] = cross_entropy(judge(reverse_gradient(shallow, mu)), sides)
                loss = loss + terms["domain"]
            if s.losses == "mmd":
                terms["mmd"] = mmd(*shallow.chunk(2))
                loss = loss + mu * terms["mmd"]
            descend(optimiser, loss)
            loop.record(terms)

    curves = loop.curves()
    return Trained(replace(start, encoder=Layers.of(encoder), head=Layers.of(head)), curves, loop.steps)


def association(A: Tensor, y: Tensor, B: Tensor) -> tuple[Tensor, Tensor]:
    """The walker and visit losses (equations 8 to 13) of labelled source rows `A` and target rows `B`."""
    similarity = A @ B.T
    there, back = similarity.softmax(1), similarity.T.softmax(1)
    same = (y[:, None] == y).to(A.dtype)
    goal = same / (same.sum(1, keepdim=True) * -len(A))  # -T / n: the walker loss is a mean over rows
    return (goal * (there @ back + EPSILON).log()).sum(), -(there.mean(0) + EPSILON).log().mean()
