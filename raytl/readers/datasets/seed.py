"""SEED, SEED-IV and SEED-V, from Shanghai Jiao Tong University."""

import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raytl.errors import InputError
from raytl.readers import files
from raytl.readers.base import Entry, Header, ReadyTrial, Request, SignalTrial, Span, Trial, is_chosen
from raytl.readers.datasets.published import check_shape, metadata, ready_header, ready_of, signal_of
from raytl.readers.formats import matlab, pickles
from raytl.readers.options import READY_FORMATS, ReadOptions

_ELECTRODES = (
    "Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1 Cz C2 C4 "
    "C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 POz PO4 PO6 PO8 CB1 O1 "
    "Oz O2 CB2"
)
CHANNELS = tuple(_ELECTRODES.split())
_SFREQ = 200.0
_LABELS = (1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1)
_LABELS_IV = {  # a digit for each trial, by session
    "1": "123020010121112322330303",
    "2": "213002023323201121030131",
    "3": "122133311210233023002010",
}
_EMOTIONS = {
    "seed": {"-1": "negative", "0": "neutral", "1": "positive"},
    "seed-iv": {"0": "neutral", "1": "sadness", "2": "fear", "3": "happiness"},
    "seed-v": {"0": "disgust", "1": "fear", "2": "sadness", "3": "neutral", "4": "happiness"},
}
_FIRST_CLIP_SECONDS = 235


def _numbered(names: list[str], expression: str) -> dict[int, str]:
    return {int(match[1]): name for name in names if (match := re.search(expression + "([0-9]+)$", name))}


def identify(entries: list[Entry]) -> list[Entry]:
    """Tell SEED from SEED-IV, and signals from features, by the fullest of a folder's first files."""
    found, failure = [], None
    for entry in entries:
        try:
            with files.blame(entry.name):
                names = matlab.variables(entry.url)
        except InputError as error:
            failure = failure or error
            continue
        signals, features = _numbered(names, "eeg"), _numbered(names, "_(?:LDS|movingAve)")
        found.append((max([0, *signals, *features]), "" if signals else "-features"))
        if len(found) == 3:
            break
    if failure and not found:
        raise failure
    n_trials, kind = max(found)
    if not n_trials:  # only the names are like SEED's
        return []
    format = ("seed-iv" if n_trials > len(_LABELS) else "seed") + kind
    labels = files.sibling(entries[0].url, "label.mat")
    sidecars = (labels,) if "iv" not in format and files.is_file(labels) else ()
    return [replace(entry, format=format, sidecars=sidecars) for entry in entries]


def _named_window(entry: Entry) -> int:
    """The seconds of a window in SEED's ready features, as in `ExtractedFeatures_4s`."""
    match = re.search(r"[_ -]([1-9])s$", posixpath.dirname(entry.url), re.IGNORECASE)
    return int(match[1]) if match else 1


def with_one_window(entries: list[Entry], notes: list[str]) -> list[Entry]:
    """SEED's features come with windows of 1 s and of 4 s. Where both are there, take the shorter."""
    shortest = min(map(_named_window, entries))
    if other := next((entry for entry in entries if _named_window(entry) != shortest), None):
        notes.append(
            f"Reading the features of {shortest} s. For those of {_named_window(other)} s, give the folder "
            f"{posixpath.dirname(other.url)}."
        )
    return [entry for entry in entries if _named_window(entry) == shortest]


def _window(entry: Entry, n_first: int) -> float:
    """The seconds of a ready window. The windows of the first clip tell, even in a renamed folder."""
    if "iv" in entry.format:
        return 4.0
    fitting = [seconds for seconds in (1, 4) if abs(n_first - _FIRST_CLIP_SECONDS / seconds) < 1]
    return float(fitting[0] if fitting else _named_window(entry))


