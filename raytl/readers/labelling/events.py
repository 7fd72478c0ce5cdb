"""Cutting a recording into trials, by the spans that were given or by its own events."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from raytl.common.naming import listed, natural_key
from raytl.errors import InputError
from raytl.readers.base import Entry, Event, Recording, Request, SignalTrial, Span
from raytl.readers.labelling import bids, housekeeping, metadata, sources
from raytl.readers.labelling.sources import NoLabel
from raytl.readers.text.decoding import key, plain_name
from raytl.readers.timing.timeline import without


class Wanted:
    """The events that the user named. "s1" also names "S 1"."""

    def __init__(self, names: Sequence[str] | None) -> None:
        self._names = {key(name).replace(" ", ""): name for name in names or ()}
        self._names |= {key(name): name for name in names or ()}

    def __bool__(self) -> bool:
        return bool(self._names)

    def find(self, *names: str) -> str | None:
        """The user's spelling of the first of these names that is wanted."""
        keys = [key(name) for name in names]
        keys += [name.replace(" ", "") for name in keys]
        return next((self._names[name] for name in keys if name in self._names), None)

    def label(self, event: Event) -> str | None:
        """The label of the trial that an event starts, if it starts one."""
        return self.find(event.name, *event.also) if self else event.name


def needs_events(entry: Entry, request: Request) -> bool:
    """Whether a file's markers have to be read, which takes time."""
    return request.seen is not None or needs_labels(entry, request)


def needs_labels(entry: Entry, request: Request) -> bool:
    """Whether the labels have to come from within the file."""
    return request.labelled and not entry.unlabelled and not all(span.label for span in entry.spans)


def cut_trials(
    entry: Entry,
    request: Request,
    recording: Recording,
    annotations: Iterable[Event] = (),
    markers: Callable[[], list[Event]] = list,
) -> Iterator[SignalTrial]:
    """Yield the entry's trials, without the spans marked as bad. `markers` is called only if needed."""
    wanted, duration = Wanted(request.options.events), recording.duration

    def tidy(events: Iterable[Event]) -> list[Event]:
        """Some formats cannot say "no duration", and give a marker one sample."""
        return [
            event._replace(
                duration=event.duration if 1.5 / recording.sfreq <= event.duration < math.inf else 0.0,
                name=plain_name(event.name),
            )
            for event in events
            if math.isfinite(event.onset) and (event.name.strip() or event.metadata)
        ]

    def part(events: list[Event], are_annotations: bool) -> list[Event]:
        found = {event for event in events if housekeeping.is_break(event.name, are_annotations)}
        lasting = [event for event in events if event.duration and event not in found]
        for event in lasting:  # in a table too, "bad blink" is no class if it lies within a trial
            if housekeeping.is_break(event.name, True) and any(
                other.onset < event.onset < other.onset + other.duration - 0.5 for other in lasting
            ):
                found.add(event)
        breaks.update(event for event in found if not wanted.find(event.name))
        return [event for event in events if event not in breaks]

    breaks: set[Event] = set()
    events = part(tidy(annotations), True)
    needed = needs_labels(entry, request)
    if (table := bids.events(entry, request.options, needed)) is not None:
        events = part(tidy(table), False)
    elif needs_events(entry, request):
        taken = {
            round(event.onset * recording.sfreq, 0)
            for event in events
            if housekeeping.may_be_a_label(event.name)
        }
        events += [e for e in part(markers(), False) if round(e.onset * recording.sfreq, 0) not in taken]
    recording = _without_breaks(recording, breaks, entry, request)
    if request.seen is not None:
        request.seen.update(event.name for event in events if event.name)
    routine = {name for name in housekeeping.routine(events) if not wanted.find(name)}
    events = [event for event in events if event.name not in routine]
    if routine and needed:
        request.notes.append(
            f"{entry.name}: passed over the recorder's own events {listed(sorted(routine), 5)}. If one is a "
            "label, name it in --events."
        )
    if needed:
        doubts: list[str] = []
        events = sources.of_the_labels(events, wanted.label, bool(wanted), duration, doubts)
        request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)

    for span in entry.spans:
        if max(span.start, span.end or 0) > duration + 1:
            raise InputError(
                f"It lasts {duration:g} s, but a trial runs to {span.end or span.start:g} s. "
                "Give start and end in seconds from the first sample."
            )
        if span.label or not needed:
            found = [span]
        elif table is not None and not events and request.options.events is None and bids.task(entry):
            found = [span._replace(label=bids.task(entry))]
        else:
            found = _spans(events, span, entry, request)
        yield from (SignalTrial(entry.session, one, recording) for one in found)


