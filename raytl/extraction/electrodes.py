"""Which electrodes a recipe reads, and which of a recording's bad ones can be interpolated."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import compress

import numpy as np

from raytl.extraction import montage
from raytl.features.quality.imputer import most_lost
from raytl.features.recipe import Recipe
from raytl.features.reference import Interpolation, signal_rows
from raytl.features.stream import MeasuringStream
from raytl.readers import behaviour
from raytl.readers.base import SignalTrial
from raytl.readers.channels import canonical, is_scalp_position

_FEWEST_SOUND = 3  # electrodes; a spline through fewer is little more than a copy


def respelled(recipe: Recipe) -> Recipe:
    """With its reference electrodes spelled as channels are."""
    names = tuple(dict.fromkeys(map(canonical, recipe.reference_electrodes)))
    return recipe.model_copy(update={"reference": names}) if names else recipe


def electrodes(recipe: Recipe, channels: Sequence[str]) -> list[str]:
    """All that a recording must have: the channels, and then any other reference electrodes."""
    return signal_rows(respelled(recipe), channels)


def among(names: Sequence[str], others: Collection[str]) -> list[str]:
    """Those of `names` that are in `others`, in any letter case."""
    keys = {name.casefold() for name in others}
    return [name for name in names if name.casefold() in keys]


def meter(
    recipe: Recipe,
    channels: Sequence[str],
    sfreq: float,
    covariances: bool = False,
    ignored: Collection[str] = (),
    interpolated: Collection[str] = (),
    covariance_mask: Sequence[bool] | None = None,
) -> MeasuringStream:
    """The stream that turns the signals of `electrodes` into windows."""
    mask = np.array([name in interpolated for name in channels])
    return MeasuringStream(
        respelled(recipe),
        sfreq,
        len(channels),
        covariances=covariances,
        channels=channels,
        ignored=[i for i, name in enumerate(channels) if name in ignored],
        interpolation=Interpolation(mask, partial(_weights, channels)) if interpolated else None,
        covariance_mask=covariance_mask,
    )


def to_interpolate(bad: Collection[str], recipe: Recipe, channels: Sequence[str]) -> list[str]:
    """Those of the `bad` channels that can be interpolated: they must be few, and have a sound neighbour."""
    bad = list(filter(is_scalp_position, among(channels, bad)))
    if not recipe.interpolate or not 0 < len(bad) <= most_lost(len(channels)):
        return []
    sound = [name for name in channels if name not in bad and montage.has_position(name)]
    if len(sound) < _FEWEST_SOUND:
        return []
    references = among(bad, respelled(recipe).reference_electrodes)
    placed = [name for name in bad if montage.has_position(name) and name not in references]
    return list(compress(placed, (cm <= montage.NEAR_CM for _, cm in montage.nearest(sound, placed))))


def dead_at_start(trial: SignalTrial, rows: Sequence[str]) -> list[str]:
    """The rows that are constant or missing throughout the first seconds of a trial."""
    recording, span = trial.recording, trial.span
    for first, stop, time in recording.segments:
        begin = first + max(0, round((span.start - time) * recording.sfreq))
        if begin < stop:
            samples = recording.read(begin, min(stop, begin + behaviour.N_SAMPLES))
            return list(compress(rows, ~(behaviour.is_alive(samples) & np.isfinite(samples).any(axis=1))))
    return []


def _weights(channels: Sequence[str], sound: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    have = list(compress(channels, sound))
    if (~sound).sum() > most_lost(len(channels)) or not any(map(montage.has_position, have)):
        return None
    return montage.interpolation(have, list(compress(channels, wanted)))
