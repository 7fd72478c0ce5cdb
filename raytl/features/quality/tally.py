"""Counting faults, and saying what was found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raytl.features.quality.faults import ADVICE, WORDS, Fault, fault_in

TELLING_GAP = 0.25  # between two classes' shares of flagged windows: alone, it scores 62% on the pair
_LISTED = 10
_WORTH_ADVICE = 0.1  # of the windows


class Tally:
    """The faults of any number of windows, in constant memory."""

    def __init__(self, channels: Sequence[str]) -> None:
        self.channels = list(channels)
        self.windows = np.zeros(len(Fault), int)  # by their gravest fault
        self.cells = np.zeros((len(Fault), max(1, len(channels))), int)  # by fault and channel

    def add(self, faults: np.ndarray) -> "Tally":
        """Count (n_windows, n_channels)."""
        self.windows += np.bincount(faults.max(axis=1), minlength=len(Fault))
        rows, columns = np.nonzero(faults)
        np.add.at(self.cells, (faults[rows, columns], columns), 1)
        return self

    @property
    def worrying(self) -> list[Fault]:
        """The faults that are worth advice, the most frequent first."""
        least = [1 if fault >= Fault.FLAT else _WORTH_ADVICE * self.windows.sum() for fault in Fault]
        return [fault for fault in self._found() if self.windows[fault] >= least[fault]]

    def culprits(self, fault: int) -> np.ndarray:
        """The channels that have this fault at least half as often as the worst does."""
        return np.flatnonzero(self.cells[fault] * 2 >= self.cells[fault].max())

    def __str__(self) -> str:
        n, passed = int(self.windows.sum()), int(self.windows[Fault.OK])
        text = f"{passed} of {n} windows are ok" + f" ({passed / max(n, 1):.0%})" * (passed < n)
        found = [f"{self.windows[f]} {fault_in(f, self.culprits(f), self.channels)}" for f in self._found()]
        text += f". The others: {'; '.join(found)}." if found else "."
        return " ".join([text, *(ADVICE[fault] for fault in self.worrying[:2])])

    def _found(self) -> list[Fault]:
        return sorted((f for f in Fault if f and self.windows[f]), key=lambda fault: -self.windows[fault])


def subject_quality(faults: np.ndarray, labels: np.ndarray, channels: Sequence[str]) -> dict[str, Any]:
    """One person's faults as a store keeps them, with [flagged, all] windows for each class."""
    worst, counts = faults.max(axis=1), np.count_nonzero(faults, axis=0).tolist()
    return {
        "classes": {
            str(name): [int(np.count_nonzero(worst[labels == name])), int((labels == name).sum())]
            for name in np.unique(labels)
        },
        "faults": dict(Counter(WORDS[worst[worst > 0]].tolist()).most_common()),
        "channels": {name: n for name, n in zip(channels, counts, strict=True) if n},
    }


def quality_lines(people: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The results of `subject_quality` in words: in all, then by cause, subject, class and channel."""

    def worst(flagged: Mapping[str, int], totals: Mapping[str, int]) -> str:
        order = sorted(flagged, key=lambda name: -flagged[name] / totals[name])
        shares = ", ".join(f"{name} {flagged[name] / totals[name]:.1%}" for name in order[:_LISTED])
        return shares + f" and {len(order) - _LISTED} more, with less" * (len(order) > _LISTED)

    flagged, windows, bad, seen, causes, channels = (Counter[str]() for _ in range(6))
    for subject, person in people.items():
        causes.update(person["faults"])
        channels.update(person["channels"])
        for label, (n_bad, n) in person["classes"].items():
            flagged.update({subject: n_bad})
            windows.update({subject: n})
            bad.update({label: n_bad})
            seen.update({label: n})
    total = windows.total()
    if not flagged.total():
        return [f"Signal quality: all {total} windows are ok."]
    classed = {label: n for label, n in bad.items() if label}
    fate = "dropped" if any(person["dropped"] for person in people.values()) else "flagged"
    return [
        f"Signal quality: {flagged.total()} of {total} windows ({flagged.total() / total:.1%}) are {fate}.",
        f"By cause: {worst(causes, dict.fromkeys(causes, total))}.",
        f"By subject: {worst(flagged, windows)}.",
        *[f"By class: {worst(classed, seen)}."] * bool(classed),
        f"By channel: {worst(channels, dict.fromkeys(channels, total))}.",
    ]


def telling_class(people: Sequence[Mapping[str, Any]]) -> str | None:
    """A warning, if being flagged gives a class away in these results of `subject_quality`."""
    shares = [{name: bad / n for name, (bad, n) in person["classes"].items() if name} for person in people]
    gaps = [
        max(own.values())
        - min(own.values())
        # By chance alone, the share in a class of few windows strays this far.
        - min(n for _, n in person["classes"].values()) ** -0.5 / 4
        for own, person in zip(shares, people, strict=True)
        if len(own) > 1
    ]
    if not gaps or np.mean(gaps) < TELLING_GAP:
        return None
    name, _ = Counter(max(own, key=own.__getitem__) for own in shares).most_common(1)[0]
    inside = np.mean([own[name] for own in shares if name in own])
    outside = np.mean([share for own in shares for other, share in own.items() if other != name])
    return (
        f"The class {name} can be told by its artefacts: {inside:.0%} of its windows are flagged, against "
        f"{outside:.0%} in the other classes. A classifier may learn the artefacts and not the EEG."
    )
