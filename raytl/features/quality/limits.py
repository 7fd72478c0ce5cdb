"""The limits that a window's measures are held to: fixed ones, and a person's own within those."""

from dataclasses import dataclass

import numpy as np

from raytl.common.state import stored
from raytl.features.quality.faults import Fault
from raytl.features.quality.measures import CLIPPED, FAST, HUM, PULSE, SIZE, SWING

# Microvolts, for a device whose median SIZE lies in _USUAL_SIZE. Other devices scale them by their gain.
_USUAL_SIZE = (3.0, 10.0)
_FIXED_HIGH = np.array([200.0, 60.0, 20.0, 100.0])  # SWING, SIZE, FAST, HUM
_FIXED_LOW = 0.6

# Multiples of a channel's own median.
_OWN_HIGH = np.array([4.0, 3.5, 3.0, 3.0])
_OWN_LOW = 1 / 4
# A class may raise the median by this much, as alpha does to SIZE. What raises it more is an artefact.
_CLASS_ROOM = np.array([1.25, 2.0, 1.5, 2.0])
_BESIDE_OTHERS = 1 / 8  # a channel below this share of the others is dead, however steady it is
_OTHER_DEVICE = 30.0
_OTHER_UNIT = 200.0

# In white noise, FAST / SIZE is 0.77 and SWING / SIZE is 1.1. EEG has a lower first and a higher second.
_WHITE, _WHITE_SWING = 0.7, 1.5
_SLOPED = 0.62  # where a channel's usual FAST / SIZE is below this, white noise stands out
_CLIPPED_SHARE = 0.08
_BLINK_SHARE, _BLINK_SWING = 0.35, 600.0


