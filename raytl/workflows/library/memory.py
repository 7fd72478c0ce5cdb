"""Arrays, DataFrames and MNE objects as the subjects of a store."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from raytl.common.dataset import Layout, SubjectFeatures, TrialInfo
from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.extraction import extract_arrays
from raytl.features.recipe import Recipe
from raytl.methods.contract.arrays import as_rows
from raytl.methods.contract.inputs import as_column, as_labels, column_names
from raytl.readers.labelling.metadata import metadata_of
from raytl.readers.text.decoding import plain_name
from raytl.workflows.covariances import bounded, keeps_covariances

log = logging.getLogger(__name__)

SIGNAL_OPTIONS = ("sfreq", "channels", "unit", "events", "event_duration")
_PLACES = ("subject", "session", "trial", "time")  # the columns that say where a window lies
_SHAPES = (
    "Give the path of a store; (X, y, subjects), where X holds features or epochs and `subjects` may be a "
    "DataFrame with `subject` and `session`; or MNE Epochs in a list, or in a dict by subject."
)


class _Session(NamedTuple):
    subject: str
    name: str
    data: Any  # features, an array of epochs, Epochs or Raw
    labels: np.ndarray | None = None  # None where `data` has its own
    trials: np.ndarray | None = None
    metadata: pd.DataFrame | None = None  # the further columns, if there are any


def subjects_of(
    data: Any, recipe: Recipe, covariances: bool | None, options: Mapping[str, Any]
) -> tuple[list[SubjectFeatures], Layout]:
    """Each person's features, and what their columns mean."""
    sessions = list(_sessions(data))
    if not sessions:
        raise InputError(f"The data are empty. {_SHAPES}")
    people: dict[str, list[SubjectFeatures]] = {}
    ready = isinstance(sessions[0].data, np.ndarray) and sessions[0].data.ndim == 2
    if ready:
        if idle := [
            *(options.keys() - {"smoothed"}),
            *(recipe.model_fields_set - {"window", "step"}),
            *["covariances"] * bool(covariances),
        ]:
            raise InputError(f"X holds ready features, so {', '.join(idle)} cannot apply. Leave that out.")
        names = column_names(data[0]) or [f"f{i}" for i in range(sessions[0].data.shape[1])]
        layout = Layout([], [], names, False, bool(options.get("smoothed")))
    else:
        if "smoothed" in options:
            raise InputError("smoothed describes ready features, and these data are signals. Leave it out.")
        layout = _from_signal(sessions[0], recipe, None, False, options)[1]
    layout, covariances = bounded(layout, covariances), keeps_covariances(layout, covariances)
    for session in sessions:
        part = (
            _ready(session, recipe)
            if ready
            else _from_signal(session, recipe, layout, covariances, options)[0]
        )
        for note in part.notes:
            log.warning("Subject %s: %s", session.subject, note)
        people.setdefault(session.subject, []).append(part)
    return [_joined(parts) for parts in people.values()], layout


def holds_signals(data: Any) -> bool:
    """Whether data in memory are signals, and not ready features."""
    first = data[0] if isinstance(data, list | tuple) and data else data
    if isinstance(first, Mapping) or hasattr(first, "ch_names"):
        return True
    try:
        return np.ndim(first) == 3
    except ValueError:  # ragged, which `subjects_of` reports
        return False


def _sessions(data: Any) -> Iterator[_Session]:
    if isinstance(data, Mapping):
        for subject, own in data.items():
            for i, item in enumerate(own if isinstance(own, list | tuple) else [own]):
                kept = _without_rejects(_mne(item))
                yield _Session(_name(subject), str(i + 1), kept, trials=_own_trials(kept))
    elif hasattr(data, "ch_names"):
        yield from _sessions([data])
    elif isinstance(data, list | tuple) and all(hasattr(item, "ch_names") for item in data):
        yield from _numbered(data)
    elif isinstance(data, list | tuple) and len(data) in (3, 4):
        yield from _by_metadata(*data)
    else:
        raise InputError(f"Cannot take this {type(data).__name__} as data. {_SHAPES}")


