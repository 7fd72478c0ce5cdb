"""Long-lived actors, and plain tasks, with a bounded number of jobs in flight."""

import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from threading import Event
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raytl.engine.capacity import Shape
from raytl.engine.worker import JobError, Outcome, attempt

Job = Callable[[Any, Any], Any]  # (the context that all items share, one item) -> value

ATTEMPTS = 4
PATIENCE_SECONDS = 30.0

log = logging.getLogger(__name__)


class Batch(NamedTuple):
    """One job for each item."""

    job: Job
    context: Any
    items: Sequence[Any]
    limit: Callable[[], int]  # the most that may be in flight
    paths: Sequence[str] = ()
    name: Callable[[Any], str] = str  # of an item's task, in the dashboard
    interrupted: Event | None = None  # stands for Ctrl-C, which only the main thread gets


@ray.remote
class Worker:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._reference = self._context = None

    def ready(self) -> None:
        pass

    def run(self, job: Job, boxed: list[Any], item: Any, paths: Sequence[str]) -> Outcome:
        """The context's reference comes in a list, so that Ray does not unpack it again for every job."""

        def work() -> Any:
            if boxed[0] != self._reference:
                self._context, self._reference = ray.get(boxed[0]), boxed[0]
            return job(self._context, item)

        return attempt(work, self._threads, paths)


@ray.remote(max_retries=0)  # with any other number, Ray retries for ever what it kills for memory
def _task(job: Job, context: Any, item: Any, threads: int, paths: Sequence[str]) -> Outcome:
    return attempt(partial(job, context, item), threads, paths)


def _for_memory(error: RayError) -> bool:
    return isinstance(error, OutOfMemoryError) or "low on memory" in str(error)


def _why_lost(error: RayError) -> str:
    if _for_memory(error):
        return (
            "Ray ended it because its node ran out of memory. "
            "Use fewer --workers, or more --cpus-per-worker, so that each has more of it."
        )
    lines = str(error).strip().splitlines() or [type(error).__name__]
    if isinstance(error, RayTaskError):  # the worker lives, but could not take the job up
        return f"{lines[-1][:300].rstrip('.')}. Is the same raytl installed on every node?"
    return f"It crashed or was killed, perhaps for lack of memory. Ray says: {lines[-1][:300]}"


def _why_not_started(error: RayError) -> str:
    return _why_lost(error) if _for_memory(error) else f"Is raytl installed on every node? {error}"


