"""What an LSL stream says of itself, in the XML that a live stream and an XDF file share."""

import re
from dataclasses import dataclass
from statistics import mode
from xml.etree import ElementTree

import numpy as np

from raytl.readers.units import microvolts

_MOST_CHANNELS = 10_000
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE-LSL gives a unit as its power of ten
_MARKERS = re.compile(r"marker|event|trig|stim|annot", re.IGNORECASE)
EEG_TYPES = ("eeg", "exg")


@dataclass(frozen=True)
class StreamInfo:
    """Each tuple has a value for every channel, which is empty where the stream tells none."""

    name: str
    type: str
    source: str  # the id that tells one device from another
    sfreq: float  # 0 if it states none
    is_text: bool
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    factors: tuple[float, ...]

    @classmethod
    def parse(cls, xml: str) -> "StreamInfo | None":
        """The description, or None if it is damaged."""
        try:
            info = ElementTree.fromstring(xml)
            n, sfreq = int(info.findtext("channel_count", "")), float(info.findtext("nominal_srate", ""))
            if not (0 <= n <= _MOST_CHANNELS and 0 <= sfreq < np.inf):
                return None
            channels = (info.findall("desc/channels/channel") or info.findall("desc/channel"))[:n]

            def values(*tags: str) -> tuple[str, ...]:
                found = [[one.findtext(tag, "").strip() for tag in tags] for one in channels]
                return (*(next(filter(None, texts), "") for texts in found), *[""] * (n - len(found)))

            factors = tuple(float(text or 1) for text in values("scaling_factor"))
        except (ElementTree.ParseError, ValueError):
            return None
        units = [_POWERS.get(unit, unit) for unit in values("unit", "units")]
        usual = mode([unit for unit in units if microvolts(unit)] or [""])
        return cls(
            info.findtext("name", ""),
            info.findtext("type", ""),
            info.findtext("source_id", ""),
            sfreq,
            info.findtext("channel_format") == "string",
            values("label", "name"),
            values("type"),
            tuple(unit or usual for unit in units),
            factors,
        )

    @property
    def has_markers(self) -> bool:
        by_name = self.type.lower() not in EEG_TYPES and _MARKERS.search(self.name)
        return bool(self.is_text or _MARKERS.search(self.type) or by_name)

    def sizes(self, unit: str | None) -> np.ndarray:
        """Microvolts for each step of each channel's numbers. `unit` replaces the stated ones."""
        return np.array([microvolts(unit or stated) or 1.0 for stated in self.units]) * self.factors
