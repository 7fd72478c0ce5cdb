"""Imputing a lost channel from the others, so that any classifier can go on without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raytl.common.naming import listed
from raytl.common.state import stored
from raytl.common.windows import Info, Windows, diagonal_entries, matrices, triangles
from raytl.features.columns import Columns

_RIDGE = 0.1  # of each feature's variance
_TINY = 1e-30


def most_lost(n_channels: int) -> int:
    """How many channels can be filled in: a quarter of them, and at least one of two."""
    return max(n_channels // 4, min(1, n_channels - 1))


def going_without(channels: Sequence[str]) -> str:
    """The end of a warning that these channels are imputed."""
    return (
        f"going on without {listed(channels)}, estimated from the other channels. That costs some accuracy."
    )


def log_amplitudes(X: np.ndarray, linear: bool | np.ndarray) -> np.ndarray:
    """Features on the scale of DE. `linear` says that they are powers, or is a mask of those that are."""
    return np.where(linear, 0.5 * np.log(np.maximum(X, _TINY)), X) if np.any(linear) else X


def log_grid(X: np.ndarray, linear: bool, columns: Columns | None) -> np.ndarray:
    """The log amplitude of each channel and band. Features that are all asymmetries give no column."""
    if columns is None:
        return log_amplitudes(X, linear)
    return log_amplitudes(X[:, : columns.n_grid], columns.linear[: columns.n_grid])


@stored("channel-imputer")
@dataclass(frozen=True)
class ChannelImputer:
    """What a window is expected to hold in some channels, given the others."""

    mean: np.ndarray  # (n_features,) of the log amplitudes
    scatter: np.ndarray  # (n_features, n_features): their covariance within a person
    spatial: np.ndarray | None  # (n_bands, n_channels, n_channels): the usual covariances; one for a signal
    linear: bool
    columns: Columns | None = None  # unless the features are each channel's bands in turn
    average: bool = False  # the signal has an average reference
    noisy: bool = False  # an imputed signal gets its usual rest too; not so before format 3

    @classmethod
    def of(
        cls, windows: Windows, linear: bool, columns: Columns | None = None, average: bool = False
    ) -> "ChannelImputer":
        """From one person's features, and their covariances or signal if the windows have those."""
        powers, spatial = columns.linear if columns else linear, None
        X = log_amplitudes(windows.arrays["features"].astype(float), powers)
        centred, upper = X - X.mean(axis=0), windows.arrays.get("covariances")
        if (signal := windows.arrays.get("signal")) is not None:
            upper = triangles(signal @ signal.swapaxes(1, 2))[:, None] / signal.shape[2]
        if upper is not None:
            power = upper[..., diagonal_entries(upper.shape[2])].sum(axis=2, keepdims=True) + _TINY
            shape = np.einsum("nb,nbe->be", 1 / power[..., 0], upper) / len(upper)
            spatial = matrices(shape * np.median(power, axis=0)).astype(float)
        return cls(X.mean(axis=0), centred.T @ centred / len(X), spatial, linear, columns, average)

    def toward(self, other: "ChannelImputer", share: float, mean: bool) -> "ChannelImputer":
        """This one with a `share` of how the other's channels go together, and perhaps of its mean."""
        spatial = self.spatial
        if spatial is not None and other.spatial is not None:
            scale = _traces(spatial) / (_traces(other.spatial) + _TINY)
            spatial = spatial + share * (other.spatial * scale[:, None, None] - spatial)
        scatter = self.scatter + share * (other.scatter - self.scatter)
        return replace(
            self, mean=self.mean + mean * share * (other.mean - self.mean), scatter=scatter, spatial=spatial
        )

    def relative_power(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's power over its usual one, in the band where that is most: (n, n_channels).

        The first is what came through the band filters, which is 0 for a channel that the covariances lack.
        The second is what the window's own spectrum holds.
        """
        assert self.spatial is not None
        if (upper := windows.arrays.get("covariances")) is not None:
            info, usual = windows.info, self._usual(windows.info)
            power = upper[..., diagonal_entries(upper.shape[2])]
        else:
            info, usual, power = Info(), self.spatial, windows.arrays["signal"].var(axis=2)[:, None]
        filtered = np.zeros((len(power), len(info.covariance_mask or usual[0])))
        filtered[:, info.in_covariances] = (power / (usual.diagonal(axis1=1, axis2=2) + _TINY)).max(axis=1)
        own = log_grid(windows.arrays["features"], self.linear, self.columns)
        if not own.size:  # without a spectrum, no power counts as unexplained
            return filtered, filtered
        own = own - self.mean[: own.shape[1]]
        return filtered, np.exp(2 * own.reshape(*filtered.shape, -1).max(axis=2))

    def fill(self, windows: Windows, lost: np.ndarray) -> Windows:
        """Replace all that the channels in `lost`, (n_windows, n_channels), gave.

        A window that has lost them all becomes the usual one.
        """
        if not lost.any():
            return windows
        fillers: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
            "features": self._features,
            "covariances": partial(self._covariances, windows.info),
            "signal": self._signal,
        }
        arrays = {name: array.copy() for name, array in windows.only(*fillers).arrays.items()}
        for gone in np.unique(lost[lost.any(axis=1)], axis=0):
            rows = (lost == gone).all(axis=1)
            for name, array in arrays.items():
                array[rows] = fillers[name](array[rows], gone)
        return windows.with_arrays(**arrays)

    def _features(self, X: np.ndarray, lost: np.ndarray) -> np.ndarray:
        gone = self.columns.touched_by(lost) if self.columns else lost.repeat(X.shape[1] // len(lost))
        linear = self.columns.linear if self.columns else np.full(len(gone), self.linear)
        known = log_amplitudes(X[:, ~gone], linear[~gone]) - self.mean[~gone]
        expected = self.mean[gone] + known @ _regression(self.scatter, gone, _RIDGE).T
        expected[:, linear[gone]] = np.exp(2 * expected[:, linear[gone]])
        X[:, gone] = expected
        return X

    def _signal(self, signal: np.ndarray, gone: np.ndarray) -> np.ndarray:
        """The lost channels become their usual mix of the others, plus noise with the power of the rest.

        Without the noise the window would be singular, which CSP and Riemannian pipelines cannot take.
        It is the same in every window, so that a stream's chunks change nothing.
        """
        assert self.spatial is not None
        mix, rest = self._mix(self.spatial[0], gone)
        values, vectors = np.linalg.eigh(rest * self.noisy)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return np.asarray(
            mix @ signal[:, ~gone] + root @ np.random.default_rng(0).normal(size=signal.shape[1:])
        )

    def _usual(self, info: Info) -> np.ndarray:
        """`spatial` for the channels that the covariances have. A signal's has all."""
        assert self.spatial is not None
        if self.spatial.shape[1] != len(info.covariance_mask or ()):
            return self.spatial
        return self.spatial[:, info.in_covariances][..., info.in_covariances]

    def _covariances(self, info: Info, upper: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Those of a signal whose lost channels are their usual mix of the others, plus their usual rest.

        That keeps each matrix positive definite, as filling its entries one by one would not.
        """
        usual, gone = self._usual(info), lost[info.in_covariances]
        if not (gone.any() or self.average):  # an average takes in the channels that the covariances lack
            return upper
        if gone.all():
            return triangles(usual)
        known = matrices(upper)[:, :, ~gone][..., ~gone].astype(float)
        mix, rest = map(np.array, zip(*(self._mix(matrix, gone) for matrix in usual), strict=True))
        seen, expected = known, usual[:, ~gone][..., ~gone]
        if self.average:
            seen, expected = _centred(seen), _centred(expected)
        scale = _traces(seen) / (_traces(expected) + _TINY)
        return triangles(mix @ known @ mix.transpose(0, 2, 1) + rest * scale[..., None, None])

    def _mix(self, usual: np.ndarray, gone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, (n_channels, n_known), of all channels' expected signal, and the rest's covariance."""
        if self.average and not gone.all():
            # The lost channels spoil the average, so only the differences among the others are known.
            known = _centred(usual[np.ix_(~gone, ~gone)])
            cross = usual[:, ~gone] - usual[:, ~gone].mean(axis=1, keepdims=True)
            ridge = 1e-6 * np.trace(known) / len(known) + _TINY
            mix = np.linalg.solve(known + ridge * np.eye(len(known)), cross.T).T
            return mix - mix.mean(axis=1, keepdims=True), usual - mix @ cross.T
        mix, rest = np.eye(len(gone))[:, ~gone], np.zeros_like(usual)
        mix[gone] = _regression(usual, gone, 1e-3)
        rest[np.ix_(gone, gone)] = usual[np.ix_(gone, gone)] - mix[gone] @ usual[np.ix_(~gone, gone)]
        return mix, rest


def borrowed(X: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Features in which the `lost` channels hold the mean of the others, where nothing better is known."""
    grid = X.reshape(len(X), len(lost), -1).copy()
    grid[:, lost] = grid[:, ~lost].mean(axis=1, keepdims=True)
    return grid.reshape(X.shape)


def _regression(covariance: np.ndarray, gone: np.ndarray, ridge: float) -> np.ndarray:
    """The weights, (n_gone, n_known), of the Gaussian's conditional mean."""
    known = covariance[np.ix_(~gone, ~gone)].astype(float)
    known[np.diag_indices_from(known)] += ridge * np.diag(known) + _TINY
    return np.linalg.solve(known, covariance[np.ix_(~gone, gone)]).T


def _centred(stack: np.ndarray) -> np.ndarray:
    """Covariance matrices under the average reference of their own channels."""
    stack = stack - stack.mean(axis=-1, keepdims=True)
    return np.asarray(stack - stack.mean(axis=-2, keepdims=True))


def _traces(stack: np.ndarray) -> np.ndarray:
    return np.trace(stack, axis1=-2, axis2=-1)
