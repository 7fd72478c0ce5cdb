"""Multilayer perceptrons as NumPy arrays, which train as torch modules and predict without torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import softmax

from raytl.common.state import stored
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.preprocessing import scaling
from raytl.methods.neural.kit.backend import Module, Place, send, torch
from raytl.methods.neural.kit.loop import Curves, finite_weights
from raytl.methods.neural.kit.sampling import stream


@stored("neural.layers")
@dataclass(frozen=True)
class Layers:
    """Fully connected layers with a ReLU between them, and after the last if `rectified`."""

    weights: list[np.ndarray]  # each (inputs, outputs) float32
    biases: list[np.ndarray]  # each (outputs,) float32
    rectified: bool

    @classmethod
    def untrained(cls, widths: Sequence[int], rng: np.random.Generator, rectified: bool = False) -> Self:
        """Glorot's uniform weights and zero biases. `widths` starts with that of the input."""
        weights = [rng.uniform(-1, 1, shape) * np.sqrt(6 / sum(shape)) for shape in pairwise(widths)]
        biases = [np.zeros(width, np.float32) for width in widths[1:]]
        return cls([weight.astype(np.float32) for weight in weights], biases, rectified)

    @classmethod
    def of(cls, module: Module) -> Self:
        """The present weights of what `module` returned."""
        arrays = [np.ascontiguousarray(finite_weights(p).T) for p in module.parameters()]
        return cls(arrays[::2], arrays[1::2], isinstance([*module.children()][-1], torch.nn.ReLU))

    def module(self, device: Place) -> Module:
        """A trainable copy."""
        parts: list[Module] = []
        for weight, bias in zip(self.weights, self.biases, strict=True):
            linear = torch.nn.Linear(len(weight), len(bias), device=device)
            linear.weight, linear.bias = (torch.nn.Parameter(send(x, device)) for x in (weight.T, bias))
            parts += [linear, torch.nn.ReLU(inplace=True)]
        return torch.nn.Sequential(*(parts if self.rectified else parts[:-1]))

    @property
    def n_outputs(self) -> int:
        return len(self.biases[-1])

    def __call__(self, X: np.ndarray) -> np.ndarray:
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True), 1):
            X = X @ weight + bias
            if self.rectified or depth < len(self.weights):
                X = np.maximum(X, 0)
        return X


@stored("neural.classifier")
@dataclass(frozen=True)
class Classifier(Predictor):
    """Scale the features, encode them, and score the classes."""

    shift: np.ndarray
    scale: np.ndarray
    encoder: Layers
    head: Layers
    source_encoder: Layers | None = None  # where the sources have an encoder of their own

    def scaled(self, X: np.ndarray) -> np.ndarray:
        return (X - self.shift) / self.scale

    def proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self.head(self.embed_target(X)).astype(np.float64), axis=1)

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return self.encoder(self.scaled(X))

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return (self.source_encoder or self.encoder)(self.scaled(X))

    def deeper(self, embedded: np.ndarray) -> np.ndarray:
        return self.head(embedded)


@stored("neural.trained")
@dataclass(frozen=True)
class Trained:
    """A classifier, its loss curves, and the number of steps that it took."""

    classifier: Classifier
    curves: Curves
    steps: int


@dataclass(frozen=True)
class Shape:
    """Widths of a classifier's layers, between its input and its class scores."""

    encoder: tuple[int, ...]
    head: tuple[int, ...]
    rectified: bool = True  # whether a ReLU follows the encoder's last layer

    def untrained(self, X: np.ndarray, n_classes: int, seed: int) -> Classifier:
        """A random classifier of this shape, behind the scaling that standardises `X`."""
        rng = stream(seed, "weights")
        encoder = Layers.untrained([X.shape[1], *self.encoder], rng, self.rectified)
        return Classifier(
            *scaling(X), encoder, Layers.untrained([self.encoder[-1], *self.head, n_classes], rng)
        )
