"""Finding the signal, and what describes it, among the variables of a NumPy, MATLAB or pickle file."""

import math
import re
import zipfile
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from raytl.common.naming import listed
from raytl.errors import InputError, unknown
from raytl.readers import files, mapped
from raytl.readers.channels import canonical, is_scalp_position
from raytl.readers.columns import is_clock, is_marker
from raytl.readers.formats import matlab, pickles
from raytl.readers.labelling.markers import number_name
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import key, plain_name
from raytl.readers.units import microvolts

_SIGNAL = re.compile(r"(raw ?|eeg ?)?(data|eeg|signals?|raw|x|trials?|epochs|samples)")
_RATE = re.compile(r"fs|sf|sr|sfreq|srate|fsample|rate|sampl(e|ing) ?(rate|freq(uency)?)")
_NAMES = re.compile(r"(ch|chan|channel|electrode)s? ?(names?|labels?)?|clab|names")
_LABELS = re.compile(r"y|labels?|class(es)?|conditions?|targets?|trialinfo")
_MOST_VARIABLES = 10_000
_MOST_CHANNELS = 2048
_MOST_TRIALS = 200_000  # a longer list of labels has one for each sample
_FEWEST_SAMPLES = 32


@dataclass(frozen=True)
class Content:
    """What a file of arrays holds."""

    trials: list[np.ndarray]  # each (channels, samples); a single one is a continuous recording
    titles: list[str]  # of the channels; empty where the file gives none
    sfreq: float | None = None
    unit: str = ""
    beside: dict[str, np.ndarray] = field(default_factory=dict)  # times or markers, a value for each sample
    labels: list[str] | None = None  # one for each trial
    notes: tuple[str, ...] = ()
    format: str = "array"

    def row(self, index: int) -> np.ndarray:
        """A channel of a continuous recording or, after the last, one of the arrays beside it."""
        n_channels = len(self.titles)
        return self.trials[0][index] if index < n_channels else list(self.beside.values())[index - n_channels]


def _variables(url: str) -> dict[str, Any]:
    """Everything in a file by its name, with the fields of a struct as "struct.field"."""
    head = files.head(url)
    if head.startswith(b"\x93NUMPY") or head.startswith(b"PK"):
        loaded = _numpy(url, zipped=head.startswith(b"PK"))
    elif files.suffix(url) == ".pkl":
        with files.open_binary(url) as file:
            loaded = pickles.load(file)
    elif files.suffix(url) in (".npy", ".npz"):
        raise InputError("It does not start as a NumPy file does. Save it with numpy.save.")
    else:
        loaded = matlab.with_large_ones_mapped(url)
    found: dict[str, Any] = {}
    pending = [("", loaded)]
    while pending and len(found) < _MOST_VARIABLES:
        name, value = pending.pop(0)
        if isinstance(value, dict):
            pending += [(f"{name}.{part}".lstrip("."), inner) for part, inner in value.items()]
        else:
            found[name or "data"] = value
    return found


def _numpy(url: str, zipped: bool) -> Any:
    try:
        if not zipped and "://" not in url and url.lower().endswith(".npy"):
            return np.asarray(np.load(url, mmap_mode="r"))
        with files.open_unpacked(url) as file:
            if not zipped:
                return _npy(file)
            found = {}
            with zipfile.ZipFile(file) as archive:
                for name in (name for name in archive.namelist() if name.endswith(".npy")):
                    with archive.open(name) as member:
                        found[name.removesuffix(".npy")] = _npy(member)
            return found
    except ValueError as error:
        if "bject" in str(error):
            raise InputError("It holds Python objects, which could run code. Save plain arrays.") from error
        if re.search("mmap length|EOF|Failed to read all", str(error)):
            raise InputError("It is truncated. Copy it again.") from error
        raise


def _npy(file: IO[bytes]) -> np.ndarray:
    """One array. A large one is unpacked into a temporary file and mapped."""
    if np.lib.format.read_magic(file) == (1, 0):  # later versions are for records of very many fields
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind in "fiub" and math.prod(shape) * dtype.itemsize >= mapped.LARGE:
            return mapped.spooled(iter(lambda: file.read(mapped.BLOCK), b""), dtype, shape, fortran)
    file.seek(0)
    return np.lib.format.read_array(file)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub"


def _is_signal(value: Any) -> bool:
    if isinstance(value, list):  # a cell of trials
        return bool(value) and all(_is_signal(part) and np.ndim(part) == 2 for part in value)
    return (
        _is_numbers(value)
        and 1 <= value.ndim <= 3
        and min(value.shape) > 0
        and max(value.shape) >= _FEWEST_SAMPLES
    )


def _texts(value: Any) -> list[str]:
    """A list of names or labels, if that is what a variable is."""
    if _is_numbers(value):
        return (
            [number_name(number) for number in value.ravel().tolist()]
            if value.size == max(value.shape, default=1) <= _MOST_TRIALS
            else []
        )
    parts = (
        value.ravel().tolist()
        if isinstance(value, np.ndarray)
        else [value]
        if isinstance(value, str)
        else value
    )
    if not isinstance(parts, list | tuple) or not all(
        isinstance(part, str | bytes | int | float) for part in parts
    ):
        return []
    return [
        plain_name(part.decode(errors="replace") if isinstance(part, bytes) else str(part)) for part in parts
    ]


