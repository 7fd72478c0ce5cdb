"""Cross-validation over trials: which are tested together, under `--unseen` and `within-subject`."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TypeVar

from raytl.common.dataset import TrialInfo
from raytl.common.naming import listed, natural_key
from raytl.errors import InputError, unknown
from raytl.evaluation.copies import Place

K = TypeVar("K", bound=Hashable)

MOST_PARTS = 5
CLIP_COLUMNS = ("clip", "video", "videoid", "video_id", "film", "movie", "stimulus", "stim_file")


def parts_of(labels: Mapping[K, str]) -> list[set[K]]:
    """Share out groups of trials, each with its usual label, so that every part gets some of every class.

    Neighbours stay together, since trials that follow each other resemble each other.
    """
    by_class: dict[str, list[K]] = {}
    for group, label in labels.items():
        by_class.setdefault(label, []).append(group)
    n_parts = max(2, min(MOST_PARTS, *map(len, by_class.values())))
    parts: list[set[K]] = [set() for _ in range(n_parts)]
    for groups in by_class.values():
        for i, group in enumerate(groups):
            parts[i * n_parts // len(groups)].add(group)
    return [part for part in parts if part]


def by_column(trials: Mapping[Place, TrialInfo], column: str) -> list[frozenset[Place]]:
    """Everyone's trials in parts, such that all trials with one value of the column lie in one part."""
    columns = dict.fromkeys(name for trial in trials.values() for name in trial.metadata)
    if not columns:
        raise InputError(
            f"--unseen {column} needs the trials' metadata, and this store has none. Extract it with a "
            "manifest that has the column, or with --metadata-column."
        )
    if not (found := [name for name in columns if name.casefold() == column.strip().casefold()]):
        raise unknown("column for --unseen:", column, columns)
    values = {place: trial.metadata.get(found[0]) for place, trial in trials.items()}
    if lacking := [
        f"subject {p.subject}, trial {trials[p].name}" for p, value in values.items() if value is None
    ]:
        raise InputError(
            f"Some trials have no {found[0]}: {listed(lacking, 3)}. Give them one, or leave them out."
        )
    counts = {value: Counter[str]() for value in sorted(set(values.values()), key=natural_key)}
    for place, value in values.items():
        counts[value][trials[place].label] += 1
    for label in {trial.label for trial in trials.values()}:
        if len(own := [value for value, seen in counts.items() if label in seen]) < 2:
            raise InputError(
                f"All trials of the class {label} have the {found[0]} {own[0]}, so none is left "
                "to learn from "
                "when that is tested. --unseen needs two values or more in each class."
            )
    parts = parts_of({value: seen.most_common(1)[0][0] for value, seen in counts.items()})
    return [frozenset(place for place, value in values.items() if value in part) for part in parts]


def shared_clips(trials: Mapping[Place, TrialInfo]) -> str | None:
    """The column that names the clips, if several people saw the same one."""
    viewers: dict[tuple[str, object], set[str]] = {}
    for place, trial in trials.items():
        for name, value in trial.metadata.items():
            if name.casefold() in CLIP_COLUMNS:
                viewers.setdefault((name, value), set()).add(place.subject)
    return next((name for (name, _), people in viewers.items() if len(people) > 1), None)
