"""Time and peak memory of a call, and a race between two."""

import gc
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

_ROUNDS = 15


class Measured(NamedTuple):
    value: Any
    seconds: float
    megabytes: float


class Race(NamedTuple):
    """Two ways to do one piece of work."""

    ours: Callable[[], Any]
    peer: Callable[[], Any]
    agree: Callable[[Any, Any], bool]
    spawns: bool = False  # the work happens in child processes


def _memory(spawns: bool) -> int:
    """This process's resident bytes, or its children's with shared pages counted once."""
    if not spawns:
        return psutil.Process().memory_info().rss
    total = 0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            info = child.memory_full_info()
            total += getattr(info, "pss", info.uss)
    return total


def measure(work: Callable[[], Any], spawns: bool = False) -> Measured:
    """Call `work` once. The memory is how far its peak rose above the start, by sampling."""
    gc.collect()
    samples, done = [_memory(spawns)], threading.Event()

    def sample() -> None:
        while not done.wait(1.0 if spawns else 0.002):
            samples.append(_memory(spawns))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        started = time.perf_counter()
        value = work()
        seconds = time.perf_counter() - started
    finally:
        done.set()
        sampler.join()
    return Measured(value, seconds, (max(*samples, _memory(spawns)) - samples[0]) / 1e6)


def best(work: Callable[[], Any], spawns: bool = False, seconds: float = 12) -> Measured:
    """The first call's value and memory, with the least time of as many calls as fit in `seconds`."""
    first = measure(work, spawns)
    times = [first.seconds]
    while len(times) < _ROUNDS and sum(times) < seconds:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return first._replace(seconds=min(times))


def run(race: Race) -> dict[str, Any]:
    ours, peer = best(race.ours, race.spawns), best(race.peer, race.spawns)
    return {
        "ours_s": ours.seconds,
        "peer_s": peer.seconds,
        "ours_mb": ours.megabytes,
        "peer_mb": peer.megabytes,
        "agree": bool(race.agree(ours.value, peer.value)),
    }
