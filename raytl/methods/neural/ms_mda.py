"""MS-MDA: a shared network, and a branch that aligns the target with each source (Chen et al., 2021)."""

import math
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field

from raytl.methods.contract.params import Count, NonNegative, Positive, Standardize, checked
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, Tensor, torch
from raytl.methods.neural.kit.base import Widths
from raytl.methods.neural.kit.losses import cross_entropy, ramp
from raytl.methods.neural.kit.network import Batch, NetworkMethod


class MSMDA(NetworkMethod, kind="ms-mda"):
    """Multisource marginal distribution adaptation. It uses the target's unlabelled windows.

    Parameters
    ----------
    common : tuple of int
        The widths of the layers that all sources share.
    branch : int
        The width of each source's own layer.
    discrepancy : float
        The weight of the branches' disagreement on the target, beside a weight of 1 for the MMD.
    batch_size : int
        Windows per step of every source, and of the target.
    """

    common: Widths = (256, 128, 64)
    branch: Count = 32
    discrepancy: NonNegative = 0.01
    steps: Count = 200
    batch_size: Annotated[int, Field(ge=2)] = 128
    learning_rate: Positive = 0.01
    weight_decay: NonNegative = 0.0
    standardize: Standardize = "subject"

    needs = Tags(unlabelled="required")
    by_source = True

    def structure(self) -> dict[str, Any]:
        return {"n_sources": len(self.sources_)}

    def build(self, n_features: int, n_classes: int, n_sources: int = 1) -> Module:
        nn, widths, width = torch.nn, (n_features, *checked(type(self), "common", self.common)), self.branch

        class PerSource(torch.nn.Module):
            """A linear layer for each source, on (sources, n, inputs)."""

            def __init__(self, inputs: int, outputs: int) -> None:
                super().__init__()
                start = torch.empty(n_sources, inputs + 1, outputs).uniform_(-1, 1) * inputs**-0.5
                self.weight, self.bias = (nn.Parameter(part.clone()) for part in start.split([inputs, 1], 1))

            def forward(self, Z: Tensor) -> Tensor:
                return torch.baddbmm(self.bias, Z.expand(n_sources, -1, -1), self.weight)

        class Net(torch.nn.Module):
            def __init__(self) -> None:
                super().__init__()
                layers = (part for pair in pairwise(widths) for part in (nn.Linear(*pair), nn.LeakyReLU()))
                self.shared = nn.Sequential(*layers)
                self.own = PerSource(widths[-1], width)
                self.norm = nn.BatchNorm1d(n_sources * width)
                self.heads = PerSource(width, n_classes)

            def embed(self, X: Tensor) -> Tensor:
                return self.shared(X)

            def branches(self, X: Tensor) -> Tensor:
                """Each branch's features, of the target's (n, features) or of its own source's windows.

                Only the target's batches leave the statistics that prediction normalises with.
                """
                Z, norm = self.own(self.shared(X)).transpose(0, 1).flatten(1), self.norm
                if X.ndim == 2:
                    Z = norm(Z)
                else:
                    Z = nn.functional.batch_norm(Z, None, None, norm.weight, norm.bias, training=True)
                return nn.functional.leaky_relu(Z).view(-1, n_sources, width).transpose(0, 1)

            def forward(self, X: Tensor) -> Tensor:
                """The logarithm of the branches' mean probability."""
                return self.heads(self.branches(X)).log_softmax(-1).logsumexp(0) - math.log(n_sources)

        return Net()

    def loss(self, module: Any, batch: Batch) -> dict[str, Tensor]:
        sources = module.branches(batch.X.unflatten(0, (-1, self.batch_size)))
        target = module.branches(batch.unlabelled)
        proba = module.heads(target).softmax(-1)
        weight = ramp(batch.progress)
        return {
            "classification": cross_entropy(
                module.heads(sources).flatten(0, 1), batch.y, batch.class_weights
            ),
            "mmd": weight * (sources.mean(1) - target.mean(1)).square().sum(1).mean(),
            "discrepancy": weight * self.discrepancy * len(proba) * (proba - proba[:, None]).abs().mean(),
        }
