"""Units of voltage, and the size of a signal from the scalp."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

MICROVOLTS = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}
_PREFIXES = {"p": 1e-6, "n": 1e-3, "u": 1.0, "m": 1e3, "": 1e6, "k": 1e9}
_WORDS = {"pico": "p", "nano": "n", "micro": "u", "mikro": "u", "milli": "m", "kilo": "k"}
# The sign for micro, also as it looks when UTF-8 or Shift JIS is read as Latin-1.
_MICRO = re.compile("\xc2\xb5|\xce\xbc|\x83\xca|\u0192\xca|\xb5|\u03bc")
_VOLTAGE = re.compile(rf"([pnumk]|{'|'.join(_WORDS)})?[ _-]?v(olts?)?")
# Microvolts RMS from 4 to 30 Hz. A scalp gives 2 to 50, so a unit that is a thousand times off falls outside.
_SCALP = (0.2, 1000.0)


@lru_cache(maxsize=256)
def microvolts(unit: str) -> float | None:
    """How many microvolts one of this unit is, in any spelling. None if it is no voltage."""
    match = _VOLTAGE.fullmatch(_MICRO.sub("u", unit).strip(" \0").lower())
    return _PREFIXES[_WORDS.get(match[1], match[1] or "")] if match else None


def unit_name(text: str) -> str | None:
    """The usual spelling of a unit, if it is one of `MICROVOLTS`."""
    return next((name for name, size in MICROVOLTS.items() if size == microvolts(text)), None)


def unit_doubts(units: Iterable[str]) -> tuple[str, ...]:
    """A note on each stated unit of the EEG that is no voltage."""
    return tuple(
        f"The unit {unit[:20]!r} is no voltage, and was taken as uV. If that is wrong, give --unit."
        for unit in sorted(units)
        if unit and not microvolts(unit)
    )


def amplitude(samples: np.ndarray, sfreq: float) -> float:
    """The RMS from 4 to 30 Hz of a typical channel in a typical second, or 0 if that cannot be told.

    Offsets, drift and mains hum can be a thousand times the EEG in a sound recording, and are left out.
    """
    length = min(round(sfreq), samples.shape[1])
    if length < 16:
        return 0.0
    n_pieces = min(8, samples.shape[1] // length)
    pieces = samples[:, : n_pieces * length].reshape(-1, length).astype(float)
    pieces = pieces[np.isfinite(pieces).all(axis=1)]
    pieces = pieces[np.ptp(pieces, axis=1) > 0]
    if not len(pieces):
        return 0.0
    taper, frequencies = np.hanning(length), np.fft.rfftfreq(length, 1 / sfreq)
    spectrum = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * taper)
    band = np.abs(spectrum[:, (frequencies >= 4) & (frequencies <= 30)])
    return float(np.median(np.hypot.reduce(band, axis=1, initial=0)) * np.sqrt(2 / length / (taper @ taper)))


def size_doubt(amplitudes: list[float], others_fit: bool = False) -> str | None:
    """What to say of a file whose stretches have these `amplitude`s, if no scalp gives them.

    `--unit` applies to every file, so it is no remedy where the others fit.
    """
    known = [value for value in amplitudes if value > 0]
    if not known or _SCALP[0] < (typical := float(np.median(known))) < _SCALP[1]:
        return None
    advice = "Check --unit, which says what the file's numbers are."
    if others_fit:
        cause = "nearly flat" if typical < _SCALP[1] else "mostly artefacts"
        advice = (
            f"The other files are sound, so this one is {cause} or on another scale: mend it or leave it out."
        )
    return (
        f"the signal is {typical:.2g} uV strong from 4 to 30 Hz, where a scalp gives about 2 to 50. {advice}"
    )
