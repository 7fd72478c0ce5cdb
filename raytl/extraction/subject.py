"""Turning one subject's trials into features."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raytl.common.dataset import SubjectFeatures, TrialInfo, window_columns
from raytl.common.naming import listed, natural_key
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.extraction.plan import SubjectInput
from raytl.features.quality.limits import Limits, usual_size
from raytl.features.quality.tally import subject_quality
from raytl.features.recipe import Recipe
from raytl.features.stream import MeasuringStream
from raytl.readers import files
from raytl.readers.base import ReadyTrial, Request, SignalTrial, Trial, reader_for
from raytl.readers.text.decoding import key, plain_name
from raytl.readers.text.sheets import spellings
from raytl.readers.units import amplitude, size_doubt

_BLOCK_VALUES = 2**20
_STRETCHES_MEASURED = 5  # of a file, to tell whether its unit can be right


class _Kept(NamedTuple):
    info: TrialInfo
    windows: Windows  # with the array "whole": no channel is flat, and every value is finite


def extract_subject(
    item: SubjectInput,
    recipe: Recipe,
    *,
    labelled: bool = True,
    covariances: bool = False,
    keep_faulty: bool = False,
) -> SubjectFeatures:
    """Read one subject's files in blocks and compute their features. A bad file raises InputError."""
    request = Request(item.options, item.layout, recipe.feature, labelled, window=recipe.window)
    collector = Collector(request, recipe, covariances, keep_faulty, item.unit_fits)
    for entry in item.entries:
        with files.blame(entry.name):
            own = replace(request, options=entry.options(item.options))
            collector.add(entry.name, reader_for(entry.format).trials(entry, own))
    return collector.result(item.subject)


