"""EmoEEG-MC's cleaned signals and ready features. Its arrays hold the trials by class, not as shown."""

import posixpath
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.base import Entry, Header, ReadyTrial, Request, SignalTrial, Span, Trial
from raytl.readers.datasets import published
from raytl.readers.datasets.published import check_shape
from raytl.readers.datasets.sources import read_list
from raytl.readers.formats import pickles
from raytl.readers.options import READY_FORMATS, ReadOptions
from raytl.readers.text.numbers import read_numbers
from raytl.readers.text.sheets import Sheet

_ELECTRODES = (
    "Fp1 Fpz Fp2 AF7 AF3 AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1 "
    "Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz "
    "O2 F9 F10 TP9 TP10"
)
CHANNELS = tuple(_ELECTRODES.split())
_SFREQ = 200.0
_EMOTIONS = ("sadness", "disgust", "fear", "neutral", "joy", "tenderness", "inspiration")
_CLIPS = [(emotion, number) for emotion in _EMOTIONS for number in "458"]  # as the authors number them
_RATINGS = "joy inspiration tenderness sadness fear disgust arousal valence familiarity liking"
_DISPUTED = ("53", "54")


def _orders() -> dict[str, str]:
    """The order in which each person had the trials, which is that of the rows of their ratings.

    A letter is a position in `_CLIPS`: "a" is the first imagery, and "A" the first video. The orders come
    from the ratings' own clip numbers for people 25 to 54, and otherwise from the set's README and the
    triggers of its version 1.0.3. Where those do not tell how the two contexts alternated, there are 21
    letters, which hold for both.
    """
    return {row["subject"]: row["order"] for row in read_list("emoeeg-mc-order")}


def with_ratings(entries: list[Entry], notes: list[str]) -> list[Entry]:
    """The entries of the people who have all trials, each with its file of ratings if that is there."""
    orders, whole = _orders(), []
    if lacking := sorted({entry.subject for entry in entries} - set(orders)):
        problem = f"EmoEEG-MC lacks trials of subject(s) {listed(lacking)}, so their labels are uncertain."
        if not (entries := [entry for entry in entries if entry.subject in orders]):
            raise InputError(f"{problem} Use subjects 1 to {len(orders)}.")
        notes.append(f"{problem} They are left out.")
    for entry in entries:
        root, person = entry.url.rpartition("/derivatives/")[0], f"sub-{entry.subject}"
        ratings = f"{root}/{person}/beh/{person}_task-emotion_beh.tsv"
        whole.append(replace(entry, sidecars=(ratings,)) if root and files.is_file(ratings) else entry)
    return whole


def header(entry: Entry, options: ReadOptions) -> Header:
    if entry.format in READY_FORMATS:
        return published.ready_header(CHANNELS, CHANNELS, options.smoothed)
    return Header(CHANNELS, CHANNELS, options.sfreq or _SFREQ)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    content, spans = _load(entry.url), _spans(entry, request)
    if entry.format in READY_FORMATS:
        array = content.get(request.feature) if isinstance(content, dict) else content
        array = check_shape(array, (len(CHANNELS), 30 * len(_CLIPS), 5), f"Its {request.feature.upper()}")
        clips = np.split(array.transpose(1, 0, 2), len(_CLIPS))
        for index, span in spans.items():
            yield ReadyTrial(entry.session, span, published.ready_of(clips[index], CHANNELS, request), 1.0)
        return
    if np.shape(content)[:2] == (len(_CLIPS), len(CHANNELS)):
        content = np.swapaxes(content, 0, 1)
    signals = check_shape(content, (len(CHANNELS), len(_CLIPS), None), "The array")
    unit = published.unit_of(signals, entry, request)
    for index, span in spans.items():
        recording = published.signal_of(signals[:, index], CHANNELS, _SFREQ, request, unit)
        yield SignalTrial(entry.session, span, recording)


def _load(url: str) -> Any:
    """An array, or a dict of them. The set has both under `.npy`."""
    with files.open_binary(url) as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            file.seek(0)
            return pickles.load(file)
        file.seek(0)
        if (
            np.lib.format.read_magic(file) == (1, 0)
            and np.lib.format.read_array_header_1_0(file)[2].hasobject
        ):
            return pickles.load(file)
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _spans(entry: Entry, request: Request) -> dict[int, Span]:
    """The trials of one context as they were shown, by their position in the array."""
    order, spans = _orders()[entry.subject], dict[int, Span]()
    ratings = _ratings(entry, len(order), request)
    if entry.subject in _DISPUTED:
        request.notes.append(
            "The set's README and this person's ratings give different orders of trials. The order of the "
            "ratings is used. The labels are right only if the authors sorted the arrays by it."
        )
    for row, letter in enumerate(order):
        if len(order) == len(_CLIPS) or letter.isupper() == (entry.session == "vid"):
            emotion, number = _CLIPS[index := ord(letter.lower()) - ord("a")]
            metadata = published.metadata(
                f"{entry.session}-{emotion}{number}",
                dict(zip(_RATINGS.split(), ratings[row], strict=True)) if ratings else {},
                emotion=emotion,
                polarity=published.polarity(emotion),
            )
            spans[index] = Span(emotion, str(len(spans) + 1), metadata=metadata)
    return spans


def _ratings(entry: Entry, n_known: int, request: Request) -> list[list[float]]:
    if not entry.sidecars:
        return []
    name = posixpath.basename(entry.sidecars[0])
    if n_known == len(_CLIPS):
        request.notes.append(f"{name}: left out, as the set does not tell which trial each rating is of.")
        return []
    with files.blame(name):
        sheet = Sheet(entry.sidecars[0], request.options)
        sheet.find(lambda keys: "score 1" in keys)
        scores = (f"score_{n}" for n in range(1, len(_RATINGS.split()) + 1))
        columns = [sheet.index(column) for column in ("trial_number", *scores)]
        if len(rows := list(sheet.rows())) != n_known:
            raise InputError(f"It rates {len(rows)} trials, where {n_known} are expected. Download it again.")
        numbers = read_numbers(sheet, rows, columns, request.options.decimal or ".").tolist()
    return [ratings for _, *ratings in sorted(numbers)]
