"""Time and peak memory of a call, and a race between two."""

import gc
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

_ROUNDS = 15
_SECONDS = 1.5  # a call is repeated until it has had this long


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


def _clock(spawns: bool) -> float:
    """This process's CPU time, which other programs disturb least; or the wall clock, for child processes."""
    return time.perf_counter() if spawns else time.process_time()


def measure(work: Callable[[], Any], spawns: bool = False) -> Measured:
    """Call `work` once. The memory is how far its peak rose above the start, by sampling."""
    gc.collect()
    samples, done, overhead = [_memory(spawns)], threading.Event(), []

    def sample() -> None:
        while not done.wait(1.0 if spawns else 0.002):
            samples.append(_memory(spawns))
        overhead.append(0.0 if spawns else time.thread_time())

    sampler = threading.Thread(target=sample)
    started = _clock(spawns)
    sampler.start()
    try:
        value = work()
    finally:
        done.set()
        sampler.join()
    seconds = _clock(spawns) - started - overhead[0]
    return Measured(value, seconds, (max(*samples, _memory(spawns)) - samples[0]) / 1e6)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """One call's value and CPU time. Its garbage collection skips what was loaded before."""
    gc.collect()
    gc.freeze()
    started = time.process_time()
    return work(), time.process_time() - started


def _in_turns(works: list[Callable[[], Any]], spawns: bool, seconds: float) -> list[Measured]:
    """Each call's first value and memory, with its least time. Taking turns evens out a shared machine."""
    firsts = [measure(work, spawns) for work in works]
    times = [[first.seconds] for first in firsts]
    for _ in range(_ROUNDS - 1):
        for work, own in zip(works, times, strict=True):
            if sum(own) < seconds:
                started = _clock(spawns)
                work()
                own.append(_clock(spawns) - started)
    return [first._replace(seconds=min(own)) for first, own in zip(firsts, times, strict=True)]


def best(work: Callable[[], Any], seconds: float = _SECONDS, spawns: bool = False) -> Measured:
    """The least time of as many calls as fit in `seconds`."""
    return _in_turns([work], spawns, seconds)[0]


def run(race: Race) -> dict[str, Any]:
    ours, peer = _in_turns([race.ours, race.peer], race.spawns, _SECONDS)
    return {
        "ours_s": ours.seconds,
        "peer_s": peer.seconds,
        "ours_mb": ours.megabytes,
        "peer_mb": peer.megabytes,
        "agree": bool(race.agree(ours.value, peer.value)),
    }
