"""DEAP's preprocessed signals, in their Python and MATLAB forms."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.base import Entry, Header, Request, SignalTrial, Span, Trial
from raytl.readers.datasets.published import BASELINE, check_shape, metadata, rating_labels, signal_of
from raytl.readers.formats import matlab, pickles
from raytl.readers.options import ReadOptions

_ELECTRODES = (
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 "
    "PO4 O2 hEOG vEOG zEMG tEMG GSR respiration plethysmograph temperature"
)
CHANNELS = tuple(_ELECTRODES.split())
_N_EEG = 32
_SFREQ = 128.0
_BASELINE = 384  # samples before each video
_RATINGS = ("valence", "arousal", "dominance", "liking")


def may_be(entry: Entry) -> bool:
    """Whether a file that is named as DEAP's also looks like one. Many people number their subjects so."""
    with suppress(InputError), files.blame(entry.name):
        if files.suffix(entry.url) != ".mat":
            return files.head(entry.url)[:1] in (b"\x80", b"(", b"")
        shapes = matlab.shapes(entry.url)
        data, labels = shapes.get("data", ()), shapes.get("labels", ())
        return len(data) == 3 and data[1] == len(CHANNELS) and labels == (data[0], 4)
    return True  # and its own subject fails


def header(entry: Entry, options: ReadOptions) -> Header:
    return Header(CHANNELS, CHANNELS[:_N_EEG], options.sfreq or _SFREQ)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    if files.suffix(entry.url) == ".mat":
        data, ratings = matlab.arrays(entry.url, ["data", "labels"])
    else:
        with files.open_binary(entry.url) as file:
            content = pickles.load(file)
        if not isinstance(content, dict) or not {"data", "labels"} <= set(content):
            raise InputError("A DEAP file holds a dict of 'data' and 'labels', and this one does not.")
        data, ratings = content["data"], content["labels"]
    data = check_shape(data, (None, len(CHANNELS), None), "data")
    ratings = check_shape(ratings, (len(data), 4), "labels")
    for index, label in rating_labels(ratings[:, 0], ratings[:, 1], 5, entry.name, request).items():
        name, (before, signal) = str(index + 1), np.split(data[index], [_BASELINE], axis=1)
        if request.baselines:
            yield SignalTrial(
                entry.session, Span(BASELINE, name), signal_of(before, CHANNELS, _SFREQ, request)
            )
        span = Span(label, name, metadata=metadata(name, dict(zip(_RATINGS, ratings[index], strict=True))))
        yield SignalTrial(entry.session, span, signal_of(signal, CHANNELS, _SFREQ, request))
