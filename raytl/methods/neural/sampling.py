"""The random draws of training. They are made with NumPy, so every device sees the same batches."""

import zlib

import numpy as np

# FLADA's pair groups G1 to G6, numbered as in the paper's algorithm. Each has a same-label group
# (even position) and a different-label group (odd position); True marks a member from the target.
PAIR_DOMAINS = np.repeat([(False, True), (False, False), (True, True)], 2, axis=0)
SOURCE_SOURCE = 2  # position of the first source-source group


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that drawing more for one leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def batches(n_rows: int, steps: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Row numbers of shape (steps, size), from one shuffled pass over the rows after another."""
    passes = np.tile(np.arange(n_rows), (-(-steps * size // n_rows), 1))
    return rng.permuted(passes, axis=1).ravel()[: steps * size].reshape(steps, size)


def balanced_goals(y: np.ndarray, n_classes: int) -> np.ndarray:
    """One-hot rows, weighted so that every class present counts equally and the mean weight is one."""
    counts = np.bincount(y, minlength=n_classes)
    return np.diag(len(y) / np.count_nonzero(counts) / np.maximum(counts, 1)).astype(np.float32)[y]


def pairs(
    y_target: np.ndarray, y_source: np.ndarray, groups: int, steps: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw `size` pairs of each group for each step, as row numbers of shape (steps, groups * size, 2).

    Rows count the target's windows first and the source's after them. Classes are drawn before windows,
    so a rare class comes up as often as a common one.
    """
    n_classes = int(y_target.max()) + 1
    cell = np.r_[y_target, n_classes + y_source]  # one cell for each domain and class
    order, counts = np.argsort(cell, kind="stable"), np.bincount(cell, minlength=2 * n_classes)
    starts = np.cumsum(counts) - counts
    held = {True: np.unique(y_target), False: n_classes + np.unique(y_source)}
    drawn = []
    for group, (first, second) in enumerate(PAIR_DOMAINS[:groups].tolist()):
        same = group % 2 == 0
        allowed = [(a, b) for a in held[first] for b in held[second] if ((a - b) % n_classes == 0) == same]
        cells = rng.choice(allowed, (steps, size))
        drawn.append(order[starts[cells] + rng.integers(counts[cells])])
    return np.concatenate(drawn, axis=1)


def disguises(groups: int, steps: int, size: int, agitation: float, rng: np.random.Generator) -> np.ndarray:
    """The group that each pair should pass for, of shape (steps, groups * size).

    It is the source-source group that keeps the pair's same-or-different label, or, for the share
    `agitation` of the pairs, any other group.
    """
    wanted = np.tile(SOURCE_SOURCE + np.repeat(np.arange(groups) % 2, size), (steps, 1))
    wrong = (wanted + rng.integers(1, groups, wanted.shape)) % groups
    return np.where(rng.random(wanted.shape) < agitation, wrong, wanted)