class Collector:
    """Gather the windows of one subject's trials, and notes on all that is dropped."""

    def __init__(
        self,
        request: Request,
        recipe: Recipe,
        covariances: bool = False,
        keep_faulty: bool = False,
        unit_fits: bool = False,
    ) -> None:
        self._keep_faulty, self._unit_fits = keep_faulty, unit_fits
        self._amplitudes: dict[str, list[float]] = {}  # of some stretches of each file
        self._labels: set[str] = set()  # of every trial, even one without a window
        self._covariances = covariances and request.layout.from_signal
        self._request, self._recipe, self._notes = request, recipe, request.notes
        self._trials: list[_Kept] = []
        self._counts: Counter[str] = Counter()
        self._named: dict[tuple[str, str, str], int] = {}  # positions in `_trials`
        self._rates: Counter[float] = Counter()
        self._window: float | None = recipe.window

    def add(self, file: str, trials: Iterable[Trial]) -> None:
        """Take the trials of one file."""
        faults: Counter[str] = Counter()
        n_windows = n_kept = n_gaps = 0
        empty, spreads = [], self._amplitudes.setdefault(file, [])
        for trial in trials:
            self._counts[trial.session] += 1
            self._labels.add(key(trial.span.label))
            name = trial.span.trial or str(self._counts[trial.session])
            if isinstance(trial, ReadyTrial):
                windows = self._ready_windows(trial, faults)
                n_windows += len(trial.X)
            else:
                windows = self._signal_windows(file, trial, faults, spreads)
                n_windows += len(windows)
                n_gaps = len(trial.recording.segments) - 1
            n_kept += (n := len(windows) if self._keep_faulty else int(windows.arrays["whole"].sum()))
            if len(windows):
                label, metadata = plain_name(trial.span.label), dict(trial.span.metadata)
                info = TrialInfo(trial.session, name, label, len(windows), file, metadata)
                self._keep(info, windows, named=bool(trial.span.trial))
            if not n:
                empty.append(f"{name} ({trial.span.label})" if trial.span.label else name)

        if n_gaps > 0:
            self._notes.append(
                f"{file}: {n_gaps} gap{'s' * (n_gaps > 1)} in the recording, which no window spans."
            )
        if n_kept < n_windows:
            reason = "flat or not finite" if self._request.layout.from_signal else "missing or not finite"
            if self._request.options.log and not self._request.layout.from_signal:
                reason += " (or not above 0, for --log)"
            culprits = [name for name, count in faults.most_common() if count]
            where = (
                "every channel"
                if culprits and len(culprits) == len(self._request.layout.channels)
                else listed(culprits, 5)
            )
            dead = [
                name for name in culprits if faults[name] == n_windows and self._request.layout.from_signal
            ]
            remedy = f" To do without {listed(dead, 5)}, name the others in --channels."
            self._notes.append(
                f"{file}: dropped {n_windows - n_kept} of {n_windows} windows, {reason} in {where}."
                + remedy * (0 < len(dead) < len(self._request.layout.channels))
            )
        if empty:
            self._notes.append(f"{file}: dropped trial {listed(empty)}, for want of one whole usable window.")

    def _keep(self, info: TrialInfo, windows: Windows, named: bool) -> None:
        """Parts that the user gave one name are one trial, or one could calibrate and another be tested."""
        position = len(self._trials)
        if named:
            position = self._named.setdefault((info.session, info.name, info.label), position)
        if position == len(self._trials):
            self._trials.append(_Kept(info, windows))
            return
        first, earlier = self._trials[position]
        later = replace(windows, time=windows.time + earlier.time[-1] + (self._window or 1.0))
        joined = Windows.join([earlier, later])
        shared = {name: value for name, value in first.metadata.items() if info.metadata.get(name) == value}
        self._trials[position] = _Kept(replace(first, n_windows=len(joined), metadata=shared), joined)
        if differing := [name for name in first.metadata if name not in shared]:
            self._notes.append(f"Left out the metadata {listed(differing)}, which differs within a trial.")
        self._notes.append(f"Trial {info.name} ({info.label}) comes in several parts, which were joined.")

    def _ready_windows(self, trial: ReadyTrial, faults: Counter[str]) -> Windows:
        self._window, step = trial.window, trial.window or 1.0
        if trial.window is None and self._recipe.states_window:
            self._window, step = self._recipe.window, self._recipe.step or self._recipe.window
        finite = np.isfinite(trial.X)
        faults.update(
            dict(zip(self._request.layout.feature_names, (~finite).sum(axis=0).tolist(), strict=True))
        )
        rows = np.flatnonzero(finite.all(axis=1))
        arrays = {"features": np.asarray(trial.X[rows], np.float32), "whole": np.ones(len(rows), bool)}
        return Windows.of(arrays, time=rows * step)

    def _signal_windows(
        self, file: str, trial: SignalTrial, faults: Counter[str], spreads: list[float]
    ) -> Windows:
        recording, span, layout = trial.recording, trial.span, self._request.layout
        sfreq, block = recording.sfreq, max(1, _BLOCK_VALUES // len(layout.channels))
        self._rates[sfreq] += 1
        stream = MeasuringStream(self._recipe, sfreq, len(layout.channels), covariances=self._covariances)
        parts = [stream.measure(np.empty((len(layout.channels), 0)))]
        for first, stop, time in recording.segments:
            begin = first + max(0, round((span.start - time) * sfreq))
            if span.end is not None and span.end < time + (stop - first) / sfreq:
                stop = first + round((span.end - time) * sfreq)
            stream.restart(max(0.0, time + (begin - first) / sfreq - span.start))
            for position in range(begin, stop, block):
                samples = recording.read(position, min(position + block, stop))
                parts.append(stream.measure(samples))
                if not spreads and _is_held(samples):
                    self._notes.append(
                        f"{file}: most samples stand twice or more in a row, in every channel. If the export "
                        f"repeated its rows, {sfreq:g} Hz is not the device's rate: remove the repeats."
                    )
                if len(spreads) < _STRETCHES_MEASURED:
                    spreads.append(amplitude(samples, sfreq))
        faults.update(dict(zip(layout.channels, stream.faults.tolist(), strict=True)))
        return Windows.join([windows.with_arrays(whole=whole) for windows, whole in parts])

    def result(self, subject: str) -> SubjectFeatures:
        notes = list(dict.fromkeys([*self._size_doubts(), *self._notes]))
        options = self._request.options
        usable = [info for info, part in self._trials if self._keep_faulty or part.arrays["whole"].any()]
        if not usable:
            hint = ["Check --sessions."] * bool(options.sessions and not self._counts)
            if self._rates:
                hint.append(f"A window needs {self._recipe.window:g} s of signal in every channel.")
            raise InputError(
                " ".join([f"No usable window{f' for subject {subject}' * bool(subject)}.", *notes[:3], *hint])
            )
        found = {key(info.label) for info in usable}
        lacking = [name for name in options.events or () if key(name) not in found]
        if absent := [name for name in lacking if key(name) not in self._labels]:
            notes.append(f"No trial has the event {listed(absent)}. Check its spelling in --events.")
        if short := [name for name in lacking if name not in absent]:
            notes.append(
                f"The event {listed(short)} occurs, but none of its trials holds a usable window of "
                f"{self._recipe.window:g} s. If they are too short, give --event-duration or a shorter "
                "--window."
            )
        if len(self._rates) > 1:
            notes.append(
                f"The recordings have different rates: {listed([f'{rate:g} Hz' for rate in self._rates])}."
            )
        numbered = all(info.name.isdecimal() for info, _ in self._trials)
        self._trials.sort(
            key=lambda part: (natural_key(part[0].session), int(part[0].name) if numbered else 0)
        )
        spelled = spellings(info.label for info, _ in self._trials)
        infos = [replace(info, label=spelled[info.label]) for info, _ in self._trials]
        windows = Windows.join([part for _, part in self._trials])
        arrays = dict(windows.arrays)
        whole, sfreq = arrays.pop("whole"), self._rates.most_common(1)[0][0] if self._rates else None
        person = SubjectFeatures(subject, arrays, windows.time, infos, self._window, sfreq, notes)
        return self._judged(person, whole) if "quality" in arrays and not self._keep_faulty else person

    def _size_doubts(self) -> list[str]:
        measured = {file: found for file, found in self._amplitudes.items() if any(found)}
        n_sound = sum(not size_doubt(found) for found in measured.values())
        others_fit = self._unit_fits or 2 * n_sound >= len(measured)
        return [
            f"{file}: {doubt}" for file, found in measured.items() if (doubt := size_doubt(found, others_fit))
        ]

    def _judged(self, person: SubjectFeatures, whole: np.ndarray) -> SubjectFeatures:
        """Count the faults, and drop the windows that a store does not offer."""
        measures, (labels, trials) = person.arrays["quality"], window_columns(person.trials)
        sound = measures if whole.all() else measures[whole]
        faults = Limits.own(sound).faults(measures)  # from all windows alike, so that they know no label
        quality = subject_quality(faults, labels, self._request.layout.channels)
        quality |= {"size": usual_size(sound), "dropped": self._recipe.drop_bad}
        kept = whole & (faults.max(axis=1) == 0) if self._recipe.drop_bad else whole
        if not kept.any():
            raise InputError(
                " ".join(
                    [
                        "--drop-bad leaves no window. Extract without it to see the faults.",
                        *self._size_doubts()[:1],
                    ]
                )
            )
        if gone := [person.trials[i] for i in np.setdiff1d(trials[whole], trials[kept])]:
            names = [f"{info.name} ({info.label})" for info in gone]
            person.notes.append(f"--drop-bad leaves no window of trial {listed(names)}.")
        return replace(person, quality=quality).dropping(~kept)


def _is_held(samples: np.ndarray) -> bool:
    """Whether rows are repeated throughout. A flat stretch is one long repeat, and counts once."""
    same = (np.diff(samples[:, :4096], axis=1) == 0).all(axis=0)
    n_repeated, n_distinct = np.count_nonzero(same[:-1] & ~same[1:]), np.count_nonzero(~same)
    return bool(n_repeated > max(20, 0.8 * n_distinct))
