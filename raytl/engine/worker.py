"""What happens around each job in a worker process."""

import logging
import os
import socket
import sys
import tempfile
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from raytl.engine.session import HOMES, REAL_HOME, environment
from raytl.engine.signals import end_quietly_on_sigterm
from raytl.errors import InputError, RaytlError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class UnseenPathError(InputError):
    """A worker cannot see a path that the driver can."""


class JobError(RaytlError):
    """One job raised an unexpected error, or kept killing its worker."""


@dataclass
class Outcome:
    """A job's value or its error, and the warnings that it logged."""

    value: Any = None
    error: RaytlError | None = None
    warnings: list[str] = field(default_factory=list)


class _Collector(logging.Handler):
    def __init__(self, messages: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.messages = messages

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Hold BLAS and torch to the CPUs that this worker has."""
    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else 0
    # The variables reach the libraries that the job itself loads.
    with threadpool_limits(threads), environment(dict.fromkeys(_THREAD_VARIABLES, str(threads))):
        if torch:
            torch.set_num_threads(threads)
        try:
            yield
        finally:
            if torch:
                torch.set_num_threads(before)


def check_paths(paths: Sequence[str]) -> None:
    for path in paths:
        if not os.path.exists(path):
            raise UnseenPathError(
                f"A worker node cannot see {path}: the cluster's nodes share no disk. "
                "Use s3:// URLs for inputs and outputs, or a folder that is mounted on every node."
            )


def settle() -> None:
    """Make a process of Ray's fit for jobs."""
    end_quietly_on_sigterm()
    if REAL_HOME in os.environ:  # an embedded Ray starts its workers in a scratch HOME
        os.environ.update(dict.fromkeys(HOMES, os.environ[REAL_HOME]))
    try:
        os.getcwd()
    except FileNotFoundError:
        # A node that joins on the same machine replaces the job's folder, and torch cannot load without one.
        os.chdir(tempfile.gettempdir())


def attempt(
    job: Callable[[], Any], threads: int | None, paths: Sequence[str] = (), remote: bool = True
) -> Outcome:
    """Run a job. Its failure is a result like any other, so that the other jobs go on.

    `threads` is None where the caller has limited them already.
    """
    outcome, logger = Outcome(), logging.getLogger("raytl")
    collector = _Collector(outcome.warnings)
    if remote:
        logger.addHandler(collector)
        settle()
    try:
        check_paths(paths)
        with limited_threads(threads) if threads else nullcontext():
            outcome.value = job()
        if remote:
            outcome.warnings += _unused_gpu()
    except RaytlError as error:
        outcome.error = error
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{os.path.basename(place.filename)}, line {place.lineno}"
        detail = f"\n{traceback.format_exc()}" if os.environ.get("RAYTL_DEBUG") else ""
        outcome.error = JobError(f"{type(error).__name__}: {error} ({where}){detail}")
    finally:
        logger.removeHandler(collector)
    return outcome


def attempt_in_threads(
    job: Callable[[Any], Any], items: Sequence[Any], n: int
) -> Generator[Outcome, None, None]:
    """The outcomes in order, of jobs that run `n` at a time in this process. Closing it drops the rest."""
    with limited_threads(1), ThreadPoolExecutor(n) as pool:
        yield from pool.map(lambda item: attempt(partial(job, item), None, remote=False), items)


def _unused_gpu() -> list[str]:
    """A warning, if this worker holds a GPU that torch cannot use."""
    torch = sys.modules.get("torch")
    if torch is None or not placement()["gpus"] or torch.cuda.is_available():
        return []
    fix = (
        "To try Apple's GPU, set the method's device to mps."
        if torch.backends.mps.is_available()
        else "Check the driver and install a CUDA build of torch there, or set the method's device to cpu."
    )
    return [
        f"A worker on {socket.gethostname()} holds a GPU, but torch {torch.__version__} finds no CUDA "
        f"there, so it trains on the CPU. {fix}"
    ]


def may_use_torch(method: Any) -> bool:
    """Whether an estimator is a network, or a linear method whose `device` is not NumPy."""
    return bool(getattr(method, "neural", False) or getattr(method, "offloads", False))


def placement(method: Any = None) -> dict[str, Any]:
    """Where this job runs, with the device on which this estimator trains here."""
    device = getattr(method, "device", "auto") if may_use_torch(method) else "cpu"
    if device == "auto":
        device = "cuda" if "torch" in sys.modules and sys.modules["torch"].cuda.is_available() else "cpu"
    place: dict[str, Any] = {
        "pid": os.getpid(),
        "node": None,
        "gpus": [],
        **({"device": device} if method is not None else {}),
    }
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return place
    context = ray.get_runtime_context()
    return place | {"node": context.get_node_id(), "gpus": context.get_accelerator_ids()["GPU"]}
