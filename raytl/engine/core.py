"""One command's hold on Ray, which starts only when there is work for it."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import cached_property, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from raytl.engine.allocation import usable_cpus
from raytl.engine.options import EngineOptions
from raytl.engine.progress import Progress
from raytl.engine.session import Session, open_session, ray_is_given
from raytl.engine.worker import Outcome, UnseenPathError, attempt, attempt_in_threads, may_use_torch
from raytl.errors import InputError
from raytl.storage.files import Location

if TYPE_CHECKING:
    from raytl.engine.capacity import Capacity, Shape
    from raytl.engine.pool import Batch, Job, Pool

GPU_SHARE = 0.25  # these networks are small, so four actors share a GPU unless the user says otherwise
MOST_WORKERS = 1000
SMALL_BYTES = 10_000_000  # a job that reads no more than this is tried without Ray
MOST_THREADS = 8  # for jobs in this process, which share one interpreter lock
START_SECONDS = 5.0  # about what an embedded Ray takes until its workers can work

Results = Iterator[tuple[Any, Outcome]]
Name = Callable[[Any], str]  # what an item is called in the dashboard

log = logging.getLogger(__name__)


class Engine(ExitStack):
    """A context manager. Leaving it ends the actors, and an embedded Ray."""

    def __init__(self, options: EngineOptions | None = None, *, dashboard: bool = False) -> None:
        super().__init__()
        self.options = options or EngineOptions()
        self._dashboard = dashboard
        self._session: Session | None = None
        self._pools: dict[float, Pool] = {}  # by their share of a GPU
        self._together: dict[float, int] = {}  # the same shares, with their numbers of jobs, in `together`
        self._interrupted = threading.Event()
        self._paths: list[str] = []
        self._small = False  # jobs run in this process, until they prove long
        self._warned: set[str] = set()

    @property
    def uses_ray(self) -> bool:
        return self.options.workers != 0 and not self._small

    def session(self) -> Session:
        if self._session is None:
            # An embedded Ray starts a process for each CPU that it is told of, needed or not.
            ours = usable_cpus()
            asked = min(self.options.workers or 0, 2 * ours) * self.options.cpus_per_worker
            n_cpus = min(asked, max(2 * ours, 16)) or ours
            self._session = self.enter_context(open_session(self.options.address, n_cpus, self._dashboard))
            self.callback(self.release)
        return self._session

    @cached_property
    def _capacity(self) -> "Capacity":
        embedded = self.session().embedded
        from raytl.engine.capacity import Capacity

        return Capacity(embedded)

    def share(self, *locations: Location, n_bytes: int | None = None) -> list[str]:
        """Name the files that the next jobs need. A node that cannot see a local one is an error.

        `n_bytes` is the most that one job reads. Where that is little and the user has asked for no workers
        and no cluster, jobs run in this process, and move to Ray only if they turn out to take long.
        """
        undecided = self.options == EngineOptions() and self._session is None and not ray_is_given()
        self._small = undecided and n_bytes is not None and n_bytes <= SMALL_BYTES
        self._paths = []
        if self.uses_ray and not self.session().embedded:
            from raytl.engine.pool import probe_nodes

            if paths := [location.url for location in locations if location.is_local]:
                probe_nodes(paths)
                self._paths = paths
        return self._paths

    def gpus_for(self, method: Any) -> float:
        """The share of a GPU that this estimator's workers hold."""
        neural, device = getattr(method, "neural", False), getattr(method, "device", None)
        if self.options.workers == 0 or not may_use_torch(method):
            return 0.0
        if neural or device != "cpu":  # a network trains for long even on little data, and Ray finds the GPUs
            self._small = False
        if device in ("cpu", "mps") or (not neural and self.session().embedded and not find_spec("torch")):
            return 0.0
        if self.options.gpus_per_worker is not None:
            return self.options.gpus_per_worker
        capacity = self._capacity
        from raytl.engine.capacity import Shape

        offered = capacity(Shape(self.options.cpus_per_worker, GPU_SHARE))
        return GPU_SHARE if offered or device == "cuda" else 0.0

    def shape(self, gpus: float = 0.0) -> "Shape":
        """What each worker asks for. A request that no node can ever meet is an error."""
        capacity = self._capacity
        from raytl.engine.capacity import Shape

        shape = Shape(self.options.cpus_per_worker, gpus, "" if gpus else capacity.cpu_mark)
        if not capacity(shape):
            fix = "--gpus-per-worker 0 with the device auto or cpu" if gpus else "a lower --cpus-per-worker"
            raise InputError(
                f"No node of this cluster has {shape}, and the autoscaler can add none that has. "
                f"Add such nodes, or use {fix}."
            )
        return shape

    def limit(self, shape: "Shape") -> int:
        """The most jobs to have in flight. It grows as nodes join."""
        together = dict(self._together)
        if len(together) < 2:
            return self._limit_alone(shape)
        shared, gpus = self._shared_workers(), max(together)
        on_gpus = min(self._limit_alone(self.shape(gpus)), together[gpus], shared - 1)
        return max(1, on_gpus if shape.gpus else min(self._limit_alone(shape), shared - on_gpus))

    def n_workers(self, gpus: float = 0.0) -> int:
        """How many jobs `on_actors` can run at once."""
        return self.limit(self.shape(gpus)) if self.uses_ray else 1

    def on_actors(
        self,
        title: str,
        job: "Job",
        context: Any,
        items: Sequence[Any],
        gpus: float = 0.0,
        threaded: bool = False,
        name: Name | None = None,
    ) -> Results:
        """Run `job(context, item)` for each item on the pool, and yield items with their outcomes.

        `threaded` says that small jobs, which run in this process, may do so side by side. The dashboard
        shows each job under the title and its `name`, which by default is the item's `subject`.
        """

        def on_ray(items: Sequence[Any]) -> Results:
            shape = self.shape(gpus)
            from raytl.engine.pool import Pool

            if gpus not in self._pools:
                if not self._together:
                    self.release()
                self._pools[gpus] = Pool(shape)
            return self._pools[gpus].map(self._batch(title, job, context, items, shape, name))

        shown = title + " on GPUs" * bool(gpus and self._together)
        return self._watch(shown, len(items), self._run(partial(job, context), items, on_ray, threaded))

    def on_tasks(self, title: str, job: "Job", context: Any, items: Sequence[Any]) -> Results:
        """As `on_actors`, with one Ray task per item."""

        def on_ray(items: Sequence[Any]) -> Results:
            shape = self.shape()
            from raytl.engine.pool import map_tasks

            self.release()
            return map_tasks(self._batch(title, job, context, items, shape), shape)

        return self._watch(title, len(items), self._run(partial(job, context), items, on_ray))

    def together(
        self, work: Callable[[Sequence[Any], float], None], groups: Mapping[float, Sequence[Any]]
    ) -> None:
        """Call `work(items, gpus)` for the items that need no GPU and for those that need a share of one.

        Where there is room for two workers, both go on at once, so `work` must be safe in threads.
        """
        for gpus in groups.keys() - {0.0}:
            self.shape(gpus)  # a request that cannot be met is refused before any work
        if len(groups) < 2 or self._shared_workers() < 2:
            for gpus in sorted(groups):
                work(groups[gpus], gpus)
            return

        def run(gpus: float) -> None:
            try:
                work(groups[gpus], gpus)
            finally:
                if pool := self._pools.pop(gpus, None):
                    pool.close()
                del self._together[gpus]

        self.release()
        self._interrupted.clear()
        self._together = {gpus: len(items) for gpus, items in groups.items()}
        with ThreadPoolExecutor(len(groups)) as threads:
            running = {threads.submit(run, gpus) for gpus in groups}
            try:
                while running:  # on Windows, Ctrl-C cannot end a wait without a timeout
                    done, running = wait(running, timeout=0.5, return_when=FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            except BaseException:
                self._interrupted.set()
                raise

    def warn(self, messages: Sequence[str]) -> None:
        """Log these warnings of a worker, but for those that have been logged before."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                log.warning("%s", message)

    def release(self) -> None:
        """End the actors, so that their nodes can do other work or go."""
        while self._pools:
            self._pools.popitem()[1].close()

    def _limit_alone(self, shape: "Shape") -> int:
        if self.options.workers and not (self.session().embedded or self._capacity.autoscaler):
            return self.options.workers  # an autoscaler that we cannot read may meet it
        return max(1, min(self.options.workers or MOST_WORKERS, self._capacity(shape)))

    def _shared_workers(self) -> int:
        """The most workers of both kinds. On a fixed cluster, each takes a CPU that the other could use."""
        plain = self.shape()
        apart = plain.mark or self._capacity.autoscaler
        return (self.options.workers or MOST_WORKERS) if apart else self._limit_alone(plain)

    def _batch(
        self,
        title: str,
        job: "Job",
        context: Any,
        items: Sequence[Any],
        shape: "Shape",
        name: Name | None = None,
    ) -> "Batch":
        from raytl.engine.pool import Batch

        def named(item: Any) -> str:
            if name:
                return f"{title}: {name(item)}"
            return f"{title}: subject {item.subject}" if hasattr(item, "subject") else title

        interrupted = self._interrupted if self._together else None
        return Batch(job, context, items, partial(self.limit, shape), self._paths, named, interrupted)

    def _run(
        self,
        job: Callable[[Any], Any],
        items: Sequence[Any],
        on_ray: Callable[[Sequence[Any]], Results],
        threaded: bool = False,
    ) -> Results:
        started, done, cpus = time.monotonic(), 0, usable_cpus()
        if threaded and self._small:
            here = attempt_in_threads(job, items, n := min(cpus, MOST_THREADS))
            cpus //= n  # how many times faster Ray would be
        else:
            here = (attempt(partial(job, item), self.options.cpus_per_worker, remote=False) for item in items)
        with closing(here):
            while done < len(items) and not self.uses_ray:
                yield items[done], next(here)
                done += 1
                if self._small and worth_ray(time.monotonic() - started, done, len(items) - done, cpus):
                    self._small = False
        if done < len(items):
            yield from on_ray(items[done:])

    def _watch(self, title: str, total: int, results: Results) -> Results:
        with Progress(title, total) as progress:
            for item, outcome in results:
                self.warn(outcome.warnings)
                if isinstance(outcome.error, UnseenPathError):
                    raise outcome.error
                progress.advance()
                yield item, outcome


def largest_input(inputs: Iterable[Iterable[str]]) -> int | None:
    """The `n_bytes` of jobs that each read one of these groups of files. None unless all are on this disk."""
    try:
        return max((sum(map(os.path.getsize, files)) for files in inputs), default=0)
    except OSError:
        return None


def worth_ray(seconds: float, done: int, left: int, cpus: int) -> bool:
    """Whether an embedded Ray would end the jobs that are `left` sooner, if `done` jobs took `seconds`."""
    if not done or seconds < START_SECONDS / 2:  # until then, the time is mostly that of imports
        return False
    rounds_saved = left - math.ceil(left / cpus)
    return rounds_saved * seconds / done > START_SECONDS