def _without_breaks(recording: Recording, breaks: set[Event], entry: Entry, request: Request) -> Recording:
    """The duration of a join is that of what was cut out before the file was saved."""
    spoilt = {event for event in breaks if event.duration and event.name.lower().startswith("bad")}
    doubtful = {event for event in breaks if not housekeeping.is_break(event.name, False)}  # as "Bad mood" is
    if names := sorted({event.name for event in spoilt | doubtful}):
        request.notes.append(
            f"{entry.name}: left out what is annotated {listed(names)}. "
            "If that is a label, name it in --events."
        )
    spans = sorted((event.onset, event.duration if event in spoilt else 0.0) for event in breaks)
    return replace(recording, segments=without(recording.segments, spans, recording.sfreq))


def without_events(span: Span, request: Request) -> Span:
    """The trial of a file that holds no labels. Its metadata may give it one later, and nothing else can."""
    options = request.options
    if span.metadata and options.events is None:
        return span
    if options.label_column:
        cause = f"{options.label_column!r}, which --label-column names, is empty or is not in it"
        fix = "Name another, or leave the option out and put {label} in --pattern."
    else:
        cause = "there are no annotations, events or markers in it"
        fix = (
            "Put {label} in --pattern, list the files and their labels in a manifest, or name a column of "
            "labels with --label-column. --dry-run suggests a pattern."
        )
    if options.events is not None:
        fix = "Leave out --events to take the label from its name or from a manifest."
    raise NoLabel(f"It has no label: {cause}. {fix}")


def _spans(events: list[Event], within: Span, entry: Entry, request: Request) -> list[Span]:
    """An event lasts as long as the user or the event itself says, else until the next from its source."""
    options, wanted = request.options, Wanted(request.options.events)
    end = math.inf if within.end is None else within.end
    start = within.start or -math.inf  # a film may have begun before the recording
    events = sorted((event for event in events if start <= event.onset < end), key=lambda event: event[:4])
    if not events and not wanted:
        return [without_events(within, request)]
    # A key press, or an operator's comment between BrainVision's stimuli, is part of its trial.
    others = {event for event in events if wanted.label(event) is None}
    by_stimuli = any(_kind(event) == "Stimulus" for event in events if event not in others)
    passed = {e for e in others if housekeeping.is_response(e.name) or (by_stimuli and _kind(e) == "Comment")}
    following: dict[Event, Event] = {}
    upcoming: dict[str, Event] = {}  # by source
    for _, group in groupby(reversed(events), lambda event: event.onset):
        together = list(group)
        following |= {event: upcoming.get(event.source, Event(end, 0.0, "")) for event in together}
        upcoming |= {event.source: event for event in together if event not in passed}
    spans: list[Span] = []
    enders, runs_on = set(), False
    for event in events:
        if (label := wanted.label(event)) is None:
            continue
        if spans and spans[-1].start == event.onset:
            if key(spans[-1].label) != key(label):
                raise InputError(
                    f"The events {spans[-1].label!r} and {event.name!r} both start at {event.onset:g} s. "
                    "Name those that are labels with --events."
                )
            spans.pop()  # one event, noted twice
        if spans and (last := spans[-1].end) is not None:  # trials never share a sample
            spans[-1] = spans[-1]._replace(end=min(last, event.onset))
        length, after = options.event_duration or event.duration, following[event]
        stop = min(event.onset + length, end) if length else after.onset
        runs_on |= not length
        if not length and after in others and stop - event.onset < request.window:
            enders.add(after.name)
        spans.append(Span(label, "", event.onset, stop, metadata.combined(within.metadata, event.metadata)))
    if enders:
        request.notes.append(
            f"{entry.name}: the event {listed(sorted(enders), 5)} ends trials before they hold one window. "
            "If it is part of them, say how long a trial lasts with --event-duration."
        )
    if passed and runs_on:
        names = sorted({event.name for event in passed})
        request.notes.append(f"{entry.name}: trials run on past the events {listed(names, 5)}.")
    if not spans:
        note_no_event({event.name for event in events}, entry, request)
    return spans


def _kind(event: Event) -> str:
    return event.also[0].partition("/")[0] if event.also else ""


def note_no_event(names: set[str], entry: Entry, request: Request) -> None:
    request.notes.append(
        f"{entry.name}: dropped, as it has none of the events asked for"
        + (f", only {listed(sorted(names, key=natural_key))}." if names else ".")
    )