class _Losses:
    """Counts the workers that each job has lost."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def give_up(self, index: int, error: RayError) -> Outcome | None:
        """The outcome of a job that has had its last attempt; None if it is to have another."""
        self._counts[index] += 1
        if self._counts[index] < ATTEMPTS:
            log.warning("A worker was lost. Its job goes to another.")
            return None
        return Outcome(error=JobError(f"Its worker was lost {ATTEMPTS} times. {_why_lost(error)}"))


class _Waiter:
    """Waits for any one result, and says so when no node has taken the work for a while."""

    def __init__(self, shape: Shape, interrupted: Event | None) -> None:
        self._shape, self._interrupted, self._since = shape, interrupted, time.monotonic()

    def __call__(self, references: list[Any], working: bool) -> list[Any]:
        done, _ = ray.wait(references, timeout=0.5)
        if self._interrupted and self._interrupted.is_set():
            raise KeyboardInterrupt
        if done or working:
            self._since = time.monotonic()
        elif time.monotonic() - self._since > PATIENCE_SECONDS:
            log.warning(
                "Still waiting for a node with %s free. `ray status` shows what holds it up.", self._shape
            )
            self._since = time.monotonic()
        return list(done)


class Pool:
    """Actors of one shape.

    It asks for as many as it could use. Those that do not fit yet stay pending, which is the demand that
    the autoscaler sees, and each is given work only once it runs. A lost actor's job goes to another.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._starting: dict[Any, Any] = {}  # by the reference of their first call
        self._idle: list[Any] = []
        self._busy: dict[Any, tuple[Any, int]] = {}
        self._failed_starts = 0  # actors in a row that died before they answered
        self._namespace, self._numbers = uuid.uuid4().hex, count(1)  # an actor's name must be unique

    def map(self, batch: Batch) -> Iterator[tuple[Any, Outcome]]:
        """Yield each item with its outcome as it ends."""
        job, context, items, limit, paths, name, interrupted = batch
        boxed, queue = [ray.put(context)], deque(range(len(items)))
        wait, losses = _Waiter(self.shape, interrupted), _Losses()
        try:
            while queue or self._busy:
                self._grow(min(limit(), len(queue) + len(self._busy)))
                while queue and self._idle:
                    actor, index = self._idle.pop(), queue.popleft()
                    run = actor.run.options(name=name(items[index]))
                    self._busy[run.remote(job, boxed, items[index], paths)] = actor, index
                for reference in wait([*self._busy, *self._starting], working=bool(self._busy)):
                    if reference in self._starting:
                        self._admit(reference, patience=ATTEMPTS * limit())
                        continue
                    actor, index = self._busy.pop(reference)
                    try:
                        outcome = ray.get(reference)
                        self._idle.append(actor)
                    except RayError as error:
                        self._discard(actor)
                        if (outcome := losses.give_up(index, error)) is None:
                            queue.appendleft(index)
                            continue
                    yield items[index], outcome
        finally:
            if self._busy:  # the caller gave up, and these must not go on writing
                self.close()

    def close(self) -> None:
        for actor in [*self._starting.values(), *self._idle, *(actor for actor, _ in self._busy.values())]:
            ray.kill(actor)
        self._starting, self._idle, self._busy = {}, [], {}

    def _admit(self, reference: Any, patience: int) -> None:
        actor = self._starting.pop(reference)
        try:
            ray.get(reference)
        except RayError as error:
            ray.kill(actor)
            self._failed_starts += 1
            if self._failed_starts > patience:
                raise JobError(f"No worker starts. {_why_not_started(error)}") from None
        else:
            self._idle.append(actor)
            self._failed_starts = 0

    def _discard(self, actor: Any) -> None:
        """Idle actors may have gone with the same node. They must answer before they get a job."""
        ray.kill(actor)
        self._starting |= {other.ready.remote(): other for other in self._idle}
        self._idle = []

    def _grow(self, size: int) -> None:
        for _ in range(size - len(self._starting) - len(self._idle) - len(self._busy)):
            name = f"{'GPU' if self.shape.gpus else 'CPU'} worker {next(self._numbers)}"
            options = {"name": name, "namespace": self._namespace, **self.shape.options}
            actor = Worker.options(**options).remote(self.shape.cpus)  # type: ignore[attr-defined]
            self._starting[actor.ready.remote()] = actor


def map_tasks(batch: Batch, shape: Shape) -> Iterator[tuple[Any, Outcome]]:
    """As `Pool.map`, with one Ray task per item."""
    job, context, items, limit, paths, name, interrupted = batch
    queue, running = deque(range(len(items))), dict[Any, Any]()
    wait, losses = _Waiter(shape, interrupted), _Losses()
    try:
        while queue or running:
            for _ in range(min(len(queue), limit() - len(running))):
                index = queue.popleft()
                task = _task.options(name=name(items[index]), **shape.options)
                running[task.remote(job, context, items[index], shape.cpus, paths)] = index
            working = ray.available_resources().get("CPU", 0) < ray.cluster_resources().get("CPU", 0)
            for reference in wait(list(running), working):
                index = running.pop(reference)
                try:
                    outcome = ray.get(reference)
                except RayError as error:
                    if (outcome := losses.give_up(index, error)) is None:
                        queue.appendleft(index)
                        continue
                yield items[index], outcome
    finally:
        for reference in running if ray.is_initialized() else ():
            ray.cancel(reference, force=True)


def probe_nodes(paths: Sequence[str]) -> None:
    """Raise `UnseenPathError` unless every live node that takes work can see these paths."""
    nodes = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    probes = [
        _task.options(
            name="Checking the paths",
            num_cpus=0,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True),
        ).remote(_nothing, None, None, 1, paths)
        for node in nodes
    ]
    for probe in probes:
        with suppress(RayError):  # a node that has just gone; every job checks the paths again
            if error := ray.get(probe).error:
                raise error


def _nothing(*_: None) -> None:
    pass
