"""FACED: the publisher's processed signals and features, and the raw signals of its BIDS copy."""

import math
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.base import Entry, Header, ReadyTrial, Recording, Request, SignalTrial, Span, Trial
from raytl.readers.datasets import published
from raytl.readers.datasets.published import check_shape
from raytl.readers.formats import edf, pickles
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import key
from raytl.readers.text.numbers import read_numbers
from raytl.readers.text.sheets import Sheet
from raytl.readers.units import amplitude

_ELECTRODES = (
    "Fp1 Fp2 Fz F3 F4 F7 F8 FC1 FC2 FC5 FC6 Cz C3 C4 T7 T8 CP1 CP2 CP5 CP6 "
    "Pz P3 P4 P7 P8 PO3 PO4 Oz O1 O2 A2 A1"
)
CHANNELS = tuple(_ELECTRODES.split())
_SCALP = CHANNELS[:-2]
_SFREQ = 250.0
_EMOTIONS = "anger disgust fear sadness neutral amusement inspiration joy tenderness"
_CLASSES = "0001112223334444555666777888"  # each clip's position in `_EMOTIONS`
_RATINGS = (
    "joy tenderness inspiration amusement anger disgust fear sadness arousal valence familiarity liking"
)
_VALENCE = {"negative": "-1", "neutral": "0", "positive": "1"}


def with_events(entries: list[Entry], options: ReadOptions) -> list[Entry]:
    """Those BIDS recordings that are FACED's, each with its events.

    Someone who chooses events or labels of their own gets them as from any BIDS folder.
    """
    column = key(options.label_column or "emotion_label")
    if (
        options.events is not None
        or options.event_duration
        or column not in ("emotion label", "binary label")
    ):
        return []
    found = [replace(entry, sidecars=(entry.url[: -len("eeg.bdf")] + "events.tsv",)) for entry in entries]
    for entry in found:
        with suppress(InputError), files.blame(entry.name):
            if {"video index", "emotion label"} <= set(Sheet(entry.sidecars[0], options).keys):
                return found  # and a person whose events are missing fails alone
    return []


def header(entry: Entry, options: ReadOptions) -> Header:
    if options.rating not in (None, "valence") or options.threshold is not None or options.gap:
        raise InputError("FACED is labelled by clip: by emotion, or with --rating valence as -1, 0 and 1.")
    if entry.format == "faced-features":
        return published.ready_header(CHANNELS, _SCALP, options.smoothed)
    if not entry.sidecars:
        return Header(CHANNELS, _SCALP, options.sfreq or _SFREQ)
    # Its two cohorts order their channels differently, and `trials` checks the unit.
    found = edf.header(replace(entry, format="bdf"), options)
    return replace(found, eeg=tuple(name for name in _SCALP if name in found.channels), notes=())


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    if entry.sidecars:
        yield from _raw_trials(entry, request)
        return
    with files.open_binary(entry.url) as file:
        clips = pickles.load(file)
    spans = [_span(clip, clip, {}, request.options, named=False) for clip in range(1, len(_CLASSES) + 1)]
    if entry.format == "faced-features":
        clips = check_shape(clips, (len(spans), len(CHANNELS), None, 5), "The array")
        for span, clip in zip(spans, clips, strict=True):
            X = published.ready_of(clip.transpose(1, 0, 2), CHANNELS, request)
            yield ReadyTrial(entry.session, span, X, 1.0)
        return
    clips = check_shape(clips, (len(spans), len(CHANNELS), None), "The array")
    unit = published.unit_of(clips, entry, request)
    for span, clip in zip(spans, clips, strict=True):
        yield SignalTrial(entry.session, span, published.signal_of(clip, CHANNELS, _SFREQ, request, unit))


def _span(clip: int, position: int, ratings: Mapping[str, float], options: ReadOptions, named: bool) -> Span:
    """The label is the emotion's name if `named`, else its number, unless the options ask for valence."""
    number = _CLASSES[clip - 1]
    emotion = _EMOTIONS.split()[int(number)]
    polarity, label = published.polarity(emotion), emotion if named else number
    if options.rating:
        label = _VALENCE[polarity]
    elif named and key(options.label_column or "") == "binary label":
        label = polarity
    metadata = published.metadata(clip, ratings, emotion=emotion, polarity=polarity)
    return Span(label, str(position), metadata=metadata)


def _raw_trials(entry: Entry, request: Request) -> Iterator[Trial]:
    spans = _shown_clips(entry.sidecars[0], request.options) if request.labelled else [Span()]
    factor = None
    for trial in edf.trials(replace(entry, format="bdf", spans=tuple(spans), sidecars=()), request):
        assert isinstance(trial, SignalTrial)
        factor = factor or _unit_factor(trial.recording, entry, request)
        yield trial if factor == 1 else trial._replace(recording=_scaled(trial.recording, factor))


def _shown_clips(url: str, options: ReadOptions) -> list[Span]:
    """The rows of `events.tsv` that have a clip. The others are the recorder's own markers."""
    with files.blame(posixpath.basename(url)):
        sheet = Sheet(url, options)
        sheet.find(lambda keys: "onset" in keys)
        names = [name for name in _RATINGS.split() if name in sheet.keys]
        columns = [sheet.index(name) for name in ("onset", "duration", "video_index", *names)]
        rows, spans = list(sheet.rows()), list[Span]()
        numbers = read_numbers(sheet, rows, columns, options.decimal or ".").tolist()
        shown = [(values, line) for values, (line, _) in zip(numbers, rows, strict=True)]
        for (onset, duration, clip, *ratings), line in sorted(
            one for one in shown if not math.isnan(one[0][2])
        ):
            if not (clip in range(1, len(_CLASSES) + 1) and onset >= 0 and duration > 0):
                raise InputError(
                    f"Line {line} needs an onset, a duration and a video_index from 1 to {len(_CLASSES)}. "
                    "Download it again."
                )
            span = _span(
                int(clip), len(spans) + 1, dict(zip(names, ratings, strict=True)), options, named=True
            )
            spans.append(span._replace(start=onset, end=onset + duration))
        if not spans:
            raise InputError("It lists no clip. Download it again.")
    return spans


def _unit_factor(recording: Recording, entry: Entry, request: Request) -> float:
    """FACED was recorded partly in volts and partly in microvolts, and many of its headers name no unit."""
    if request.options.unit:
        return 1.0
    first, stop, _ = max(recording.segments, key=lambda segment: segment.stop - segment.first)
    middle = (first + stop) // 2
    size = amplitude(recording.read(middle, min(stop, middle + round(8 * recording.sfreq))), recording.sfreq)
    if not size or 1e-3 < size < 1e5:
        return 1.0
    unit, factor = ("volts", 1e6) if size < 1 else ("microvolts", 1e-6)
    request.notes.append(f"{entry.name}: by their size, its values were taken as {unit}.")
    return factor


def _scaled(recording: Recording, factor: float) -> Recording:
    return replace(recording, read=lambda first, stop: factor * recording.read(first, stop))
