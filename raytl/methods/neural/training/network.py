"""A multilayer perceptron whose parameters lie in one flat buffer, and its two optimisers."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from raytl.methods.neural.predictors import Layers
from raytl.methods.neural.training import devices
from raytl.methods.neural.training.progress import require_finite

_relu_backward = torch.ops.aten.threshold_backward.grad_input


def gate_(values: Tensor, activation: Tensor) -> Tensor:
    """Zero `values` in place wherever the ReLU that gave `activation` was off."""
    return _relu_backward(values, activation, 0, grad_input=values)


class Network:
    """Trainable `Layers`. Given a list of one shape, it runs them all at once along a leading axis."""

    def __init__(self, layers: Layers | Sequence[Layers], device: torch.device) -> None:
        stacked = not isinstance(layers, Layers)
        members = [layers] if isinstance(layers, Layers) else layers
        per_member = [[*member.weights, *(bias[None] for bias in member.biases)] for member in members]
        arrays = [np.stack(same) if stacked else same[0] for same in zip(*per_member, strict=True)]
        self.depth, self.rectified = len(members[0].weights), members[0].rectified
        self.values = devices.send(np.concatenate([array.ravel() for array in arrays]), device)
        self.gradient = torch.zeros_like(self.values)
        self._shapes = [array.shape for array in arrays]
        self.weights, self.biases = self._views(self.values)
        self.weight_gradients, self.bias_gradients = self._views(self.gradient)
        self._transposed = [weight.mT for weight in self.weights]
        self._affine: Callable[..., Tensor] = torch.baddbmm if stacked else torch.addmm
        self._product: Callable[..., Tensor] = torch.bmm if stacked else torch.mm

    def _views(self, flat: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        parts = flat.split([int(np.prod(shape)) for shape in self._shapes])
        views = [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        return views[: self.depth], views[self.depth :]

    def forward(self, X: Tensor) -> list[Tensor]:
        """The input, then the output of every layer."""
        trace = [X]
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True), 1):
            X = self._affine(bias, X, weight)
            trace.append(X.relu_() if self.rectified or depth < self.depth else X)
        return trace

    def deltas(self, trace: Sequence[Tensor], slope: Tensor) -> list[Tensor]:
        """From a loss's `slope` at the output, which may be overwritten, its slope before every ReLU."""
        deltas = [gate_(slope, trace[-1]) if self.rectified else slope]
        for layer in range(self.depth - 1, 0, -1):
            deltas.append(gate_(self._product(deltas[-1], self._transposed[layer]), trace[layer]))
        return deltas[::-1]

    def backward(self, trace: Sequence[Tensor], slope: Tensor) -> list[Tensor]:
        """Set `gradient` from a loss's `slope` at the output, and return the `deltas`."""
        deltas = self.deltas(trace, slope)
        for layer, delta in enumerate(deltas):
            self._product(trace[layer].mT, delta, out=self.weight_gradients[layer])
            torch.sum(delta, -2, keepdim=True, out=self.bias_gradients[layer])
        return deltas

    def input_slope(self, deltas: Sequence[Tensor]) -> Tensor:
        """The loss's slope at the input."""
        return self._product(deltas[0], self._transposed[0])

    def export(self, member: int = 0) -> Layers:
        """The present weights as arrays: those of one `member`, if several run at once."""
        weights = [devices.fetch(w.view(-1, *w.shape[-2:])[member]) for w in self.weights]
        biases = [devices.fetch(b.view(-1, b.shape[-1])[member]) for b in self.biases]
        for array in weights + biases:
            require_finite(array, "A weight", "in the last step")
        return Layers(weights, biases, self.rectified)


class Adam:
    """`torch.optim.Adam(fused=True)` without its wrapper, which costs more than the update itself."""

    betas = (0.9, 0.999)

    def __init__(self, networks: Sequence[Network], rate: float, weight_decay: float = 0.0) -> None:
        self._values = [network.values for network in networks]
        self._gradients = [network.gradient for network in networks]
        self._means = [torch.zeros_like(values) for values in self._values]
        self._squares = [torch.zeros_like(values) for values in self._values]
        self._count = self._values[0].new_zeros(())
        self._rate, self._weight_decay = rate, weight_decay

    def step(self) -> None:
        torch._fused_adam_(
            self._values,
            self._gradients,
            self._means,
            self._squares,
            [],
            [self._count.add_(1)] * len(self._values),
            lr=self._rate,
            beta1=self.betas[0],
            beta2=self.betas[1],
            weight_decay=self._weight_decay,
            eps=1e-8,
            amsgrad=False,
            maximize=False,
        )


class RMSProp(Adam):
    """RMSProp with a bias-corrected mean square, which is Adam without momentum."""

    betas = (0.0, 0.99)
