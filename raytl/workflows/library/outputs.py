"""What the functions return: stores, runs and searches, with pandas tables and Matplotlib figures."""

import html
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raytl.common.dataset import window_columns
from raytl.common.windows import INPUTS, matrices
from raytl.errors import InputError, unknown
from raytl.evaluation.caveats import caveats
from raytl.evaluation.checks import lacking
from raytl.evaluation.copies import copies_in
from raytl.evaluation.summary import METRICS, TRIAL_METRIC, calibration_text, chance, summarise
from raytl.features.quality.monitor import without_confidence
from raytl.report.facts import importance, tables
from raytl.report.facts.ranking import find
from raytl.report.facts.search import gain_text, headline
from raytl.storage import run as runs
from raytl.storage import store as stores
from raytl.storage.files import Location
from raytl.storage.search import trial_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


class Folder:
    """The place that a user named, or else a temporary one, which lasts as long as this object."""

    def __init__(self, path: PathLike | None) -> None:
        if path is None:
            path = tempfile.mkdtemp(prefix=runs.TEMPORARY)
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.location = Location.of(os.fspath(path))


class FeatureStore:
    """Features of several people. It stands wherever the path of a store does.

    Attributes
    ----------
    path : str
    subjects, classes, channels, feature_names : list of str
    covariance_channels : list of str
        Those that the covariances have.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._store = folder, stores.open_store(folder.location)
        self.path = folder.location.url
        self.subjects, self.classes = list(self._store.entries), self._store.classes
        self.channels, self.feature_names = self._store.layout.channels, self._store.layout.feature_names
        self.covariance_channels = self._store.layout.in_covariances if self._store.has_covariances else []

    @property
    def copies(self) -> list[dict[str, Any]]:
        """The groups of people and trials that stand twice."""
        return copies_in(self._store)

    def load(
        self, subjects: Sequence[Any] = (), input: str = "features"
    ) -> tuple[Any, np.ndarray, pd.DataFrame]:
        """`(X, y, metadata)` of these subjects, or of all, with one row per window.

        `X` is a DataFrame of "features", or an array: of "covariances", (windows, bands, channels, channels),
        or of the "signal", (windows, channels, samples) in microvolts.
        `metadata` has `subject`, `session`, `trial` (its position within the subject) and `time`, and then
        the trials' own columns, such as ratings. A trial without a label has "" in `y`.
        """
        if input not in INPUTS:
            raise unknown("input", input, INPUTS)
        if input not in self._store.arrays:
            raise InputError(lacking(self._store, input))
        wanted = [subjects] if np.isscalar(subjects) else subjects
        names = [self._store.find(str(name)) for name in wanted] or self.subjects
        X, y, metadata = [], [], []
        for entry in (self._store.entries[name] for name in names):
            person = self._store.read(entry.subject, [input])
            labels, trials = window_columns(person.trials)
            sessions = np.array([trial.session for trial in person.trials])[trials]
            columns = {"subject": entry.subject, "session": sessions, "trial": trials, "time": person.time}
            X.append(person.arrays[input])
            y.append(labels)
            own = pd.DataFrame([trial.metadata for trial in person.trials])
            metadata.append(_with_metadata(pd.DataFrame(columns), own))
        joined: Any = np.concatenate(X)
        if input == "features":
            joined = pd.DataFrame(joined, columns=self.feature_names)
        return (
            matrices(joined) if input == "covariances" else joined,
            np.concatenate(y),
            pd.concat(metadata, ignore_index=True),
        )

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        n_windows = sum(entry.n_windows for entry in self._store.entries.values())
        return (
            f"<FeatureStore: {len(self.subjects)} subjects, {n_windows} windows of "
            f"{len(self.feature_names)} features, classes {', '.join(self.classes) or 'none'}>"
        )


class Result:
    """The scores of an evaluation. Jupyter shows it as a table, with its caveats.

    Attributes
    ----------
    path : str
    scores : DataFrame
        One row per method and fold, with the columns of `scores.csv`.
    summary : DataFrame
        One row per method: means over subjects, as fractions. With `permutations`, also `p_permutation`.
    caveats : list of str
        What a reader has to know before quoting the scores.
    failures : DataFrame
        The folds that failed, each with its `error`.
    tests : DataFrame
        Paired t-tests and Wilcoxon's tests: between methods, against the chance level, and in sweeps.
        The columns that end in `_holm` are corrected within each `family`.
    anova : DataFrame
        Repeated-measures ANOVAs: over the methods, and over the values of each sweep.
    importance : DataFrame
        With `importance=True`, the balanced accuracy that each method loses without each band and channel.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._run = folder, runs.open_run(folder.location)
        run, self.path = self._run, folder.location.url
        self.scores = pd.DataFrame(runs.score_rows(run.header, run.rows), columns=list(runs.COLUMNS))
        rows = {
            summary.method: {
                "balanced_accuracy": summary.mean(),
                "sd": summary.spread(),
                **{metric: summary.mean(metric) for metric in METRICS[1:]},
                TRIAL_METRIC: summary.mean(TRIAL_METRIC),
                "ece": summary.ece,
                **({"p_permutation": summary.p_permutation} if run.p_permutation else {}),
                "n_subjects": len(summary.by_subject["accuracy"]),
                "input": summary.input,
                "target_data": summary.target_data,
                "marks": ", ".join(summary.marks),
            }
            for summary in summarise(run)
        }
        self.summary = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
        self.caveats = caveats(run)
        self.failures = pd.DataFrame(
            run.failures, columns=["method", "target", "session", "source", "seed", "error"]
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        return pd.DataFrame(tables.all_tests(self._run, find(self._run)), columns=list(tables.TEST_COLUMNS))

    @cached_property
    def anova(self) -> pd.DataFrame:
        return pd.DataFrame(tables.all_anovas(self._run, find(self._run)), columns=list(tables.ANOVA_COLUMNS))

    @cached_property
    def importance(self) -> pd.DataFrame:
        return pd.DataFrame(importance.importance_rows(find(self._run)), columns=list(importance.COLUMNS))

    def predictions(self) -> pd.DataFrame:
        """One row per method, fold and test window: `true`, `predicted`, `flagged` and `p_CLASS`.

        `trial` numbers the target's trials within `session`, and `time` is the window's start in its trial.
        `trial_session`, `trial_name`, `trial_file` and the columns of metadata describe that trial. Metadata
        whose name is taken get the prefix `metadata_`. Runs of formats 1 and 2 have none of these.

        Under `live` the probabilities are the deployed model's, which are nearly even in flagged windows.
        """
        classes, parts = np.array(self._run.header["classes"]), []
        for row in self._run.rows:
            record = self._run.fold(row)
            columns = {key: row[key] for key in ("method", "target", "session", "source", "seed")}
            columns |= {
                "window": record["window"],
                **{key: classes[record[key]] for key in ("true", "predicted")},
            }
            columns["flagged"] = flagged = record.get("flagged", np.zeros(len(record["true"]), bool))
            proba = without_confidence(record["proba"], flagged & row["live"])
            columns |= {f"p_{name}": p for name, p in zip(classes, proba.T, strict=True)}
            parts.append(_with_trials(pd.DataFrame(columns), record))
        return pd.concat(parts, ignore_index=True)

    def figures(self, *, class_names: Mapping[Any, str] | None = None) -> "dict[str, Figure]":
        """The report's figures as Matplotlib figures, by name: "scores", "confusion-METHOD" and so on."""
        from raytl.report.page import figures_of

        return figures_of(self._run, class_names or {})

    def report(
        self,
        out: PathLike | None = None,
        *,
        class_names: Mapping[Any, str] | None = None,
        figures: Sequence[str] = (),
    ) -> str:
        """Write the report as `raytl report` does, and copy its page to `out`. Return the page."""
        from raytl.report import write_report

        return _copied(write_report(self._run, class_names=class_names, figures=figures), out)

    def _heading(self) -> str:
        settings = self._run.header["settings"]
        return (
            f"{settings['protocol']}, {calibration_text(settings)}, smoothing {settings['smooth']}"
            f"{', live' * settings['live']}. The chance level is {chance(self._run):.3f}."
        )

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self.summary.to_string(float_format="%.3f"), *self.caveats])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.caveats)
        table = self.summary.to_html(float_format="%.3f")
        return f"<p>{html.escape(self._heading())}</p>{table}<ul>{notes}</ul>"


