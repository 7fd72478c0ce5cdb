"""What the public data sets share: arrays of a known shape, clips, and self-ratings."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from raytl.errors import InputError
from raytl.readers.base import Entry, Header, Recording, Request, grid_names
from raytl.readers.channels import pick
from raytl.readers.units import MICROVOLTS

BANDS = ("delta", "theta", "alpha", "beta", "gamma")
BASELINE = "baseline"  # the label of the rest before a trial
_NEGATIVE = ("anger", "disgust", "fear", "sadness")
_LARGEST_IN_VOLTS = 0.01  # EEG varies by some 1e-5 in volts, and by some 10 in microvolts


def check_shape(array: object, shape: tuple[int | None, ...], what: str) -> np.ndarray:
    """Refuse anything but numbers of this shape, in which None is any length."""
    found = np.asarray(array)
    fits = found.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, found.shape, strict=True))
    if not fits or found.dtype.kind not in "fiu":
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(
            f"{what} should be numbers of shape ({wanted}), but is {found.dtype} of shape {found.shape}."
        )
    return found


def metadata(
    clip: int | str, ratings: Mapping[str, float] | None = None, **more: str
) -> tuple[tuple[str, str | float], ...]:
    """What a store keeps of a trial besides its label. A rating that was not given is left out."""
    given = {name: float(value) for name, value in (ratings or {}).items() if math.isfinite(value)}
    return (("clip", str(clip)), *more.items(), *given.items())


def polarity(emotion: str) -> str:
    """The coarse class of one of FACED's or EmoEEG-MC's emotions."""
    return "neutral" if emotion == "neutral" else "negative" if emotion in _NEGATIVE else "positive"


def unit_of(signals: np.ndarray, entry: Entry, request: Request) -> str:
    """The unit of an array, with samples along its last axis, whose publisher states none."""
    if not request.options.unit and np.median(np.ptp(signals, axis=-1)) < _LARGEST_IN_VOLTS:
        request.notes.append(f"{entry.name}: its values are so small that they were taken as volts.")
        return "V"
    return "uV"


def signal_of(
    signal: np.ndarray, channels: Sequence[str], sfreq: float, request: Request, unit: str = "uV"
) -> Recording:
    """The layout's channels of a (channels, samples) array."""
    scale = MICROVOLTS[request.options.unit or unit]
    chosen = signal[pick(channels, request.layout.channels)]
    return Recording.of(chosen if scale == 1 else chosen * scale, request.options.sfreq or sfreq)


def ready_header(channels: tuple[str, ...], eeg: tuple[str, ...], smoothed: bool) -> Header:
    return Header(channels, eeg, None, BANDS, tuple(grid_names(channels, BANDS)), smoothed)


def ready_of(features: np.ndarray, channels: Sequence[str], request: Request) -> np.ndarray:
    """The layout's columns of a (windows, channels, bands) array."""
    columns = pick(grid_names(list(channels), BANDS), request.layout.feature_names, "feature")
    X = features.reshape(len(features), len(channels) * len(BANDS))[:, columns]
    with np.errstate(all="ignore"):  # rows that have no logarithm are dropped later, with a note
        return (np.log(X) if request.options.log else X).astype(np.float32)


def rating_labels(
    valence: np.ndarray, arousal: np.ndarray, middle: float, file: str, request: Request
) -> dict[int, str]:
    """Label each trial as high (above the threshold) or low, unless every rating used lies within the gap."""
    options = request.options
    threshold = middle if options.threshold is None else options.threshold
    if not 1 <= threshold <= 2 * middle - 1:
        raise InputError(
            f"The ratings run from 1 to {2 * middle - 1:g}, so --threshold {threshold:g} divides nothing."
        )
    used = {"valence": [valence], "arousal": [arousal], "quadrants": [valence, arousal]}[
        options.rating or "valence"
    ]
    labels = {}
    for trial, ratings in enumerate(np.stack(used, axis=1).astype(float)):
        if np.isfinite(ratings).all() and not (
            options.gap and (abs(ratings - threshold) <= options.gap + 1e-6).all()
        ):
            high = ratings > threshold
            if options.rating == "quadrants":
                labels[trial] = f"{'H' if high[0] else 'L'}V{'H' if high[1] else 'L'}A"
            else:
                labels[trial] = "high" if high[0] else "low"
    if n_dropped := len(valence) - len(labels):
        request.notes.append(
            f"{file}: dropped {n_dropped} of {len(valence)} trials, unrated or rated within "
            f"{options.gap:g} of {threshold:g}."
        )
    return labels
