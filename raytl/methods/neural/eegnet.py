"""EEGNet: a compact convolutional network on the signal (Lawhern et al., 2018)."""

from typing import Any

from raytl.errors import InputError
from raytl.methods.contract.params import Count, Fraction, NonNegative
from raytl.methods.neural.kit.backend import Module, torch
from raytl.methods.neural.signal import SignalNetwork

_POOLS = 4, 8
_SPATIAL_NORM, _HEAD_NORM = 1.0, 0.25  # the most that a filter's or a class's weights may measure


class EEGNet(SignalNetwork, kind="eegnet"):
    """Temporal filters, spatial filters for each, and a separable convolution. The defaults are EEGNet-8,2.

    `X` has the shape (n_windows, n_channels, n_samples).

    Parameters
    ----------
    filters, depth : int
        The temporal filters, and the spatial filters of each.
    kernel : int
        The samples of a temporal filter: half the signal's rate, which is 128 Hz by default.
    dropout : float
    align, steps, fine_tune_steps, source_windows
        As for `TorchModule`.
    """

    filters: Count = 8
    depth: Count = 2
    kernel: Count = 64
    dropout: Fraction = 0.25
    weight_decay: NonNegative = 0.0

    def build(self, shape: Any, n_classes: int) -> Module:
        (n_channels, n_samples), nn, maps = shape, torch.nn, self.filters * self.depth
        if (length := n_samples // _POOLS[0] // _POOLS[1]) < 1:
            raise InputError(
                f"EEGNet needs 32 samples in a window, and these have {n_samples}. Use longer windows."
            )

        def along_time(n_in: int, n_out: int, size: int) -> list[Module]:
            padding = nn.ZeroPad2d(((size - 1) // 2, size // 2, 0, 0))
            return [padding, nn.Conv2d(n_in, n_out, (1, size), groups=n_in, bias=False)]

        def pooled(size: int) -> list[Module]:
            return [nn.BatchNorm2d(maps), nn.ELU(), nn.AvgPool2d((1, size)), nn.Dropout(self.dropout)]

        def bounded(layer: Any, norm: float) -> Module:
            def clip(*_: Any) -> None:
                layer.weight.data.renorm_(2, 0, norm)

            layer.register_forward_pre_hook(clip)
            return layer

        return nn.Sequential(
            nn.Unflatten(1, (1, n_channels)),
            *along_time(1, self.filters, self.kernel),
            nn.BatchNorm2d(self.filters),
            bounded(
                nn.Conv2d(self.filters, maps, (n_channels, 1), groups=self.filters, bias=False), _SPATIAL_NORM
            ),
            *pooled(_POOLS[0]),
            *along_time(maps, maps, 16),
            nn.Conv2d(maps, maps, 1, bias=False),
            *pooled(_POOLS[1]),
            nn.Flatten(),
            bounded(nn.Linear(maps * length, n_classes), _HEAD_NORM),
        )