@stored("limits")
@dataclass(frozen=True)
class Limits:
    """What each channel may do in a window that passes, in microvolts."""

    size: np.ndarray  # (n_channels,) the usual SIZE
    low: np.ndarray  # (n_channels,) the least SIZE
    high: np.ndarray  # (n_channels, 4) the most SWING, SIZE, FAST and HUM
    sloped: np.ndarray  # (n_channels,) bool: white noise is a fault here
    gain: float

    @classmethod
    def fixed(cls, n_channels: int, gain: float = 1.0) -> "Limits":
        """For a person of whom nothing is known."""
        each = np.full(n_channels, gain)
        high = np.outer(each, _FIXED_HIGH)
        return cls(each * np.mean(_USUAL_SIZE), each * _FIXED_LOW, high, np.zeros(n_channels, bool), gain)

    @classmethod
    def own(cls, measures: np.ndarray, labels: np.ndarray | None = None, gain: float = 1.0) -> "Limits":
        """From a person's windows. `gain` is that of the device that is expected."""
        groups = [measures] if labels is None else [measures[labels == name] for name in np.unique(labels)]
        by_class = np.array([_medians(group) for group in groups])
        usual = np.sort(by_class, axis=0)[(len(groups) - 1) // 2]
        size, fast = np.median(usual[:, [SIZE, FAST]], axis=0)
        if 0 < fast < _WHITE * size and 1 / _OTHER_DEVICE < gain_of(size) / gain < _OTHER_DEVICE:
            gain = gain_of(size)
        fixed = cls.fixed(len(usual), gain)
        if not fixed.low[0] < size < fixed.high[0, SIZE]:
            return fixed
        high = _OWN_HIGH * np.minimum(by_class.max(axis=0), _CLASS_ROOM * usual)
        high[:, HUM] = np.maximum(high[:, HUM], usual[:, SIZE])  # hum that is weaker than the EEG passes
        least = np.minimum(by_class[..., SIZE].min(axis=0), size)  # a noisy channel may calm down
        low = np.maximum(_OWN_LOW * least, _BESIDE_OTHERS * size)
        # A channel that was dead or wild here teaches nothing, and may be mended later.
        known = (usual[:, SIZE] > np.maximum(low, fixed.low)) & (usual[:, SIZE] < fixed.high[:, SIZE])
        return cls(
            np.where(known, usual[:, SIZE], size),
            np.maximum(np.where(known, low, _BESIDE_OTHERS * size), fixed.low),
            np.where(known[:, None], np.minimum(high, fixed.high), fixed.high),
            usual[:, FAST] < _SLOPED * usual[:, SIZE],
            gain,
        )

    def faults(self, measures: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
        """The `Fault` of each channel in each window, (n_windows, n_channels). Unused channels have none."""
        size = measures[..., SIZE]
        over = measures[..., :4] > self.high
        faulty = over[..., SWING] | over[..., SIZE] | over[..., FAST] | over[..., HUM]
        faulty |= ~(size >= self.low) | (measures[..., CLIPPED] >= _CLIPPED_SHARE)
        used = np.ones(len(self.size), bool) if used is None else used
        faults = np.zeros(size.shape, np.uint8)
        with np.errstate(all="ignore"):
            fast, swing = measures[..., FAST] / size, measures[..., SWING] / size
        dead = self.sloped & (size < self.size / 2) & (fast > _SLOPED) & (swing < _WHITE_SWING)
        faulty |= dead
        if (rows := np.flatnonzero((faulty & used).any(axis=1))).size:
            faults[np.ix_(rows, used)] = self._name(
                measures[rows][:, used], over[rows][:, used], dead[rows][:, used], used
            )
        if (sloped := self.sloped & used).sum() > 1:
            white = (fast[:, sloped].mean(axis=1) > _WHITE) & (swing[:, sloped].mean(axis=1) < _WHITE_SWING)
            # Louder noise may be muscle's, which is nearly white too.
            faults[
                np.ix_(white & (faults.max(axis=1) < Fault.UNIT) & ~over[:, used, FAST].any(axis=1), used)
            ] = Fault.OFF
        return faults

    def _name(self, measures: np.ndarray, over: np.ndarray, dead: np.ndarray, used: np.ndarray) -> np.ndarray:
        size, swing, fast = measures[..., SIZE], measures[..., SWING], measures[..., FAST]
        relative = size / self.size[used]
        hum = over[..., HUM] & (measures[..., HUM] > fast)  # a peak, and not the flank of muscle's noise
        muscle = over[..., FAST] & (fast / self.high[used, FAST] > swing / self.high[used, SWING])
        large = (over[..., SWING] | over[..., SIZE] | over[..., FAST]) & ~muscle
        pulse = (measures[..., PULSE] <= _BLINK_SHARE) & (swing < _BLINK_SWING * self.gain)
        # One blink or movement reaches many channels, and the one that it moves most tells which it was.
        most = np.where(large, swing / self.high[used, SWING], 0).argmax(axis=1)[:, None]
        blink = large & np.take_along_axis(pulse & over[..., SWING] & ~over[..., FAST], most, axis=1)
        blink &= 4 * (large & pulse).sum(axis=1, keepdims=True) >= 3 * large.sum(axis=1, keepdims=True)
        alone = (large.sum(axis=1, keepdims=True) == 1) & (len(self.size) > 1)
        rules = {
            Fault.MISSING: ~np.isfinite(size),
            Fault.FLAT: (size < self.low[used]) | dead,
            Fault.CLIPPED: measures[..., CLIPPED] >= _CLIPPED_SHARE,
            Fault.LOOSE: (hum & (over[..., SWING] | over[..., FAST])) | (large & alone & ~blink),
            Fault.HUM: hum,
            Fault.MUSCLE: muscle,
            Fault.BLINK: blink,
            Fault.MOTION: large,
            Fault.UNUSUAL: over[..., HUM],
        }
        faults = np.select(list(rules.values()), list(rules), Fault.OK)
        no_eeg = (faults >= Fault.LOOSE) | (hum & (relative < 1 / 2))
        if used.sum() > 1:
            faults[no_eeg.all(axis=1) & (faults != Fault.MISSING).any(axis=1)] = Fault.OFF
        scaled = (relative > _OTHER_UNIT) | (relative < 1 / _OTHER_UNIT)
        faults[scaled.all(axis=1) & (size > 0).any(axis=1)] = Fault.UNIT
        return faults


def usual_size(measures: np.ndarray) -> float:
    """The median SIZE of the median channel."""
    return float(np.median(_medians(measures)[:, SIZE]))


def thinned(rows: np.ndarray) -> np.ndarray:
    """At most 256 of a person's windows, which is enough to tell what is usual."""
    return rows[:: -(-len(rows) // 256)]


def _medians(measures: np.ndarray) -> np.ndarray:
    """Each channel's usual SWING, SIZE, FAST and HUM, (n_channels, 4)."""
    sample = thinned(measures)[..., :4]
    ordered = np.sort(np.ascontiguousarray(sample.transpose(1, 2, 0)), axis=2)  # NaN comes last
    middle = np.maximum(np.isfinite(ordered).sum(axis=2, keepdims=True) - 1, 0) // 2
    return np.nan_to_num(np.take_along_axis(ordered, middle, axis=2)[..., 0], posinf=0).astype(float)


def gain_of(size: float) -> float:
    """By how much a device's median SIZE lies outside the usual range."""
    return float(size / np.clip(size, *_USUAL_SIZE)) if size > 0 else 1.0
