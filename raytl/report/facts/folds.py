"""What the fold records hold, read one at a time into running means."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from raytl.evaluation.metrics import BINS, confusion, reliability
from raytl.evaluation.statistics import ALPHA
from raytl.report.facts.ranking import Entry
from raytl.report.facts.transfer import Transfer
from raytl.report.phrases import assignments, count
from raytl.storage.records import DamagedError
from raytl.storage.run import Row, Run

log = logging.getLogger(__name__)

MAX_RECORDS = 4000
FALSE_POSITIVES = np.linspace(0, 1, 101)

Value = TypeVar("Value", bound=tuple[Any, ...])


class Mean:
    """A weighted running mean of arrays, in which NaN is no value."""

    def __init__(self) -> None:
        self._total: Any = 0.0
        self._weight: Any = 0.0

    def __bool__(self) -> bool:
        return bool(np.any(self._weight))

    def add(self, values: np.ndarray, weight: float = 1.0) -> None:
        known = np.isfinite(values)
        self._total = self._total + weight * np.where(known, values, 0)
        self._weight = self._weight + weight * known

    def value(self) -> np.ndarray:
        return np.asarray(self._total / np.where(self._weight, self._weight, np.nan))


@dataclass
class MethodEvidence:
    """One method's folds. Each subject weighs the same, however many folds or windows it has."""

    transfer: Transfer
    recall: Mean = field(default_factory=Mean)  # the confusion matrix, each row summing to 1
    roc: Mean = field(default_factory=Mean)  # (n_classes, len(FALSE_POSITIVES))
    reliability: np.ndarray = field(
        default_factory=lambda: np.zeros((3, BINS))
    )  # windows weigh the same here
    surface: Mean = field(default_factory=Mean)
    grid: tuple[list[float], list[float]] | None = None  # the surface's betas and gammas
    choices: dict[str, tuple[str, str]] = field(default_factory=dict)  # target -> sources, settings
    first: dict[str, tuple[str, Any]] = field(default_factory=dict)  # what is shown of one target alone
    # target -> for each of its folds, rows of a step of training and the balanced accuracy there
    progress: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def add(self, row: Row, record: dict[str, Any], weight: float) -> None:
        true, proba, details = record["true"], record["proba"], record["details"]
        counts = confusion(true, record["predicted"], proba.shape[1])
        totals = counts.sum(axis=1, keepdims=True)
        self.recall.add(counts / np.where(totals, totals, np.nan), weight)
        self.roc.add(np.array([roc_curve(true == k, column) for k, column in enumerate(proba.T)]), weight)
        self.reliability += reliability(true, record["predicted"], proba)
        if not row["source"]:
            self.transfer.add(row, details.get("source_scores", {}), details.get("chosen_sources", []))
        if surface := details.get("surface"):
            grid = surface["beta"].tolist(), surface["gamma"].tolist()
            self.grid = self.grid or grid
            if grid == self.grid:
                self.surface.add(surface["score"], weight)
        searched = f"Searched: {assignments(record['search']['params'])}. " if "search" in record else ""
        said = searched + (details.get("summary") or assignments(details.get("settings", {})))
        if said or details.get("chosen_sources"):
            self.choices.setdefault(row["target"], (", ".join(details.get("chosen_sources", [])), said))
        if record.get("progress"):
            self.progress[row["target"]].append(np.array(record["progress"]))
        for holder, keys in ((details, ("curves", "stm")), (record, ("embedding", "search", "mapped_means"))):
            for key in filter(holder.get, keys):
                self.first.setdefault(key, (row["target"], holder[key]))

    def over_training(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps, and each subject's score at them. A fold that has stopped keeps its last score."""
        steps = np.unique(np.concatenate([fold[:, 0] for own in self.progress.values() for fold in own]))
        held = ([np.interp(steps, *fold.T) for fold in own] for own in self.progress.values())
        return steps, np.array([np.mean(own, axis=0) for own in held])


@dataclass
class Evidence:
    methods: dict[Entry, MethodEvidence] = field(default_factory=dict)
    # by target, each class's mean features less the mean over classes
    contrasts: dict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))
    notes: list[str] = field(default_factory=list)

    def significant_contrasts(self) -> np.ndarray:
        """The mean over subjects, (classes, features), and NaN where a t-test does not tell it from zero.

        Benjamini and Hochberg's procedure holds the false discovery rate to 5%.
        """
        from scipy import stats

        values = np.array([own.value() for own in self.contrasts.values()])
        p, varies = np.ones(values.shape[1:]), np.ptp(values, axis=0) > 1e-6 * abs(values).max(axis=0)
        if varies.any():
            p[varies] = stats.ttest_1samp(values[:, varies], 0).pvalue
        return np.where(
            stats.false_discovery_control(p.ravel()).reshape(p.shape) < ALPHA, values.mean(axis=0), np.nan
        )

    def shown(self, key: str) -> list[tuple[Entry, str, Any]]:
        """The methods that have `key`, each with the target that it comes from."""
        return [(entry, *found.first[key]) for entry, found in self.methods.items() if key in found.first]


