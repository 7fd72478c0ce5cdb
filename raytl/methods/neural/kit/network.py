"""The plain way to add a network: a `torch.nn.Module` of any architecture, and a loss."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import softmax

from raytl.common.state import stored
from raytl.common.windows import Input, matrices
from raytl.errors import InputError
from raytl.methods.contract.base import Details
from raytl.methods.contract.params import Count, NonNegative, NonNegativeInt, Positive, checked
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.preprocessing import scaling
from raytl.methods.contract.sampling import runs_of
from raytl.methods.contract.sources import Target
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, Optimizer, Tensor, fetch, send, torch, training
from raytl.methods.neural.kit.base import NeuralMethod
from raytl.methods.neural.kit.loop import Curves, Loop, adam, descend, finite_weights
from raytl.methods.neural.kit.losses import cross_entropy
from raytl.methods.neural.kit.sampling import batches_of_each, class_weights, shuffled_runs, stream

PREDICTED_AT_ONCE = 1024

_KINDS: dict[str, type["NetworkMethod"]] = {}


class Batch(NamedTuple):
    """One step's windows, standardised and on the device. What a method has not declared has no rows.

    With a `run_length` above 1, each window comes as its run: (batch_size, run_length, ...).
    """

    X: Tensor  # (batch_size, ...), from the pooled sources; see `by_source`
    y: Tensor  # their class indices
    domains: Tensor  # the position of each one's subject among the sources
    X_cal: Tensor  # as many calibration windows, if the method needs labels
    y_cal: Tensor
    unlabelled: Tensor  # as many of the target's windows, if it needs those
    class_weights: Tensor  # (n_classes,), with which every class of the sources counts equally
    progress: float  # the share of `steps` done, from 0 to 1


class NetworkMethod(NeuralMethod):
    """Base class of a network of any architecture: `class Mine(NetworkMethod)`.

    Write `build`, and `loss` if the cross-entropy is not all. A saved model holds the class's `kind`,
    the parameters and the weights, and builds its module again from those.
    """

    steps: Count = 1000
    patience: NonNegativeInt = 0
    batch_size: Count = 64
    learning_rate: Positive = 1e-3
    weight_decay: NonNegative = 1e-3

    kind: ClassVar[str]
    by_source: ClassVar[bool] = False  # a batch holds `batch_size` windows of every source, one after another

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        kind = kind or f"{cls.__module__}:{cls.__qualname__}"
        holder = _KINDS.get(kind, cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InputError(f"{cls.__name__} needs a kind of its own: {kind!r} is {holder.__name__}'s.")
        cls.kind, _KINDS[kind] = kind, cls

    @abstractmethod
    def build(self, size: Any, n_classes: int, /) -> Module:
        """A new module from windows to class scores (n, n_classes).

        `size` is the number of features or, for another input, the shape of one window. The module may
        depend on the arguments and the parameters alone. If it has a method `embed`, figures show the
        space that this maps windows to.
        """

    def structure(self) -> dict[str, Any]:
        """Further keyword arguments of `build`, read from `self.sources_`. A saved model holds them."""
        return {}

    def loss(self, module: Module, batch: Batch) -> dict[str, Tensor]:
        """The terms whose sum is minimised. Each becomes a curve under its name."""
        return {"classification": cross_entropy(module(batch.X), batch.y, batch.class_weights)}

    def optimiser(self, module: Module) -> Optimizer:
        """What `train` descends with."""
        return adam([module], self.learning_rate, weight_decay=self.weight_decay)

    def train(self, module: Module, loop: Loop, draw: Callable[[int], Batch]) -> None:
        """Run the loop. Override it for several optimisers that take turns."""
        optimiser = self.optimiser(module)
        for step in loop:
            terms = self.loss(module, draw(step))
            descend(optimiser, torch.stack(list(terms.values())).sum())
            loop.record(terms)

    def finish(self, module: Module, windows: np.ndarray, y: np.ndarray) -> None:
        """After training, set what the module takes from all the sources' standardised windows."""

    @property
    def tags(self) -> Tags:
        return replace(super().tags, source_windows=self._per_target and self.needs.source_windows)

    @property
    def rescales(self) -> bool:
        """Whether the module's input is scaled by the pooled sources. Covariances would not survive it."""
        return self.needs.input != "covariances"

    @property
    def _per_target(self) -> bool:
        """Whether training reads the target. If not, one network serves every target."""
        return bool(self.needs.labels or self.needs.unlabelled)

    def _parameters(self) -> dict[str, Any]:
        """All that decides the network. A model may be opened on another device than it was trained on."""
        return {
            name: value
            for name, value in self.get_params().items()
            if name != "device" and not (self.on_tangent and name == "features")
        }

    def _fit(self) -> None:
        if not self._per_target:
            key = self._parameters() | {"structure": self.structure()}
            self.network_ = self.sources_.cached(f"network.{self.kind}", key, self._trained)

    def _adapt(self, target: Target) -> tuple[Predictor, Details]:
        network = self._trained(target) if self._per_target else self.network_
        return network, self._details(self._parameters(), network.curves, network.steps)

    def _source_runs(self) -> np.ndarray:
        """The run that ends in each row of the pooled sources. None reaches into another person."""
        rng, start, runs = stream(self.random_state, "order of trials"), 0, []
        for source in self.sources_:
            runs.append(start + shuffled_runs(source.windows.trial, self.needs.run_length, rng))
            start += len(runs[-1])
        return np.concatenate(runs)

    def _trained(self, target: Target | None = None) -> "Network":
        X, y, domains = self.sources_.pooled()
        target, name = target or Target.nobody(*X.shape[1:]), self.needs.input
        X, X_cal, unlabelled = (_natural(part, name) for part in (X, target.X, target.unlabelled))
        shift, scale = scaling(X) if self.rescales else (np.zeros(1, np.float32), np.ones(1, np.float32))
        size = X.shape[1] if name == "features" else list(X.shape[1:])
        n_classes, structure = len(self.classes_), self.structure()
        with training(self.device, self.random_state) as device:
            module = self.build(size, n_classes, **structure).to(device, torch.float32)

            def sampler(
                purpose: str,
                sizes: Sequence[int],
                runs: np.ndarray,
                windows: np.ndarray,
                *columns: np.ndarray,
            ) -> Callable[[int], list]:
                n, rng = self.batch_size if len(windows) else 0, stream(self.random_state, purpose)
                drawn = batches_of_each(sizes, self.steps, n, rng)
                rows, ending_in = send(drawn, device), send(runs[drawn], device).squeeze(2)
                scaled, *tables = (send(table, device) for table in ((windows - shift) / scale, *columns))
                return lambda step: [scaled[ending_in[step]], *(table[rows[step]] for table in tables)]

            groups = [len(source.windows.y) for source in self.sources_] if self.by_source else [len(X)]
            n_cal, n_pool, length = len(target.X), len(target.unlabelled), self.needs.run_length
            samplers = [
                sampler("labelled rows", groups, self._source_runs(), X, y, domains),
                sampler("calibration rows", [n_cal], runs_of(n_cal, length), X_cal, target.y),
                sampler("unlabelled rows", [n_pool], runs_of(n_pool, length), unlabelled),
            ]
            weights = send(class_weights(y, n_classes), device)

            def draw(step: int) -> Batch:
                return Batch._make([*(p for one in samplers for p in one(step)), weights, step / self.steps])

            shape = tuple(getattr(module.eval()(draw(0).X[: self.batch_size]), "shape", ()))
            if shape != (self.batch_size, n_classes):
                raise InputError(
                    f"The module of {type(self).__name__} must give one score per window and class, "
                    f"{(self.batch_size, n_classes)}, but gives the shape {shape}."
                )
            loop = Loop(self.steps, self.patience)
            self.train(module.train(), loop, draw)
            curves = loop.curves()
            with torch.no_grad():
                self.finish(module.eval(), (X - shift) / scale, y)
        _KINDS[self.kind], state = (
            type(self),
            weights_of(module),
        )  # a class from a notebook reaches a worker unnamed
        return Network(
            self.kind, self._parameters(), n_classes, shift, scale, state, curves, loop.steps, structure, size
        )