def _span(entry: Entry, label: str, number: int, clip: int) -> Span:
    emotion = _EMOTIONS[entry.format.removesuffix("-features")].get(label, label)
    return Span(label, str(number), metadata=metadata(clip, emotion=emotion))


def with_sessions(entries: list[Entry]) -> list[Entry]:
    """SEED-IV's session is its folder's number. Else it is the date's rank within the subject."""
    dates = defaultdict(set)
    for entry in entries:
        dates[entry.subject].add(posixpath.basename(entry.url))
    placed = []
    for entry in entries:
        folder, name = entry.url.split("/")[-2:]
        session = str(sorted(dates[entry.subject]).index(name) + 1)
        if "iv" in entry.format and folder in _LABELS_IV:
            session = folder
        elif "iv" in entry.format and len(dates[entry.subject]) != len(_LABELS_IV):
            raise InputError(
                f"{entry.name}: labels depend on the session. Keep SEED-IV's folders 1, 2 and 3."
            )
        placed.append(replace(entry, session=session))
    return placed


def header(entry: Entry, options: ReadOptions) -> Header:
    if entry.format in READY_FORMATS:
        return ready_header(CHANNELS, CHANNELS, smoothed=True)
    return Header(CHANNELS, CHANNELS, options.sfreq or _SFREQ)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    if entry.format == "seed-v":
        yield from _seed_v(entry, request)
        return
    labels = _labels(entry)
    names, ready = matlab.variables(entry.url), entry.format in READY_FORMATS
    if ready:
        keys = _numbered(names, f"^{request.feature}_LDS") or _numbered(
            names, f"^{request.feature}_movingAve"
        )
    else:
        keys = _numbered(names, "eeg")
    numbers = range(1, len(labels) + 1)
    if sorted(keys) != list(numbers):
        raise InputError(
            f"It has {len(keys)} trials of {request.feature if ready else 'EEG'}, where trials 1 to "
            f"{len(labels)} are expected. It may be truncated: copy it again."
        )
    # SEED shows the same clips in every session, and its successors show new ones.
    n_earlier, window = len(labels) * (int(entry.session) - 1) * ("iv" in entry.format), 0.0
    for number, array in zip(numbers, matlab.arrays(entry.url, [keys[n] for n in numbers]), strict=True):
        span = _span(entry, labels[number - 1], number, n_earlier + number)
        if ready:
            features = check_shape(array, (len(CHANNELS), None, 5), keys[number]).transpose(1, 0, 2)
            window = window or _window(entry, len(features))
            yield ReadyTrial(entry.session, span, ready_of(features, CHANNELS, request), window)
        else:
            signal = check_shape(array, (len(CHANNELS), None), keys[number])
            yield SignalTrial(entry.session, span, signal_of(signal, CHANNELS, _SFREQ, request))


def _labels(entry: Entry) -> list[str]:
    if "iv" in entry.format:
        return list(_LABELS_IV[entry.session])
    if not entry.sidecars:
        return [str(label) for label in _LABELS]
    with files.blame(entry.sidecars[0]):
        [labels] = matlab.arrays(entry.sidecars[0], ["label"])
        return [str(int(label)) for label in labels.ravel()]


def _seed_v(entry: Entry, request: Request) -> Iterator[Trial]:
    if request.feature != "de":
        raise InputError("SEED-V's ready features are DE only.")
    with files.open_binary(entry.url) as file, np.load(file, allow_pickle=False) as archive:
        data, labels = (pickles.load(io.BytesIO(archive[name].tobytes())) for name in ("data", "label"))
    for key in sorted(data):
        session, trial = (str(part + 1) for part in divmod(int(key), 15))
        features = check_shape(data[key], (None, 5 * len(CHANNELS)), f"Trial {key}")
        if is_chosen(session, request.options.sessions):
            span = _span(entry, str(int(np.ravel(labels[key])[0])), int(trial), int(key) + 1)
            yield ReadyTrial(session, span, ready_of(features, CHANNELS, request), 4.0)
