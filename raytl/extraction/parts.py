"""One subject's trials as they are read, block by block: their baselines, their order and their arrays."""

import mmap
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from raytl.common.dataset import TrialInfo
from raytl.common.naming import listed, natural_key
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.features.baseline import Baseline
from raytl.features.columns import Columns
from raytl.features.recipe import Recipe
from raytl.readers.base import Request, Trial

_LARGE = 2**15  # bytes


@dataclass(eq=False)
class Part:
    """A trial or a baseline, or one of the parts in which it came."""

    info: TrialInfo
    blocks: list[Windows]  # with the array "whole": no channel is flat, and every value is finite
    named: bool  # the user or the data set gave its name
    start: float  # in its file, in seconds
    position: int  # in the order of reading

    def column(self, name: str) -> np.ndarray:
        """One of its small arrays."""
        return np.concatenate([block.arrays[name] for block in self.blocks])


def baseline_spans(
    read: Callable[[Request], Iterable[Trial]], request: Request, recipe: Recipe
) -> list[tuple[float, float]]:
    """The start and end of each event in a recording that has the label of the recipe's baselines."""
    options = request.options.model_copy(update={"events": (recipe.baseline,)})
    with suppress(InputError):  # it may have no events at all
        spans = [trial.span for trial in read(replace(request, options=options, labelled=True, notes=[]))]
        return [(span.start, span.end) for span in spans if span.label and span.end is not None]
    return []


def remove_baselines(
    trials: Sequence[Part], rests: Sequence[Part], columns: Columns
) -> tuple[list[Part], Baseline | None]:
    """Take each trial relative to its baseline. Return the trials that have one, and the last one's."""
    groups = defaultdict[object, list[Part]](list)
    for rest in rests:  # parts of one name are one baseline
        groups[(rest.info.session, rest.info.file, rest.info.name) if rest.named else rest].append(rest)
    means = {
        parts[0]: Baseline.of(Windows.join([block for part in parts for block in part.blocks]), columns)
        for parts in groups.values()
    }
    kept, last = [], None
    for trial in trials:
        found = _baseline_of(trial, [rest for rest in means if rest.info.session == trial.info.session])
        if found and (baseline := means[found]):
            for block in trial.blocks:
                baseline.remove_from(block, columns)
            kept.append(trial)
            last = baseline
    return kept, last


def _baseline_of(trial: Part, rests: Sequence[Part]) -> Part | None:
    """Of a session's baselines, the last before the trial in its file; else one in another file."""

    def place(part: Part) -> tuple[float, int]:
        return part.start, part.position

    if before := [rest for rest in rests if rest.info.file == trial.info.file and place(rest) < place(trial)]:
        return max(before, key=place)
    others = [rest for rest in rests if rest.info.file != trial.info.file]
    if own := [rest for rest in others if rest.named and trial.named and rest.info.name == trial.info.name]:
        return own[0]
    if len(others) == len(rests) == 1:
        return others[0]
    numbered = all(part.named and part.info.name.isdecimal() for part in (trial, *others))

    def order(part: Part) -> int:
        return int(part.info.name) if numbered else part.position

    return max((rest for rest in others if order(rest) < order(trial)), key=order, default=None)


def in_order(parts: Sequence[Part], window: float, notes: list[str]) -> list[Part]:
    """Parts that the user gave one name are one trial, or one could calibrate and another be tested."""
    trials: dict[object, Part] = {}
    for part in parts:
        info = part.info
        first = trials.setdefault((info.session, info.name, info.label) if part.named else part, part)
        if first is part:
            continue
        end, before = first.blocks[-1].time[-1] + window, first.info.metadata
        first.blocks += [replace(block, time=block.time + end) for block in part.blocks]
        shared = {name: value for name, value in before.items() if info.metadata.get(name) == value}
        first.info = replace(first.info, n_windows=first.info.n_windows + info.n_windows, metadata=shared)
        part.blocks = []
        if differing := [name for name in before if name not in shared]:
            notes.append(f"Left out the metadata {listed(differing)}, which differs within a trial.")
        notes.append(f"Trial {info.name} ({info.label}) comes in several parts, which were joined.")
    numbered = all(part.info.name.isdecimal() for part in parts)
    return sorted(
        trials.values(),
        key=lambda part: (natural_key(part.info.session), int(part.info.name) if numbered else 0),
    )


def set_aside(windows: Windows) -> Windows:
    """With its large arrays in pages of their own. Unlike the heap's, those are returned as soon as freed."""
    moved = {}
    for name, array in windows.arrays.items():
        if array.nbytes >= _LARGE:
            pages = mmap.mmap(-1, array.nbytes, access=mmap.ACCESS_COPY)
            moved[name] = np.frombuffer(pages, array.dtype).reshape(array.shape)
            moved[name][:] = array
    return windows.with_arrays(**moved)


def gathered(trials: Sequence[Part], choices: Sequence[np.ndarray]) -> list[dict[str, np.ndarray]]:
    """The arrays of each choice of rising row numbers. It empties the trials, so no window is held twice."""
    like = {name: array for name, array in trials[0].blocks[0].arrays.items() if name != "whole"}
    found = [
        {name: np.empty((len(rows), *array.shape[1:]), array.dtype) for name, array in like.items()}
        for rows in choices
    ]
    stop = sum(trial.info.n_windows for trial in trials)
    for trial in reversed(trials):
        while trial.blocks:
            block = trial.blocks.pop()
            start = stop - len(block)
            for rows, arrays in zip(choices, found, strict=True):
                own = slice(*np.searchsorted(rows, [start, stop]))
                taken = slice(None) if len(rows[own]) == len(block) else rows[own] - start
                for name, array in arrays.items():
                    array[own] = block.arrays[name][taken]
            stop = start
    return found
