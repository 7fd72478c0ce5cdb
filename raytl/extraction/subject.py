"""Turning one subject's trials into features."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, repeat

import numpy as np

from raytl.common.dataset import SubjectFeatures, TrialInfo, all_recorded, window_columns
from raytl.common.naming import listed
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.extraction.electrodes import among, dead_at_start, electrodes, meter, to_interpolate
from raytl.extraction.parts import Part, gathered, in_order, remove_baselines, set_aside
from raytl.extraction.plan import SubjectInput
from raytl.extraction.recorded import recorded_in
from raytl.features.baseline import Baseline, Baselines
from raytl.features.columns import Columns
from raytl.features.quality.limits import Limits, thinned, usual_size
from raytl.features.quality.measures import SIZE
from raytl.features.quality.tally import subject_quality
from raytl.features.recipe import Recipe
from raytl.features.reference import flat_reference
from raytl.readers import files
from raytl.readers.base import Header, ReadyTrial, Request, SignalTrial, Trial, grid_names, reader_for
from raytl.readers.channels import MissingChannels
from raytl.readers.text.decoding import key, plain_name
from raytl.readers.text.sheets import spellings
from raytl.readers.units import amplitude, size_doubt

_BLOCK_VALUES = 2**20
GIVE_BASELINE = (
    "Give --baseline: a recording of the person at rest, or the number of seconds of rest with which this "
    "one starts."
)
_STRETCHES_MEASURED = 5  # of a file, to tell whether its unit can be right


@dataclass(frozen=True)
class Use:
    """How a saved model reads a recording. Its quality monitor imputes the channels that are lost."""

    absent: Sequence[str] = ()  # channels that are not read
    ignored: Sequence[str] = ()  # channels that count as missing, and so stay out of an average reference
    baselines: Baselines | None = None  # for a recording without labels, which is followed in time
    reduce: Callable[[Windows], Windows] | None = None  # what is kept of each block, in place of its arrays


def extract_subject(
    item: SubjectInput,
    recipe: Recipe,
    *,
    labelled: bool = True,
    covariances: bool = False,
    keep_faulty: bool = False,
    use: Use | None = None,
) -> SubjectFeatures:
    """Read one subject's files in blocks and compute their features. A bad file raises InputError."""
    request = Request(item.options, item.layout, labelled=labelled)
    collector = Collector(request, recipe, covariances, keep_faulty, item.unit_fits, use)
    for entry, header in zip(item.entries, item.headers or repeat(None), strict=False):
        with files.blame(entry.name):
            own = replace(collector.request, options=entry.options(collector.request.options))
            collector.add(entry.name, reader_for(entry.format).trials(entry, own), repeat(header))
    return collector.result(item.subject)