def _with_trials(windows: pd.DataFrame, record: Mapping[str, Any]) -> pd.DataFrame:
    if "trial" not in record:
        return windows
    windows = windows.assign(trial=record["trial"], time=record["time"])
    about = pd.DataFrame(record["trials"], index=np.unique(record["trial"]))
    windows = windows.join(about.drop(columns="metadata").add_prefix("trial_"), on="trial")
    return _with_metadata(windows, pd.DataFrame(list(about["metadata"]), index=about.index))


def _with_metadata(windows: pd.DataFrame, metadata: pd.DataFrame) -> pd.DataFrame:
    """`metadata` is indexed by trial. A column whose name is taken gets a prefix."""
    return windows.join(
        metadata.rename(columns=lambda name: "metadata_" * (name in windows) + name), on="trial"
    )


class SearchResult:
    """The outcome of `tune`. Give it to `evaluate` or `train` as `params`.

    Attributes
    ----------
    path : str
    params : dict
        The chosen parameters: the defaults, unless a trial beat them by more than noise.
    score : float
        Their score on the inner folds. It chose them, so it is optimistically biased.
    gain : dict or None
        The best other `trial` less the defaults: the `mean` over `n` pseudo-targets, and its 95% `margin`.
    trials : DataFrame
        The columns of `trials.csv`. Only a complete trial has a `score`.
    """

    def __init__(self, folder: Folder, found: Mapping[str, Any]) -> None:
        self._folder, self._found, self.path = folder, found, folder.location.url
        self.params, self.score, self.gain = found["params"], found["score"], found["gain"]
        self.trials = pd.DataFrame(trial_rows(found))

    def report(self, out: PathLike | None = None) -> str:
        """Write the search's page as `raytl report` does, and copy it to `out`. Return the page."""
        from raytl.report.search_page import write_search_page

        return _copied(write_search_page(self._folder.location), out)

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        return f"<SearchResult: {self.params}. {gain_text(self._found)} {headline(self._found)}>"


def _copied(page: Location, out: PathLike | None) -> str:
    if out is not None:
        Location.of(out).write(page.read())
    return page.url if out is None else Location.of(out).url


def open_store(path: PathLike) -> FeatureStore:
    """Open what `extract` wrote."""
    return FeatureStore(Folder(path))


def open_run(path: PathLike) -> Result:
    """Open what `evaluate` or `raytl run` wrote."""
    return Result(Folder(path))