def _natural(X: np.ndarray, name: Input) -> np.ndarray:
    return matrices(X) if name == "covariances" else X


def weights_of(module: Module) -> dict[str, np.ndarray]:
    """A trained module's state, as a `Network` keeps it."""
    return {name: finite_weights(tensor) for name, tensor in module.state_dict().items()}


@stored("neural.network")
@dataclass(frozen=True)
class Network(Predictor):
    """A trained `NetworkMethod`, as arrays. It predicts with torch, on the CPU."""

    kind: str
    parameters: dict[str, Any]
    n_classes: int
    shift: np.ndarray
    scale: np.ndarray
    state: dict[str, np.ndarray]
    curves: Curves
    steps: int
    structure: dict[str, Any] = field(default_factory=dict)
    size: Any = None  # as `build` takes it; by default, the number of features

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(f"The model holds a network {self.kind!r} that this raytl lacks. Upgrade raytl.")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the module, whose class is local to `build` and so cannot be pickled."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @cached_property
    def method(self) -> NetworkMethod:
        cls = _KINDS[self.kind]
        return cls(**{name: checked(cls, name, value) for name, value in self.parameters.items()})

    @property
    def run_length(self) -> int:
        return self.method.needs.run_length

    @property
    def input(self) -> Input:
        return self.method.needs.input

    @cached_property
    def module(self) -> Module:
        with training("cpu", self.method.random_state):  # with its seed, for what it draws and does not save
            module = self.method.build(self.size or len(self.shift), self.n_classes, **self.structure).float()
            module.load_state_dict({name: torch.tensor(np.array(x)) for name, x in self.state.items()})
        return module.eval()

    def scaled(self, X: np.ndarray) -> np.ndarray:
        """Windows as the module takes them."""
        return (_natural(X, self.input) - self.shift) / self.scale

    def _through(self, function: Callable[[Tensor], Tensor], X: np.ndarray) -> np.ndarray:
        cpu, length = torch.device("cpu"), self.run_length
        scaled, runs = send(self.scaled(X), cpu), send(runs_of(len(X), length), cpu).squeeze(1)
        with torch.no_grad():
            parts = runs.split(max(1, PREDICTED_AT_ONCE // length))
            return np.concatenate([fetch(function(scaled[part])) for part in parts])

    def proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self._through(self.module, X).astype(np.float64), axis=1)

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        embed = getattr(self.module, "embed", None)
        return X if embed is None else self._through(embed, X).reshape(len(X), -1)

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return self.embed_target(X)