def alike(values: Mapping[Entry, Value | None]) -> list[tuple[list[Entry], Value]]:
    """Group the methods whose tuples of arrays are equal, so that they can share a figure."""
    groups: dict[bytes, tuple[list[Entry], Value]] = {}
    for entry, value in values.items():
        if value:
            key = b"".join(np.asarray(part).tobytes() for part in value)
            groups.setdefault(key, ([], value))[0].append(entry)
    return list(groups.values())


def gather(run: Run, entries: list[Entry]) -> Evidence:
    evidence, classes = Evidence(), run.header["classes"]
    crowded = len(run.rows) > MAX_RECORDS
    most = max(1, MAX_RECORDS // sum(len(entry.scores) for entry in entries)) if crowded else MAX_RECORDS
    mapped, damaged, n_read = set[str](), list[str](), 0
    for entry in entries:
        found = evidence.methods[entry] = MethodEvidence(Transfer(run))
        by_target = defaultdict(list)
        for row in entry.rows:
            by_target[row["target"]].append(row)
            if row["source"]:
                found.transfer.add(row, {row["source"]: row["balanced_accuracy"]}, [])
        for target, rows in by_target.items():
            sample = np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)
            n_read += len(sample)
            for row in (rows[i] for i in sample):
                try:
                    record = run.fold(row)
                except DamagedError as error:
                    damaged.append(str(error))
                    continue
                found.add(row, record, 1 / len(sample))
                if target not in mapped and len(record["class_means"]) == len(classes):
                    means = np.array(
                        [record["class_means"][label] for label in run.header.get("labels", classes)]
                    )
                    evidence.contrasts[target].add(means - means.mean(axis=0))
            mapped.add(target)
    if n_read < len(run.rows):
        evidence.notes.append(
            f"sampled: figures of predictions and choices rest on {n_read} of the {len(run.rows)} folds, "
            "spread evenly over each subject's. Scores and tests use all."
        )
    if damaged:
        note = f"unreadable: the figures lack {count(len(damaged), 'fold record')}. {damaged[0]}"
        log.warning("%s", note)
        evidence.notes.append(note)
    return evidence


def roc_curve(positive: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The true positive rate at each of `FALSE_POSITIVES`; NaN without both kinds of window.

    scikit-learn checks its input for longer than this takes, which tells over thousands of curves.
    """
    if positive.all() or not positive.any():
        return np.full(len(FALSE_POSITIVES), np.nan)
    order = np.argsort(-scores)
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(order) - 1)  # tied scores move together
    hits = np.cumsum(positive[order])[ends]
    false, true = np.append(0, ends + 1 - hits), np.append(0, hits)
    return np.interp(FALSE_POSITIVES, false / false[-1], true / true[-1])