def _mne(item: Any) -> Any:
    if not hasattr(item, "ch_names"):
        raise InputError(
            f"A dict of subjects must hold MNE Epochs or Raw, not {type(item).__name__}. {_SHAPES}"
        )
    return item


def _numbered(items: Any) -> Iterator[_Session]:
    """Each is the person that its metadata or its `subject_info` names, or else a person of its own."""
    seen, named, numbered = list[str](), set[str](), set[str]()
    for number, item in enumerate(map(_without_rejects, items), 1):
        if "subject" in getattr(getattr(item, "metadata", None), "columns", ()):
            sessions = list(_by_metadata(item, None, item.metadata))
            named.update(session.subject for session in sessions)
        else:
            name = (item.info.get("subject_info") or {}).get("his_id")
            seen.append(_name(name or number))
            (named if name else numbered).add(seen[-1])
            sessions = [_Session(seen[-1], str(seen.count(seen[-1])), item, trials=_own_trials(item))]
        if clash := named & numbered:
            raise InputError(
                f"Item {min(clash)} of the list names no subject, and another is called {min(clash)}. "
                "Give a dict by subject."
            )
        yield from sessions


def _without_rejects(item: Any) -> Any:
    """Epochs that are not loaded still count those that MNE will reject."""
    lazy = hasattr(item, "drop_bad") and not item.preload
    return item.copy().drop_bad(verbose="error") if lazy else item


def _own_trials(item: Any) -> np.ndarray | None:
    if "trial" not in getattr(getattr(item, "metadata", None), "columns", ()):
        return None
    return as_column(item.metadata["trial"], "trial", len(item.metadata))


def _by_metadata(X: Any, y: Any, metadata: Any, trials: Any = None) -> Iterator[_Session]:
    X = _without_rejects(X)
    if not hasattr(X, "ch_names"):
        X = np.asarray(X) if np.ndim(X) == 3 else as_rows(X, "X")
    columns = dict(metadata) if isinstance(metadata, Mapping | pd.DataFrame) else {"subject": metadata}
    if "subject" not in columns:
        raise InputError(f"metadata needs a column `subject`, but has {', '.join(map(str, columns))}.")
    held = getattr(X, "metadata", None)  # what Epochs hold comes with them
    further = None if held is metadata else _further(columns, len(X))
    if further is not None and held is not None:
        further = _further(dict(held) | columns, len(X))
    if y is None and hasattr(X, "ch_names"):
        labels = None
    elif y is None and further is not None:
        labels = np.full(len(X), "")
    else:
        labels = _names(as_labels(y, "y", len(X)))
    columns = {"session": np.ones(len(X), int), **columns, **({} if trials is None else {"trial": trials})}
    table = {
        key: _names(as_column(columns[key], key, len(X)))
        for key in ("subject", "session", "trial")
        if key in columns
    }
    for (subject, session), rows in pd.DataFrame(table).groupby(["subject", "session"], sort=False):
        own, where = rows["trial"].to_numpy() if "trial" in table else None, rows.index.to_numpy()
        about = None if further is None else further.iloc[where]
        yield _Session(subject, session, X[where], None if labels is None else labels[where], own, about)


def _further(columns: Mapping[Any, Any], n_rows: int) -> pd.DataFrame | None:
    found = {}
    for name, values in columns.items():
        if name in _PLACES:
            continue
        if not pd.api.types.is_list_like(values) or len(values) != n_rows:
            raise InputError(f"The column {name} of metadata must have one entry per row of X ({n_rows}).")
        cells = values.to_numpy() if isinstance(values, pd.Series) else values
        # As text, a float32 keeps its shortest spelling, and a cell may hold anything.
        found[str(name)] = [str(value) if value is not None else "" for value in cells]
    return pd.DataFrame(found) if found else None


def _name(value: Any) -> str:
    return plain_name(str(value))


