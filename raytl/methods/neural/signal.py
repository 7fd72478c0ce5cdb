"""Networks on the signal: trained on the pooled sources, and then fine-tuned on the calibration."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import field, replace
from typing import Any

from raytl.errors import InputError
from raytl.methods.contract.base import Details
from raytl.methods.contract.params import Count, NonNegativeInt
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.preprocessing import EuclideanAlignment, Preprocessing
from raytl.methods.contract.sampling import thinned
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, send, torch, training
from raytl.methods.neural.kit.loop import Loop, descend
from raytl.methods.neural.kit.losses import cross_entropy
from raytl.methods.neural.kit.network import Network, NetworkMethod, weights_of
from raytl.methods.neural.kit.sampling import batches, class_weights, stream

# A constructor's names for the channels, samples and classes: ours, and then braindecode's.
_SIZES = (("n_channels", "n_chans"), ("n_samples", "n_times"), ("n_classes", "n_outputs"))


class SignalNetwork(NetworkMethod):
    """Base class of such networks. `build` gets the shape of a window, (n_channels, n_samples)."""

    align: bool = False
    fine_tune_steps: NonNegativeInt = 100
    source_windows: Count = 12_000

    @property
    def needs(self) -> Tags:
        labels = self.fine_tune_steps or self.align
        return Tags("signal", labels="optional" if labels else None, source_windows=False)

    def preprocessing(self) -> list[Preprocessing]:
        aligned = [EuclideanAlignment(on_unlabelled=self.uses_unlabelled)] if self.align else []
        return [*aligned, *super().preprocessing()]

    def _fit(self) -> None:
        self.sources_ = thinned(self.sources_, self.source_windows, self.random_state)
        self.network_ = self._pretrained()

    def _pretrained(self) -> Network:
        key = self._parameters() | {"fine_tune_steps": None}
        return self.sources_.cached(f"network.{self.kind}", key, self._trained)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        network = replace(self.network_, parameters=self._parameters())
        if len(target.y) and self.fine_tune_steps:
            network = self._fine_tuned(network, target)
        settings = {name: value for name, value in self._parameters().items() if name != "module"}
        return network, self._details(settings, network.curves, network.steps)

    def _fine_tuned(self, start: Network, target: Target) -> Network:
        size, rng = min(self.batch_size, len(target.y)), stream(self.random_state, "calibration rows")
        drawn = batches(len(target.y), self.fine_tune_steps, size, rng)
        with training(self.device, self.random_state) as device:
            module = start.module.to(device).train()
            X, y = send(start.scaled(target.X), device), send(target.y, device)
            weights, optimiser = (
                send(class_weights(target.y, start.n_classes), device),
                self.optimiser(module),
            )
            for step in (loop := Loop(self.fine_tune_steps)):
                rows = send(drawn[step], device)
                descend(optimiser, loss := cross_entropy(module(X[rows]), y[rows], weights))
                loop.record({"fine-tuning": loss})
        return replace(start, state=weights_of(module), curves=start.curves | loop.curves())


class TorchModule(SignalNetwork, kind="torch-module"):
    """Any `torch.nn.Module` from (windows, channels, samples) to (windows, classes) scores, as a method.

    It is trained on the pooled sources, and fine-tuned on the calibration where there is one.

    Parameters
    ----------
    module : Module, or a class or function that makes one
        A module, such as a pretrained one, is copied, and its frozen parameters stay frozen. A class or a
        function is given those of `n_channels`, `n_samples` and `n_classes` that it names, or braindecode's
        `n_chans`, `n_times` and `n_outputs`.
    align : bool
        Euclidean alignment: whiten each person's signal by its mean covariance.
    rescale : bool
        Divide each channel by its usual deviation in the sources. Without it, the module gets microvolts.
    steps, fine_tune_steps : int
        Steps of Adam on the sources, and on the calibration. Both use `learning_rate` and `batch_size`.
    source_windows : int
        The most windows that the sources give, in equal shares.
    """

    module: Any = field(kw_only=False)
    rescale: bool = True

    def build(self, shape: Any, n_classes: int) -> Module:
        module = self.module
        if not isinstance(module, torch.nn.Module) and callable(module):
            module = module(**_sizes_for(module, (*shape, n_classes)))
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"TorchModule needs a torch.nn.Module, or what makes one, not {module!r:.80}.")
        return deepcopy(module)

    @property
    def rescales(self) -> bool:
        return self.rescale

    def _pretrained(self) -> Network:
        return self._trained()  # a module is no key that a cache could find it by


def _sizes_for(make: Callable[..., Any], sizes: tuple[int, ...]) -> dict[str, int]:
    signature = inspect.signature(make)
    given = {
        name: size
        for names, size in zip(_SIZES, sizes, strict=True)
        for name in names
        if name in signature.parameters
    }
    try:
        signature.bind(**given)
    except TypeError as error:
        raise InputError(
            f"Cannot make the module: {error}. raytl gives only n_channels, n_samples and n_classes. Bind "
            "the others with functools.partial, or give them with --set."
        ) from None
    return given
