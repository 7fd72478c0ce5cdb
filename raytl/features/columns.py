"""The columns of a recipe's features: DE and PSD of each channel, and asymmetries of pairs of channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raytl.common.naming import listed
from raytl.common.state import stored
from raytl.errors import InputError
from raytl.features.recipe import Recipe

_ROWS = "fp|afp|af|aff|f|fft|ffc|ft|fc|ftt|fcc|t|c|ttp|ccp|tp|cp|tpp|cpp|p|ppo|po|poo|o|oi|i|cb"
_BEHIND = {"fp": "o", "f": "p", "fc": "cp", "ft": "tp"}  # rows of electrodes, mirrored from front to back
_BEHIND_IN_SEED = {"af3": "cb1", "af4": "cb2"}
_PAIRS = {
    "dasm": "left and right electrodes, such as F3 and F4",
    "rasm": "left and right electrodes, such as F3 and F4",
    "dcau": "frontal and posterior electrodes, such as F3 and P3, or Fp1 and O1",
}
_LEAST_DIVISOR = 1e-6


@stored("feature-columns")
@dataclass(frozen=True)
class Columns:
    """The features come in groups, with one column for each band. DE and PSD come first."""

    kinds: list[str]  # of each group
    origins: np.ndarray  # (n_groups, 2): the positions of its two channels, or twice that of its one
    per_hertz: np.ndarray  # (n_bands,): turns a band's variance into its mean density
    log: bool  # of the PSD

    @classmethod
    def of(cls, recipe: Recipe, channels: Sequence[str]) -> "Columns":
        """The columns that this recipe gives for these channels."""
        groups = [(kind, pair) for kind in recipe.features for pair in _origins(kind, channels)]
        kinds, origins = zip(*groups, strict=True)
        per_hertz = np.array([recipe.window / len(recipe.bins(band)) for band in recipe.bands])
        return cls(list(kinds), np.array(origins), per_hertz, recipe.log)

    def names(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        """As in "de:F3_alpha" and "dasm:F3-F4_alpha"."""
        places = ["-".join(channels[i] for i in dict.fromkeys(pair)) for pair in self.origins.tolist()]
        return [f"{kind}:{at}_{band}" for kind, at in zip(self.kinds, places, strict=True) for band in bands]

    def from_entropy(self, de: np.ndarray) -> np.ndarray:
        """All features, from the DE of each channel and band."""
        grid = de.reshape(len(de), de.shape[1] // len(self.per_hertz), len(self.per_hertz))
        out = np.empty((len(de), len(self.kinds), len(self.per_hertz)), np.float32)
        with np.errstate(all="ignore"):  # a flat or missing channel is the caller's to deal with
            for kind in dict.fromkeys(self.kinds):
                groups = np.equal(self.kinds, kind)
                one, other = (grid[:, positions] for positions in self.origins[groups].T)
                if kind == "psd":
                    density = 2 * one + np.log(self.per_hertz / (2 * np.pi * np.e))
                    out[:, groups] = density if self.log else np.exp(density)
                elif kind == "rasm":
                    out[:, groups] = one / np.where(abs(other) < _LEAST_DIVISOR, _LEAST_DIVISOR, other)
                else:
                    out[:, groups] = one if kind == "de" else one - other
        return out.reshape(len(de), out.shape[1] * out.shape[2])

    @property
    def linear(self) -> np.ndarray:
        """A mask of the columns that are powers, and not logarithms."""
        return (np.equal(self.kinds, "psd") & (not self.log)).repeat(len(self.per_hertz))

    @property
    def n_grid(self) -> int:
        """How many of the first columns are a grid of channels and bands. Asymmetries alone have none."""
        return 0 if self.kinds[0] in _PAIRS else self.kinds.count(self.kinds[0]) * len(self.per_hertz)

    def touched_by(self, channels: np.ndarray) -> np.ndarray:
        """Map masks of channels, (..., n_channels), to masks of the columns that depend on them."""
        return np.repeat(channels[..., self.origins].any(axis=-1), len(self.per_hertz), axis=-1)


def _origins(kind: str, channels: Sequence[str]) -> list[tuple[int, int]]:
    if kind not in _PAIRS:
        return [(i, i) for i in range(len(channels))]
    position = {name.casefold(): i for i, name in enumerate(channels)}
    partner = _behind if kind == "dcau" else _to_the_right
    if pairs := [
        (i, position[other]) for name, i in position.items() if (other := partner(name)) in position
    ]:
        return pairs
    raise InputError(
        f"The feature {kind} needs a pair of {_PAIRS[kind]}, and the channels are {listed(channels)}. Leave "
        "it out of --feature."
    )


def _to_the_right(name: str) -> str:
    """The 10-05 system gives the left side the odd numbers."""
    match = re.fullmatch(rf"({_ROWS})([13579])(h?)", name)
    return f"{match[1]}{int(match[2]) + 1}{match[3]}" if match else ""


def _behind(name: str) -> str:
    match = re.fullmatch(rf"({'|'.join(_BEHIND)})(z|[0-9]+h?)", name)
    return _BEHIND[match[1]] + match[2] if match else _BEHIND_IN_SEED.get(name, "")
