"""R2G-STNN: LSTMs from the scalp's regions to the whole, and then along time (Li et al., 2019)."""

from collections.abc import Sequence
from typing import Any

from raytl.methods.contract.params import Count, NonNegative, NonNegativeInt
from raytl.methods.contract.tags import Tags
from raytl.methods.neural.kit.backend import Module, Tensor, torch
from raytl.methods.neural.kit.graph import node_regions, scalp_positions
from raytl.methods.neural.kit.losses import cross_entropy, ramp, reverse_gradient
from raytl.methods.neural.kit.network import Batch, NetworkMethod

N_REGIONS = 16

# For each row of the 10-5 system: the region of its left end, of its middle, and of its right end.
_ROWS = {
    "n fp afp af": (0, 0, 0),
    "aff f": (2, 1, 3),
    "fft ffc ft fc": (4, 6, 5),
    "ftt fcc t c": (4, 7, 5),
    "ttp ccp tp cp": (4, 8, 5),
    "tpp cpp p": (9, 11, 10),
    "ppo po": (12, 14, 13),
    "poo o oi i": (15, 15, 15),
    "cb": (12, 15, 13),
}
_REGIONS_OF = {row: regions for rows, regions in _ROWS.items() for row in rows.split()}


def scalp_regions(channels: Sequence[str]) -> list[int] | None:
    """Each channel's region of the 16. None if a name is no position."""
    if (positions := scalp_positions(channels, _REGIONS_OF)) is None:
        return None
    regions = []
    for row, number in positions:
        at_an_end = number > (0 if row in ("t", "cb") else 4)
        regions.append(_REGIONS_OF[row][1 if not at_an_end else 0 if number % 2 else 2])
    return regions


def summary(lstm: Module, sequences: Tensor) -> Tensor:
    """The last state of each direction, side by side: (n, length, features) to (n, 2 * width)."""
    return torch.cat(tuple(lstm(sequences)[1][0]), dim=1)


class R2GSTNN(NetworkMethod, kind="r2g-stnn"):
    """Regional-to-global spatial-temporal network. It labels each window from a run that ends in it.

    The rows that `adapt` and `predict` are given must therefore be in recording order.

    Parameters
    ----------
    n_windows : int
        The length of a run.
    widths : four ints
        Units per direction of the LSTMs: within a region, across the regions, along a region's time, and
        along the whole scalp's time.
    n_summaries : int
        How many vectors the regions' states are compressed to.
    adversary : float
        The weight of the domain discriminator's reversed gradient, at the end of its ramp.
    n_bands : int, optional
        Consecutive columns per channel. A store gives it; without either, each column is a channel.
    regions : tuple of int, optional
        A number for each channel's region. By default they follow the channels' names, or else their order.
    """

    n_windows: Count = 9
    widths: tuple[Count, Count, Count, Count] = (16, 24, 32, 40)
    n_summaries: Count = 3
    adversary: NonNegative = 1.0
    n_bands: Count | None = None
    regions: tuple[NonNegativeInt, ...] | None = None
    steps: Count = 500
    batch_size: Count = 32
    weight_decay: NonNegative = 0.0

    @property
    def needs(self) -> Tags:
        return Tags(unlabelled="required", run_length=self.n_windows)

    def structure(self) -> dict[str, Any]:
        return {"regions": node_regions(self, scalp_regions(self.sources_.channels), N_REGIONS)}

    def build(self, n_features: int, n_classes: int, regions: Sequence[int] = (0,)) -> Module:
        n_regions, n_bands, n_summaries = max(regions) + 1, n_features // len(regions), self.n_summaries
        members = [[i for i, region in enumerate(regions) if region == r] for r in range(n_regions)]
        regional, whole, regional_time, whole_time = self.widths
        width = 2 * (n_regions * regional_time + whole_time)

        def lstm(n_inputs: int, units: int) -> Module:
            return torch.nn.LSTM(n_inputs, units, batch_first=True, bidirectional=True)

        class Net(torch.nn.Module):
            def __init__(self) -> None:
                super().__init__()
                self.within = torch.nn.ModuleList(lstm(n_bands, regional) for _ in members)
                self.attend = torch.nn.Linear(2 * regional, n_regions)  # P and its bias
                self.rate = torch.nn.Linear(n_regions, n_regions, bias=False)  # Q
                self.across = lstm(2 * regional, whole)
                self.compress = torch.nn.Linear(n_regions, n_summaries)
                self.regional_time = lstm(2 * regional, regional_time)
                self.whole_time = lstm(2 * whole * n_summaries, whole_time)
                self.head = torch.nn.Linear(width, n_classes)
                self.judge = torch.nn.Linear(width, 2)

            def regional(self, X: Tensor) -> Tensor:
                """(n, n_features) to (n, n_regions, 2 * regional)."""
                channels = X.view(len(X), -1, n_bands)
                pairs = zip(self.within, members, strict=True)
                return torch.stack([summary(own, channels[:, rows]) for own, rows in pairs], dim=1)

            def weighted(self, H: Tensor) -> Tensor:
                """In each region's place, a mean of all regions with that place's own weights."""
                return self.rate(self.attend(H).tanh()).softmax(dim=1).mT @ H

            def embed(self, runs: Tensor) -> Tensor:
                n, H = len(runs), self.regional(runs.reshape(-1, n_features))
                G = self.compress(self.across(self.weighted(H))[0].mT).sigmoid()
                by_region = H.view(n, -1, *H.shape[1:]).transpose(1, 2).flatten(0, 1)
                local = summary(self.regional_time, by_region).view(n, -1)
                return torch.cat([local, summary(self.whole_time, G.view(n, -1, G[0].numel()))], dim=1)

            def forward(self, runs: Tensor) -> Tensor:
                return self.head(self.embed(runs))

        return Net()

    def loss(self, module: Any, batch: Batch) -> dict[str, Tensor]:
        features, n = module.embed(torch.cat([batch.X, batch.unlabelled])), len(batch.y)
        sides = (torch.arange(len(features), device=features.device) >= n).long()
        reversed_features = reverse_gradient(features, self.adversary * ramp(batch.progress))
        return {
            "classification": cross_entropy(module.head(features[:n]), batch.y, batch.class_weights),
            "domain": cross_entropy(module.judge(reversed_features), sides),
        }
