"""DREAMER: every subject in one MATLAB struct."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from raytl.readers.base import Entry, Header, Request, SignalTrial, Span, Trial
from raytl.readers.datasets.published import BASELINE, check_shape, metadata, rating_labels, signal_of
from raytl.readers.formats import matlab
from raytl.readers.options import ReadOptions

CHANNELS = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
_SFREQ = 128.0


def _people(entry: Entry) -> list[dict[str, Any]]:
    people = matlab.structure(entry.url, "DREAMER")["Data"]
    return [people] if isinstance(people, dict) else list(people)


def subjects(entry: Entry) -> list[Entry]:
    """One entry for each person in the file."""
    return [replace(entry, subject=str(number + 1)) for number in range(len(_people(entry)))]


def header(entry: Entry, options: ReadOptions) -> Header:
    return Header(CHANNELS, CHANNELS, options.sfreq or _SFREQ)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    person = _people(entry)[int(entry.subject) - 1]
    n_trials = len(person["EEG"]["stimuli"])
    ratings = {
        name: check_shape(np.ravel(person[field]), (n_trials,), field)
        for name in ("valence", "arousal", "dominance")
        if (field := f"Score{name.title()}") in person or name != "dominance"
    }

    def trial(field: str, index: int, span: Span) -> Trial:
        signal = check_shape(
            person["EEG"][field][index], (None, len(CHANNELS)), f"EEG.{field}{{{index + 1}}}"
        )
        return SignalTrial(entry.session, span, signal_of(signal.T, CHANNELS, _SFREQ, request))

    for index, label in rating_labels(ratings["valence"], ratings["arousal"], 3, entry.name, request).items():
        name, own = str(index + 1), {scale: values[index] for scale, values in ratings.items()}
        if request.baselines:
            yield trial("baseline", index, Span(BASELINE, name))
        yield trial("stimuli", index, Span(label, name, metadata=metadata(name, own)))
