"""MUPS: a convolutional network on the signal, meta-trained so that its last layer adapts (Duan et al.)."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from raytl.errors import InputError
from raytl.methods.contract.base import Details
from raytl.methods.contract.params import Count, NonNegative, NonNegativeInt, Positive
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sampling import thinned
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, Tensor, send, torch, training
from raytl.methods.neural.kit.loop import Loop, adam, descend
from raytl.methods.neural.kit.losses import cross_entropy
from raytl.methods.neural.kit.network import Network, NetworkMethod, weights_of
from raytl.methods.neural.kit.sampling import class_weights, stream

LEAST_SAMPLES = 12  # what the two poolings need
_DECAY, _DECAY_EVERY = 0.8, 36  # of the meta rates, and in episodes


def episodes(y: np.ndarray, n: int, sizes: tuple[int, int], rng: np.random.Generator) -> Iterator[list]:
    """The rows of `n` tasks: a support set and a query set, with `sizes` windows of every class."""
    groups, both = [np.flatnonzero(y == k) for k in np.unique(y)], sum(sizes)
    for _ in range(n):
        drawn = np.array([rng.choice(rows, both, replace=len(rows) < both) for rows in groups])
        yield [part.ravel() for part in np.hsplit(drawn, sizes[:1])]


def correlate(images: Tensor, kernels: Tensor) -> Any:
    """`conv2d` of images with one plane and kernels of two rows. The FFT is quicker for such long ones."""
    length = images.shape[-1]
    n = next_fast_len(length, real=True)
    rows, filters = torch.fft.rfft(images, n), torch.fft.rfft(kernels[:, 0], n).conj()
    products = rows[:, :, :-1] * filters[:, :1] + rows[:, :, 1:] * filters[:, 1:]
    return torch.fft.irfft(products, n)[..., : length - kernels.shape[-1] + 1]


class MUPS(NetworkMethod, kind="mups"):
    """Meta update strategy. It reads each window's samples, and adapts its last layer to the calibration.

    `X` has the shape (n_windows, n_channels, n_samples).

    Parameters
    ----------
    steps, batch_size, learning_rate
        Of the pre-training. The last layer adapts at this rate too.
    episodes, shots, queries : int
        The tasks of meta-training, and the windows per class that each adapts on and is then judged on.
    inner_steps, adapt_steps : int
        Adam steps of the last layer: on a task, and on the new person's calibration.
    encoder_rate, head_rate : float
        The first rates of the meta update.
    source_windows : int
        The most windows that the sources give, in equal shares.
    """

    episodes: NonNegativeInt = 240
    shots: Count = 20
    queries: Count = 15
    inner_steps: Count = 11
    adapt_steps: Count = 115
    encoder_rate: Positive = 1e-4
    head_rate: Positive = 5e-3
    source_windows: Count = 12_000
    weight_decay: NonNegative = 0.0

    needs = Tags("signal", labels="required", source_windows=False)

    def build(self, shape: Any, n_classes: int) -> Module:
        nn, (n_channels, length) = torch.nn, shape
        if length < LEAST_SAMPLES:
            raise InputError(
                f"MUPS needs at least {LEAST_SAMPLES} samples in a window, and these have {length}. "
                "Use longer windows."
            )

        class Temporal(torch.nn.Conv2d):
            def forward(self, images: Tensor) -> Tensor:
                return correlate(images, self.weight) + self.get_parameter("bias")[:, None, None]

        class Net(torch.nn.Module):
            def __init__(self) -> None:
                super().__init__()
                self.encoder = nn.Sequential(
                    nn.Conv1d(n_channels, 16, 1),  # spatial filters
                    nn.ELU(),
                    nn.BatchNorm1d(16),
                    nn.Unflatten(1, (1, 16)),  # one image of filters by time
                    nn.ZeroPad2d((16, 17, 0, 1)),
                    Temporal(1, 4, (2, 32)),
                    nn.ELU(),
                    nn.BatchNorm2d(4),
                    nn.MaxPool2d(2, stride=4),
                    nn.ZeroPad2d((2, 1, 4, 3)),
                    nn.Conv2d(4, 4, (8, 4)),
                    nn.ELU(),
                    nn.BatchNorm2d(4),
                    nn.MaxPool2d((2, 4)),
                    nn.Flatten(),
                )
                self.head = nn.Linear(8 * ((length // 4 + 1) // 4), n_classes)

            def embed(self, X: Tensor) -> Any:
                return self.encoder(X)

            def forward(self, X: Tensor) -> Any:
                return self.head(self.embed(X))

        return Net()

    def adapt_head(
        self, head: Module, Z: Tensor, y: Tensor, steps: int, weights: Tensor | None = None
    ) -> None:
        """The base learner: a fresh Adam moves the last layer alone."""
        optimiser = adam([head], self.learning_rate)
        for _ in range(steps):
            descend(optimiser, cross_entropy(head(Z), y, weights))

    def _fit(self) -> None:
        key = self._parameters() | {"adapt_steps": None}
        self.sources_ = thinned(self.sources_, self.source_windows, self.random_state)
        self.network_ = self.sources_.cached("network.mups", key, self._meta_trained)

    def _meta_trained(self) -> Network:
        start = self._trained()
        if not self.episodes:
            return start
        X, y, _ = self.sources_.pooled()
        tasks = episodes(y, self.episodes, (self.shots, self.queries), stream(self.random_state, "tasks"))
        with training(self.device, self.random_state) as device:
            module: Any = deepcopy(start.module)
            module.head.reset_parameters()
            module.to(device).train()
            meta = adam([module.encoder], self.encoder_rate)
            meta.add_param_group({"params": module.head.parameters(), "lr": self.head_rate})
            decay = torch.optim.lr_scheduler.StepLR(meta, _DECAY_EVERY, _DECAY)
            for _ in (loop := Loop(self.episodes)):
                (X_support, y_support), (X_query, y_query) = (
                    (send(start.scaled(X[rows]), device), send(y[rows], device)) for rows in next(tasks)
                )
                with torch.no_grad():
                    support = module.embed(X_support)
                self.adapt_head(module.head, support, y_support, self.inner_steps)
                descend(meta, loss := cross_entropy(module(X_query), y_query))  # first order, and in place
                decay.step()
                loop.record({"query": loss})
        return replace(start, state=weights_of(module), curves=start.curves | loop.curves())

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        shared, n_classes = self.network_, len(self.classes_)
        with training("cpu", self.random_state) as cpu:  # one small layer, on a few windows
            module: Any = deepcopy(shared.module)
            Z, y, weights = shared.embed_target(target.X), target.y, class_weights(target.y, n_classes)
            self.adapt_head(module.head, send(Z, cpu), send(y, cpu), self.adapt_steps, send(weights, cpu))
        network = replace(shared, parameters=self._parameters(), state=weights_of(module))
        return network, self._details(self._parameters(), network.curves, network.steps)
