"""Which windows a method sees, and in what order: samples of the sources, and inner folds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raytl.common.packed import flat
from raytl.common.windows import Windows, evenly
from raytl.methods.contract.sources import Source, Sources, Target
from raytl.methods.contract.splits import inner_split

_FIRST, _LATER = 60, 100  # windows per class that an excerpt keeps to calibrate on, and to be scored on


def blind_order(X: np.ndarray, run_length: int = 1) -> np.ndarray:
    """An order of the windows that depends on their values alone.

    Recordings come trial after trial, so a window's position gives its label away. Only what reads
    runs of windows keeps their order, and it is not told where a trial ends.
    """
    if run_length > 1 or len(X) < 2:
        return np.arange(len(X))
    bits = np.ascontiguousarray(flat(X), dtype=np.float32).view(np.uint32)
    weights = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    return np.argsort(np.einsum("nf,f->n", bits, weights), kind="stable")


def runs_of(n_rows: int, length: int) -> np.ndarray:
    """Row numbers, (n_rows, length): the run that ends in each row. Row 0 is repeated before the start."""
    return np.maximum(np.arange(n_rows)[:, None] + np.arange(1 - length, 1), 0)


def spread(y: np.ndarray, limit: int | None, rng: np.random.Generator | None = None) -> np.ndarray:
    """About `limit` rows, in order, with every class in its share: at random, or else evenly spaced."""
    if limit is None or len(y) <= limit:
        return np.arange(len(y))
    parts = []
    for label in np.unique(y):
        rows = np.flatnonzero(y == label)
        count = max(1, len(rows) * limit // len(y))
        parts.append(
            rows[evenly(len(rows), count)] if rng is None else rng.choice(rows, count, replace=False)
        )
    return np.sort(np.concatenate(parts))


def sample_sources(sources: Sources, limit: int | None, seed: int) -> tuple[np.ndarray, ...]:
    """`sources.pooled()`, cut to a random sample of about `limit` windows."""
    X, y, domains = sources.pooled()
    if limit is None or len(y) <= limit:
        return X, y, domains
    rows = spread(y, limit, np.random.default_rng(seed))
    return X[rows], y[rows], domains[rows]


def thinned(sources: Sources, n: int, seed: int) -> Sources:
    """The sources with `n` windows in all: as many of each, drawn at random within its classes."""
    each = max(1, n // len(sources))
    return sources.each(lambda one: one.changed(f"{each}@{seed}", partial(_drawn, one.name, each, seed)))


def _drawn(name: str, n: int, seed: int, windows: Windows) -> Windows:
    # People share the order of their trials, so one stream for all would draw the same moments of each.
    return windows[spread(windows.y, n, np.random.default_rng([seed, *name.encode(errors="replace")]))]


def beyond_calibration(target: Target) -> Target:
    """The target without those unlabelled windows that are calibration windows too."""
    known = {row.tobytes() for row in target.X}
    return Target(
        target.X, target.y, target.unlabelled[[x.tobytes() not in known for x in target.unlabelled]]
    )


@dataclass(frozen=True)
class InnerFold:
    """A source as a pseudo-target: windows to calibrate on, and others to be scored on."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    across_trials: bool = False  # every class is tested on other trials than it calibrates on

    @classmethod
    def of(
        cls, windows: Windows, counts: np.ndarray, n_tested: int, places: np.ndarray | None = None
    ) -> "InnerFold | None":
        """As `inner_split` parts these windows, with about `n_tested` in the test."""
        if (split := inner_split(windows, counts, places)) is None:
            return None
        first, test = split.calibration, split.test[spread(windows.y[split.test], n_tested)]
        return cls(
            windows.X[first], windows.y[first], windows.X[test], windows.y[test], not split.within_trial
        )


def source_excerpt(source: Source) -> Windows:
    """Enough of a source's features to make an inner fold of it. All methods share it."""
    return source.cached("probe", {}, lambda: _excerpt(source.windows.only("features")))


def _excerpt(windows: Windows) -> Windows:
    """Of each class, the start of its first trial, and a sample of the rest. Later trials count as one."""
    parts = []
    for label in np.unique(windows.y):
        rows = np.flatnonzero(windows.y == label)
        length = int(np.count_nonzero(windows.trial[rows] == windows.trial[rows[0]]))
        head = min(length, _FIRST)
        start = length if length < len(rows) else head
        picks = np.r_[np.arange(head), start + evenly(len(rows) - start, _LATER)]
        parts.append(replace(windows[rows[picks]], trial=2 * label + (picks >= length)))
    return Windows.join(parts)


def inner_fold(excerpt: Windows, counts: np.ndarray) -> InnerFold | None:
    """The inner fold of a `source_excerpt`, for `counts[c]` calibration windows of class `c`."""
    return InnerFold.of(excerpt, np.minimum(counts, _FIRST), _LATER * len(counts))


def inner_folds(excerpts: list[Windows], counts: np.ndarray, limit: int) -> dict[int, InnerFold]:
    """The inner folds of at most `limit` sources, by position."""
    found: dict[int, InnerFold] = {}
    for i in dict.fromkeys([*evenly(len(excerpts), limit).tolist(), *range(len(excerpts))]):
        if len(found) < limit and (fold := inner_fold(excerpts[i], counts)):
            found[i] = fold
    return found