class Collector:
    """Gather the windows of one subject's trials, and notes on all that is dropped.

    Its `request` is the one to give the readers: with the reference electrodes, and with the baselines.
    """

    def __init__(
        self,
        request: Request,
        recipe: Recipe,
        covariances: bool = False,
        keep_faulty: bool = False,
        unit_fits: bool = False,
        use: Use | None = None,
    ) -> None:
        self._keep_faulty, self._unit_fits, self._use = keep_faulty, unit_fits, use or Use()
        self._for_model, self._layout, self._events = use is not None, request.layout, request.options.events
        self._amplitudes: dict[str, list[float]] = {}  # of some stretches of each file
        self._labels: dict[str, str] = {}  # of every trial, even one without a window, by their keys
        self._covariances = covariances and request.layout.from_signal
        self._recipe, self._notes = recipe, request.notes
        self._rows = electrodes(recipe, self._layout.channels)
        self.request = self._widened(request)
        self._trials: list[Part] = []
        self._rests: list[Part] = []
        self._counts: Counter[str] = Counter()
        self._rates: Counter[float] = Counter()
        self._window: float | None = recipe.window
        self._headers: dict[Header, None] = {}  # each kind once
        self._interpolated: dict[str, list[str]] = {}  # by file

    def _widened(self, request: Request) -> Request:
        recipe, layout, options = self._recipe, request.layout, request.options
        if layout.from_signal or (layout.channels and not recipe.is_grid):
            rows = [name for name in self._rows if name not in self._use.absent]
            layout = replace(layout, channels=rows, feature_names=grid_names(rows, layout.bands))
        if recipe.baseline and options.events and key(recipe.baseline) not in map(key, options.events):
            options = options.model_copy(update={"events": (*options.events, recipe.baseline)})
        more = {"feature": recipe.grid_feature, "baselines": bool(recipe.baseline), "window": recipe.window}
        return replace(request, options=options, layout=layout, **more)  # type: ignore[arg-type]

    def add(
        self, file: str, trials: Iterable[Trial], headers: Iterable[Header | None] = repeat(None)
    ) -> None:
        """Take the trials of one file, and the header that goes with each."""
        faults: Counter[str] = Counter()
        n_windows = n_kept = n_gaps = 0
        empty, layout = [], self._layout
        for trial, header in zip(trials, headers, strict=False):
            self._labels.setdefault(key(trial.span.label), trial.span.label)
            is_rest = bool(self._recipe.baseline) and key(trial.span.label) == key(
                self._recipe.baseline or ""
            )
            self._counts[trial.session] += not is_rest
            name = trial.span.trial or str(self._counts[trial.session])
            if isinstance(trial, ReadyTrial):
                blocks, n_given = [self._ready_windows(trial, faults)], len(trial.X)
            else:
                blocks = self._signal_windows(file, trial, header, faults, is_rest)
                n_given, n_gaps = sum(map(len, blocks)), len(trial.recording.segments) - 1
            blocks, size = list(filter(len, blocks)), sum(map(len, blocks))
            n = size if self._keep_faulty else sum(int(block.arrays["whole"].sum()) for block in blocks)
            n_windows, n_kept = n_windows + n_given, n_kept + n
            if size:
                label, metadata = plain_name(trial.span.label), dict(trial.span.metadata)
                info = TrialInfo(trial.session, name, label, size, file, metadata)
                place = trial.span.start, len(self._trials) + len(self._rests)
                (self._rests if is_rest else self._trials).append(
                    Part(info, blocks, bool(trial.span.trial), *place)
                )
            if not (n or is_rest):
                empty.append(f"{name} ({trial.span.label})" if trial.span.label else name)

        if names := self._interpolated.get(file):
            self._notes.append(f"{file}: interpolated {listed(names)}, dead or marked as bad.")
        if n_gaps > 0:
            self._notes.append(
                f"{file}: {n_gaps} gap{'s' * (n_gaps > 1)} in the recording, which no window spans."
            )
        if n_kept < n_windows:
            reason = "flat or not finite" if layout.from_signal else "missing or not finite"
            if self.request.options.log and not layout.from_signal:
                reason += " (or not above 0, for --log)"
            culprits = [name for name, count in faults.most_common() if count]
            where = (
                "every channel" if culprits and len(culprits) == len(layout.channels) else listed(culprits, 5)
            )
            dead = [name for name in culprits if faults[name] == n_windows and layout.from_signal]
            remedy = f" To do without {listed(dead, 5)}, name the others in --channels."
            self._notes.append(
                f"{file}: dropped {n_windows - n_kept} of {n_windows} windows, {reason} in {where}."
                + remedy * (0 < len(dead) < len(layout.channels))
            )
        if empty:
            self._notes.append(f"{file}: dropped trial {listed(empty)}, for want of one whole usable window.")

    def _ready_windows(self, trial: ReadyTrial, faults: Counter[str]) -> Windows:
        self._window, step = trial.window, trial.window or 1.0
        if trial.window is None and self._recipe.states_window:
            self._window, step = self._recipe.window, self._recipe.step or self._recipe.window
        finite = np.isfinite(trial.X)
        faults.update(
            dict(zip(self.request.layout.feature_names, (~finite).sum(axis=0).tolist(), strict=True))
        )
        rows = np.flatnonzero(finite.all(axis=1))
        X = np.asarray(trial.X[rows], np.float32)
        if not self._recipe.is_grid:
            X = Columns.of(self._recipe, self._layout.channels).from_entropy(X)
        return Windows.of({"features": X, "whole": np.ones(len(rows), bool)}, time=rows * step)

    def _bad_channels(
        self, file: str, trial: SignalTrial, header: Header | None
    ) -> tuple[list[str], list[str]]:
        """The channels to interpolate, and those of them that the file marks as bad."""
        channels, read, dead = self._layout.channels, self.request.layout.channels, list[str]()
        if header is None:
            return [], []
        self._headers[header], marked = None, among(read, header.bads)
        if self._recipe.interpolate and not self._for_model:
            dead = [*(set(channels) - set(among(channels, header.eeg))), *dead_at_start(trial, read)]
        bad = to_interpolate([*marked, *dead], self._recipe, channels)
        if used := [name for name in marked if name not in bad]:
            advice = "Leave out with --without." if self._for_model else "Leave out with --channels."
            self._notes.append(f"{file}: {listed(used)} marked as bad but used. {advice}")
        if self._for_model and (lost := among(marked, bad)):
            raise MissingChannels(f"It marks {listed(lost)} as bad.", lost)
        return ([], []) if self._for_model else (bad, among(marked, bad))

    def _signal_windows(
        self, file: str, trial: SignalTrial, header: Header | None, faults: Counter[str], is_rest: bool
    ) -> list[Windows]:
        recording, span, channels, use = trial.recording, trial.span, self._layout.channels, self._use
        sfreq, block = recording.sfreq, max(1, _BLOCK_VALUES // len(channels))
        self._rates[sfreq] += 1
        (bad, marked), spreads = (
            self._bad_channels(file, trial, header),
            self._amplitudes.setdefault(file, []),
        )
        ignored, mask = [*marked, *use.ignored], self._layout.covariance_mask
        stream = meter(self._recipe, channels, sfreq, self._covariances, ignored, bad, mask)
        present, parts = np.array([name not in use.absent for name in self._rows]), []
        for first, stop, time in recording.segments:
            begin = first + max(0, round((span.start - time) * sfreq))
            if span.end is not None and span.end < time + (stop - first) / sfreq:
                stop = first + round((span.end - time) * sfreq)
            stream.restart(max(0.0, time + (begin - first) / sfreq - span.start))
            for position in range(begin, stop, block):
                samples = recording.read(position, min(position + block, stop))
                windows, whole = stream.measure(_with_all_rows(samples, present))
                windows = windows.with_arrays(whole=whole)
                if bad and (mended := ~(windows.arrays["quality"][whole, :, SIZE] > 0)).any():
                    earlier = self._interpolated.get(file, [])
                    self._interpolated[file] = among(
                        channels, [*earlier, *compress(channels, mended.sum(axis=0))]
                    )
                if use.baselines and is_rest:
                    use.baselines.add(windows, (file, self._rates.total()))
                    continue
                if use.baselines:
                    windows = use.baselines.push(windows, self._recipe.window)
                parts.append(use.reduce(windows) if use.reduce and len(windows) else set_aside(windows))
                if not spreads and _is_held(samples):
                    self._notes.append(
                        f"{file}: most samples stand twice or more in a row, in every channel. If the export "
                        f"repeated its rows, {sfreq:g} Hz is not the device's rate: remove the repeats."
                    )
                if len(spreads) < _STRETCHES_MEASURED:
                    spreads.append(amplitude(samples, sfreq))
        faults.update(dict(zip(channels, stream.faults.tolist(), strict=True)))
        if stream.flat_reference.any():
            self._notes.append(f"{file}: {flat_reference(list(compress(self._rows, stream.flat_reference)))}")
        return parts

    def _without_baselines(self) -> Baseline | None:
        """Take the trials relative to their baselines, and return the last of those."""
        label, following = self._recipe.baseline, self._use.baselines
        if following and not self._trials and (following.n_early or following.spans):
            raise InputError(f"No window follows a usable baseline. {GIVE_BASELINE}")
        if not label or following or not self._trials:
            return None
        if key(label) not in self._labels:
            raise InputError(
                f"Each trial is to be taken relative to a baseline labelled {label!r}, but the only "
                f"labels are {listed(list(filter(None, self._labels.values())))}. Give the baselines too, "
                "or correct --baseline. Those of DEAP and DREAMER are labelled baseline."
            )
        trials, columns = self._trials, Columns.of(self._recipe, self._layout.channels)
        self._trials, last = remove_baselines(trials, self._rests, columns)
        if names := [f"{t.info.name} ({t.info.label})" for t in trials if t not in self._trials]:
            self._notes.insert(0, f"Dropped trial {listed(names)}, for want of a usable baseline before it.")
        return last

    def result(self, subject: str) -> SubjectFeatures:
        baseline = self._without_baselines()
        trials = in_order(self._trials, self._window or 1.0, self._notes)
        if self._rests and not self._counts.total():
            self._notes.insert(0, "Every trial is a baseline.")
        notes, options = list(dict.fromkeys([*self._size_doubts(), *self._notes])), self.request.options
        usable = [trial.info for trial in trials if self._keep_faulty or trial.column("whole").any()]
        if not usable:
            hint = ["Check --sessions."] * bool(options.sessions and not self._counts)
            if self._rates:
                hint.append(f"A window needs {self._recipe.window:g} s of signal in every channel.")
            raise InputError(
                " ".join([f"No usable window{f' for subject {subject}' * bool(subject)}.", *notes[:3], *hint])
            )
        found = {key(info.label) for info in usable}
        found.add(key(self._recipe.baseline or ""))
        lacking = [name for name in self._events or () if key(name) not in found]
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
        spelled = spellings(trial.info.label for trial in trials)
        infos = [replace(trial.info, label=spelled[trial.info.label]) for trial in trials]
        time = np.concatenate([block.time for trial in trials for block in trial.blocks])
        sfreq = self._rates.most_common(1)[0][0] if self._rates else None
        records = [
            *map(recorded_in, self._headers),
            *({"interpolated": n} for n in self._interpolated.values()),
        ]
        # Until it is settled which windows are kept, their numbers stand in for their arrays.
        person = SubjectFeatures(
            subject, {"row": np.arange(len(time))}, time, infos, self._window, sfreq, notes
        )
        if "quality" in trials[0].blocks[0].arrays and not self._keep_faulty:
            person = self._judged(person, [block.arrays for trial in trials for block in trial.blocks])
        dropped = person.dropped
        kept, *lost = gathered(trials, [part.arrays["row"] for part in (person, dropped) if part])
        if dropped:
            dropped = replace(dropped, arrays=lost[0] | {"position": dropped.arrays["position"]})
        return replace(
            person, arrays=kept, dropped=dropped, recorded=all_recorded(records), baseline=baseline
        )

    def _size_doubts(self) -> list[str]:
        measured = {file: found for file, found in self._amplitudes.items() if any(found)}
        n_sound = sum(not size_doubt(found) for found in measured.values())
        others_fit = self._unit_fits or 2 * n_sound >= len(measured)
        return [
            f"{file}: {doubt}" for file, found in measured.items() if (doubt := size_doubt(found, others_fit))
        ]

    def _judged(self, person: SubjectFeatures, blocks: Sequence[Mapping[str, np.ndarray]]) -> SubjectFeatures:
        """Count the faults, and drop the windows that a store does not offer."""
        labels, trials = window_columns(person.trials)
        whole = np.concatenate([block["whole"] for block in blocks])
        sampled = np.isin(np.arange(len(whole)), thinned(np.flatnonzero(whole)))
        masks = np.split(sampled, np.cumsum([len(block["whole"]) for block in blocks[:-1]], dtype=int))
        sound = np.concatenate([block["quality"][mask] for block, mask in zip(blocks, masks, strict=True)])
        limits = Limits.own(sound)  # from all windows alike, so that they know no label
        faults = np.concatenate([limits.faults(block["quality"]) for block in blocks])
        if self._interpolated:  # a whole window has no flat or missing channel that was not interpolated
            lost = np.concatenate([~(block["quality"][..., SIZE] > 0) for block in blocks])
            faults[whole[:, None] & lost] = 0
        quality = subject_quality(faults, labels, self._layout.channels)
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


def _with_all_rows(samples: np.ndarray, present: np.ndarray) -> np.ndarray:
    """With NaN in the rows that were not read."""
    if present.all():
        return samples
    rows = np.full((len(present), samples.shape[1]), np.nan, np.result_type(samples, np.float32))
    rows[present] = samples
    return rows


def _is_held(samples: np.ndarray) -> bool:
    """Whether rows are repeated throughout. A flat stretch is one long repeat, and counts once."""
    same = (np.diff(samples[:, :4096], axis=1) == 0).all(axis=0)
    n_repeated, n_distinct = np.count_nonzero(same[:-1] & ~same[1:]), np.count_nonzero(~same)
    return bool(n_repeated > max(20, 0.8 * n_distinct))