def content_of(url: str, options: ReadOptions) -> Content:
    variables = _variables(url)
    short = {name: key(name.rpartition(".")[2]) for name in variables}

    def named(expression: re.Pattern[str]) -> list[Any]:
        return [value for name, value in variables.items() if expression.fullmatch(short[name])]

    rates = [
        float(np.ravel(value)[0])
        for value in named(_RATE)
        if isinstance(value, int | float) or (_is_numbers(value) and value.size == 1)
    ]
    sfreq = next((rate for rate in rates if 0 < rate < np.inf), None)
    units = [text for value in named(re.compile("units?")) for text in _texts(value)[:1] if microvolts(text)]
    name_lists = [texts for value in named(_NAMES) if not _is_numbers(value) and (texts := _texts(value))]
    label_key = re.compile(re.escape(key(options.label_column))) if options.label_column else _LABELS

    electrodes = [
        name
        for name in variables
        if is_scalp_position(canonical(short[name])) and _is_signal(variables[name])
    ]
    if (
        not options.signal
        and len(electrodes) > 1
        and len({np.shape(variables[name]) for name in electrodes}) == 1
        and np.squeeze(variables[electrodes[0]]).ndim == 1
    ):
        name, signal = "", np.array([np.ravel(variables[name]) for name in electrodes])
        name_lists = [[short[name] for name in electrodes]]
    else:
        name = _choose(variables, short, options)
        signal = variables[name]
    label_lists = [value for value in named(label_key) if value is not signal]
    # FieldTrip calls the channels' names `label`, which is what others call the trials' classes.
    for texts in [_texts(value) for value in named(re.compile("labels?")) if not _is_numbers(value)]:
        is_one_trial = not isinstance(signal, list) and signal.squeeze().ndim < 3
        if len(set(texts)) == len(texts) and (
            is_one_trial
            or "fsample" in short.values()
            or any(is_scalp_position(canonical(text)) for text in texts)
        ):
            name_lists.append(texts)
    n_labels = {len(texts) for texts in map(_texts, label_lists) if texts not in name_lists}
    found, note = _oriented(
        signal, set(map(len, name_lists)), n_labels, files.head(url).startswith(b"MATLAB")
    )
    n_channels, n_samples = found[0].shape
    if any(len(trial) != n_channels for trial in found) or n_channels > _MOST_CHANNELS:
        raise InputError(f"Its array {name[:40]!r} does not have one set of up to {_MOST_CHANNELS} channels.")
    titles = next((names for names in name_lists if len(names) == n_channels), [""] * n_channels)
    beside = {
        short[other]: value.ravel()
        for other, value in variables.items()
        if len(found) == 1
        and _is_numbers(value)
        and value.size == n_samples
        and other != name
        and (is_clock(short[other]) or is_marker(short[other]))
    }
    labels = None
    for value in label_lists:
        if len(found) == 1 and _is_numbers(value) and value.size == n_samples:
            beside[key(options.label_column or "label")] = value.ravel()
        elif len(texts := _texts(value)) == len(found) and texts != titles:
            labels = labels or texts
    return Content(found, titles, sfreq, next(iter(units), ""), beside, labels, (note,) * bool(note))


def _choose(variables: dict[str, Any], short: dict[str, str], options: ReadOptions) -> str:
    """The signal is the array that the user names, the one that is called so, or by far the largest."""
    sizes = {
        name: sum(map(np.size, value)) if isinstance(value, list) else value.size
        for name, value in variables.items()
        if _is_signal(value)
    }
    if not sizes:
        held = listed(
            [
                f"{name} {np.shape(value) if _is_numbers(value) else ''}".strip()
                for name, value in variables.items()
            ],
            6,
        )
        raise InputError(f"It holds no array of channels and samples, or of trials of those, only {held}.")
    if options.signal:
        if found := [name for name in sizes if key(options.signal) in (key(name), short[name])]:
            return found[0]
        raise unknown("variable", options.signal, [name[:40] for name in list(sizes)[:12]])
    others = {
        name
        for name in sizes
        if is_clock(short[name]) or is_marker(short[name]) or _LABELS.fullmatch(short[name])
    }
    candidates = [name for name in sizes if name not in others] or list(sizes)
    called = [name for name in candidates if _SIGNAL.fullmatch(short[name])] or candidates
    largest = [name for name in called if 3 * sizes[name] > max(sizes[name] for name in called)]
    if len(largest) > 1:
        raise InputError(
            f"Any of its arrays {listed(sorted(largest), 6)} may be the EEG. Name one with --signal."
        )
    return largest[0]


def _oriented(
    signal: Any, n_names: set[int], n_labels: set[int], is_matlab: bool
) -> tuple[list[np.ndarray], str]:
    """Trials of (channels, samples), and what was assumed of the axes.

    Time is the longest axis. Of the other two, the number of names or of labels tells which is which;
    else NumPy users put the trials first, and MATLAB users last.
    """
    if isinstance(signal, list):
        return [_oriented(part, n_names, n_labels, is_matlab)[0][0] for part in signal], ""
    signal = np.atleast_2d(signal.squeeze())
    if signal.ndim == 2:
        return [signal.T if len(signal) > signal.shape[1] else signal], ""
    shape = signal.shape
    time = int(np.argmax(shape))
    if time == 0 and not is_matlab and max(shape[1:]) >= 100:  # many short trials
        time = 1 + int(np.argmax(shape[1:]))
    rest = [axis for axis in range(3) if axis != time]
    counted = [axis for axis in rest if shape[axis] in n_names] or [
        axis for axis in rest if n_labels and shape[axis] not in n_labels
    ]
    channels = counted[0] if len(counted) == 1 else rest[0] if is_matlab and time != 2 else rest[1]
    trials = next(axis for axis in rest if axis != channels)
    note = (
        f"An array of shape {shape} was taken as {shape[trials]} trials of {shape[channels]} channels and "
        f"{shape[time]} samples. If that is wrong, save the channels' names beside it as `channels`."
    )
    return list(signal.transpose(trials, channels, time)), note * (len(counted) != 1)