def _names(values: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([_name(value) for value in distinct.tolist()])[inverse]


def _from_signal(
    session: _Session, recipe: Recipe, layout: Layout | None, covariances: bool, options: Mapping[str, Any]
) -> tuple[SubjectFeatures, Layout]:
    try:
        features, layout = extract_arrays(
            session.data,
            session.labels,
            recipe=recipe,
            layout=layout,
            subject="",  # the error below names it
            covariances=covariances,
            trials=None if session.trials is None else session.trials.tolist(),
            metadata=None if session.metadata is None else session.metadata.to_dict("records"),
            **options,
        )
    except InputError as error:
        raise InputError(f"Subject {session.subject}: {error}") from None
    if session.metadata is None and not all(trial.label or trial.metadata for trial in features.trials):
        raise InputError(f"Subject {session.subject} has no labels. Give Epochs, or events= to cut a Raw.")

    def named(part: SubjectFeatures) -> SubjectFeatures:
        trials = [
            replace(
                t, session=session.name, metadata={k: v for k, v in t.metadata.items() if k not in _PLACES}
            )
            for t in part.trials
        ]
        return replace(
            part, subject=session.subject, trials=trials, dropped=part.dropped and named(part.dropped)
        )

    return named(features), layout


def _ready(session: _Session, recipe: Recipe) -> SubjectFeatures:
    """Rows of one trial and label are brought together. Without trials, each run of one label is a trial.

    Without labels too, it is each run of the same metadata.
    """
    assert session.labels is not None
    labels, notes = session.labels, []
    about = pd.DataFrame(index=range(len(labels))) if session.metadata is None else session.metadata
    marks = labels[:, None] if (labels != "").any() else about.to_numpy()
    runs = np.r_[0, np.cumsum((marks[1:] != marks[:-1]).any(axis=1))]
    codes = (
        runs
        if session.trials is None
        else pd.factorize(pd.MultiIndex.from_arrays([session.trials, labels]))[0]
    )
    order, lengths = np.argsort(codes, kind="stable"), np.bincount(codes)
    if session.trials is None and np.median(lengths) < 3:
        notes.append(
            "the label changes every few rows, so each is taken for a trial. "
            "If rows are shuffled windows, give their trials."
        )
    starts = np.cumsum(lengths) - lengths
    cells, first = about.to_numpy()[order], order[starts]
    constant = np.logical_and.reduceat(cells == np.repeat(cells[starts], lengths, axis=0), starts)
    if differing := list(about.columns[~constant.all(axis=0)]):
        notes.append(f"Left out the metadata {listed(differing)}, which differs within a trial.")
    known = [
        dict(metadata_of(compress(zip(about, row, strict=True), same)))
        for row, same in zip(cells[starts], constant, strict=True)
    ]
    trials = [
        TrialInfo(session.name, str(i + 1), str(labels[row]), int(lengths[i]), "data", known[i])
        for i, row in enumerate(first)
    ]
    window = recipe.window if "window" in recipe.model_fields_set else None
    time = (np.arange(len(order)) - np.repeat(starts, lengths)) * float(recipe.step or window or 1)
    return SubjectFeatures(
        session.subject, {"features": session.data[order]}, time, trials, window, None, notes
    )


def _joined(sessions: list[SubjectFeatures]) -> SubjectFeatures:
    names = [session.trials[0].session for session in sessions]
    sessions = sorted(sessions, key=lambda part: names.index(part.trials[0].session))
    first = SubjectFeatures.join(sessions)
    trials, notes = first.trials, [note for session in sessions for note in session.notes]
    if len(set(names)) < len(names):  # a session came in parts, and each counted its trials from 1
        counters = {name: count(1) for name in names}
        trials = [replace(trial, name=str(next(counters[trial.session]))) for trial in trials]
    quality = first.quality and dict(first.quality)
    for more in (session.quality for session in sessions[1:]):
        if quality and more:
            quality |= {key: _added(quality[key], more[key]) for key in ("classes", "faults", "channels")}
    return replace(first, trials=trials, notes=notes, quality=quality)


def _added(one: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    return {key: np.add(one.get(key, 0), other.get(key, 0)).tolist() for key in {**one, **other}}
