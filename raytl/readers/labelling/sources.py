"""Which of a recording's sources of events give its labels. Each stream of markers is a source."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations

from raytl.common.naming import listed, natural_key
from raytl.errors import InputError
from raytl.readers.base import Event

_NEAR = 5.0  # seconds by which the programs of an experiment may start before the EEG, or stop after it
_NEAR_IF_ALONE = 600.0  # one marker may name a film that began well before


class NoLabel(InputError):
    """Nothing gives a recording a label."""


def of_the_labels(
    events: list[Event],
    label_of: Callable[[Event], str | None],
    are_named: bool,
    duration: float,
    notes: list[str],
) -> list[Event]:
    """The events of the sources that hold labels. Those of the others neither start nor end a trial."""
    sources = defaultdict(list)
    for event in events:
        sources[event.source].append(event)
    labels = {name: {label_of(event) for event in found} - {None} for name, found in sources.items()}

    def is_aside(name: str) -> bool:
        """A stream of blinks always sends the same code, which may be one of the experiment's too."""
        return any(
            labels[name] < others or (not are_named and len(labels[name]) == 1 < len(others))
            for others in labels.values()
        )

    def described(name: str) -> str:
        return (
            f"{name or 'the file'} has {listed(sorted({e.name for e in sources[name]}, key=natural_key), 4)}"
        )

    kept = [name for name in sources if not is_aside(name)]
    for name in kept:
        if labels[name]:
            _check_clock(sources[name], duration, notes)
    for pair in combinations(kept, 2):
        first, second = (labels[name] for name in pair)
        if not are_named and len(first) > 1 and first.isdisjoint(second):
            raise NoLabel(
                f"It has several streams of markers: {', and '.join(map(described, pair))}. Name the markers "
                "that are labels with --events."
            )
    if aside := [name for name in sources if name not in kept]:
        notes.append(f"other streams of markers start and end no trial: {'; '.join(map(described, aside))}.")
    return [event for name in kept for event in sources[name]]


def _check_clock(events: list[Event], duration: float, notes: list[str]) -> None:
    """The last of the markers that lie before the signal would label all of it."""
    distances = [max(-event.onset - event.duration, event.onset - duration, 0) for event in events]
    where = f" of {events[0].source}" * bool(events[0].source)
    if min(distances) > (_NEAR if len(events) > 1 else _NEAR_IF_ALONE):
        side = "before" if events[distances.index(min(distances))].onset < 0 else "after"
        raise InputError(
            f"All markers{where} lie outside the signal, the nearest {min(distances):,.0f} s {side} it. They "
            "were probably timed by another clock than the EEG, or in another unit. Record both on one "
            "clock, or give each trial's start and end in a manifest."
        )
    if far := [d for d, event in zip(distances, events, strict=True) if d > _NEAR and not event.duration]:
        notes.append(
            f"{len(far)} of the {len(events)} markers{where} lie outside the signal, by up to "
            f"{max(far):,.0f} s. If the EEG ran all along, they are on another clock and the labels are "
            "wrong."
        )
