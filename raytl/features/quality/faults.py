"""The faults of a channel in a window, as small integers and in words."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

_NAMED = 4  # channels for each fault


class Fault(IntEnum):
    """From the mildest to the gravest. The last two always concern every channel."""

    OK = 0
    UNUSUAL = 1
    RINGING = 2
    BLINK = 3
    MUSCLE = 4
    MOTION = 5
    HUM = 6
    LOOSE = 7
    CLIPPED = 8
    FLAT = 9
    MISSING = 10
    OFF = 11
    UNIT = 12


WORDS = np.array([*(fault.name.lower() for fault in Fault if fault < Fault.OFF), "headset off", "wrong unit"])

ADVICE = {
    Fault.UNUSUAL: "The signal is unlike any that the model knows. Check the headset, or calibrate again.",
    Fault.RINGING: "The filters still ring after an artefact. It passes within seconds.",
    Fault.BLINK: "Blink less, if the task allows it.",
    Fault.MUSCLE: "Relax the jaw, the neck and the forehead.",
    Fault.MOTION: "Sit still, and keep the cables from swinging.",
    Fault.HUM: "Improve the contact, and move away from chargers and mains cables.",
    Fault.LOOSE: "Press the electrode on again, or wet it.",
    Fault.CLIPPED: "The amplifier is at its limit. Improve the contact, or lower the gain.",
    Fault.FLAT: "Check the electrode and its cable.",
    Fault.MISSING: "Some samples are not numbers. Check the device's connection.",
    Fault.OFF: "No electrode gives EEG. Put the headset on, and check its reference electrode.",
    Fault.UNIT: "The signal is hundreds of times too small or too large. Check --unit: uV, mV or V.",
}


def describe(faults: np.ndarray, channels: Sequence[str]) -> np.ndarray:
    """Each window of (n_windows, n_channels) as "ok", or as in "flat: TP9; blink: AF7 AF8"."""
    texts = ["ok"] * len(faults)
    for row in np.flatnonzero(faults.any(axis=1)):
        found = faults[row]
        kinds = np.unique(found[found > 0])[::-1]
        texts[row] = "; ".join(fault_in(kind, np.flatnonzero(found == kind), channels) for kind in kinds)
    return np.array(texts, str)


def fault_in(fault: int, where: Sequence[int] | np.ndarray, channels: Sequence[str]) -> str:
    """One fault, with the channels at these positions."""
    if fault >= Fault.OFF or not channels:
        return str(WORDS[fault])
    if len(where) == len(channels) > _NAMED:
        return f"{WORDS[fault]}: all channels"
    more = f" and {len(where) - _NAMED} more" * (len(where) > _NAMED)
    return f"{WORDS[fault]}: {' '.join(channels[i] for i in where[:_NAMED])}{more}"
