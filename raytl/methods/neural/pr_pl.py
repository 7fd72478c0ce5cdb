"""PR-PL: windows are compared with class prototypes, and learned in pairs (Zhou et al., 2024)."""

import math
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from raytl.errors import InputError
from raytl.methods.contract.params import Count, Fraction, NonNegative, Standardize
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit import backend
from raytl.methods.neural.kit.backend import Module, Optimizer, Tensor, send, torch
from raytl.methods.neural.kit.loop import adam
from raytl.methods.neural.kit.losses import reverse_gradient
from raytl.methods.neural.kit.network import Batch, NetworkMethod
from raytl.methods.neural.kit.sampling import class_weights

# The constants of the authors' code.
_FLOOR = 1e-5  # under the logarithms of the pairwise loss
_ORTHOGONALITY = 0.01
_NOISE = 0.005  # on what the discriminator sees
_DROPOUT = 0.25
_FIRST_WEIGHTS = 0.03
_RAMP = 35  # their gradient reversal has a time constant of 1,000 steps, of 35,000


def prototypes(Z: Tensor, y: Tensor, n_classes: int, share: float = 1.0) -> Tensor:
    """Each class's sum over its count plus one, in a batch that holds this `share` of the rows."""
    members = share * (y == torch.arange(n_classes, device=y.device)[:, None]).to(Z.dtype)
    return members @ Z / (members.sum(1, keepdim=True) + 1)


def similarities(scores: Tensor) -> Tensor:
    """The cosine between the probabilities of every two windows."""
    unit = torch.nn.functional.normalize(scores.softmax(1))
    return unit @ unit.T


def pair_losses(similarity: Tensor, same: Tensor) -> Tensor:
    """The binary cross-entropy of each pair."""
    return -(torch.where(same, similarity, 1 - similarity) + _FLOOR).log()


class PRPL(NetworkMethod, kind="pr-pl"):
    """Prototypical representation based pairwise learning. It uses the target's unlabelled windows.

    Parameters
    ----------
    hidden, rank : int
        The width of every layer, and the rank of the bilinear form between a window and a prototype.
    target_weight : float
        The weight that the target's pairs reach at the last step, from 0 at the first.
    upper, lower : float
        At first, two target windows count as one class above a similarity of `upper`, and as two classes
        below `lower`. The two thresholds then draw together.
    """

    hidden: Count = 64
    rank: Count = 32
    target_weight: NonNegative = 2.0
    upper: Fraction = 0.9
    lower: Fraction = 0.5
    batch_size: Count = 96
    weight_decay: NonNegative = 1e-5
    standardize: Standardize = "subject"

    needs = Tags(unlabelled="required")

    def check_params(self) -> None:
        super().check_params()
        if self.lower > self.upper:
            raise InputError(f"PRPL: lower should not exceed upper, {self.upper}, but is {self.lower}.")

    def build(self, n_features: int, n_classes: int) -> Module:
        nn, hidden, rank = torch.nn, self.hidden, self.rank

        def linear(inputs: int, outputs: int) -> Module:
            layer = nn.Linear(inputs, outputs)
            nn.init.normal_(layer.weight, std=_FIRST_WEIGHTS)
            nn.init.zeros_(layer.bias)
            return layer

        class Net(torch.nn.Module):
            prototypes: Tensor

            def __init__(self) -> None:
                super().__init__()
                self.embed = nn.Sequential(
                    linear(n_features, hidden), nn.ReLU(), linear(hidden, hidden), nn.ReLU()
                )
                self.discriminator = nn.Sequential(
                    linear(hidden, hidden), nn.ReLU(), nn.Dropout(_DROPOUT), linear(hidden, 1)
                )
                self.U, self.V = (nn.Parameter(torch.randn(rank, hidden)) for _ in range(2))
                self.register_buffer("prototypes", torch.zeros(n_classes, hidden))

            def scores(self, Z: Tensor, centres: Tensor) -> Tensor:
                return Z @ (self.U.T @ (self.V @ centres.T))

            def forward(self, X: Tensor) -> Tensor:
                return self.scores(self.embed(X), self.prototypes)

        return Net()

    def loss(self, module: Any, batch: Batch) -> dict[str, Tensor]:
        Z, n = module.embed(torch.cat([batch.X, batch.unlabelled])), len(batch.y)
        centres = prototypes(Z[:n], batch.y, len(batch.class_weights))
        source, target = map(similarities, module.scores(Z, centres).split(n))
        weights = batch.class_weights[batch.y]

        middle = (self.upper + self.lower) / 2
        sure = (target - middle).abs() > (self.upper - middle) * math.exp(-2 * batch.progress)
        guessed = (pair_losses(target, target > middle) * sure).sum() / sure.sum().clamp(min=1)

        reversed_ = reverse_gradient(Z, math.tanh(_RAMP * batch.progress / 2))
        verdicts = module.discriminator(reversed_ + _NOISE * torch.randn_like(Z))
        overlap = centres.T @ centres - torch.eye(self.hidden, device=Z.device)
        return {
            "source pairs": weights @ pair_losses(source, batch.y == batch.y[:, None]) @ weights / n**2,
            "target pairs": self.target_weight * batch.progress * guessed,
            "domain": torch.nn.functional.softplus(torch.cat([-verdicts[:n], verdicts[n:]])).mean(),
            "prototypes": _ORTHOGONALITY * torch.linalg.matrix_norm(overlap),
        }

    def optimiser(self, module: Module) -> Optimizer:
        """RMSProp, corrected for its start at zero. Long first steps can leave one prototype all windows."""
        return adam([module], self.learning_rate, betas=(0.0, 0.99), weight_decay=self.weight_decay)

    def finish(self, module: Any, windows: np.ndarray, y: np.ndarray) -> None:
        """Fix the prototypes. Pairs do not say which one stands for which class, so the sources decide."""
        n_classes, device = len(module.prototypes), module.prototypes.device
        Z = module.embed(send(windows, device))
        centres = prototypes(Z, send(y, device), n_classes, self.batch_size / len(y))
        votes = np.zeros((n_classes, n_classes))
        np.add.at(
            votes, (y, backend.fetch(module.scores(Z, centres)).argmax(1)), class_weights(y, n_classes)[y]
        )
        module.prototypes = centres[send(linear_sum_assignment(votes, maximize=True)[1], device)]
