"""Joining a cluster, or starting a private Ray that touches nothing but loopback."""

import logging
import os
import pkgutil
import secrets
import site
import socket
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import psutil

from raytl.engine.janitor import families, janitor, kill
from raytl.engine.signals import children_without_sigterm, deferring_signals
from raytl.errors import InputError, RaytlError

REAL_HOME = "RAYTL_HOME"
HOMES = ("HOME", "USERPROFILE")  # Windows reads only the second
TESTED_RAY = ">=2.55,<2.62"
STARTS = 3  # attempts to start the embedded Ray

_LOG_SECONDS = 0.5  # how long the last lines of a cluster's workers take to arrive

# What the embedded Ray needs of Ray's private parts, to stay on loopback and to leave nothing behind.
_INTERNALS = (
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.node:Node.kill_all_processes",
    "ray._private.worker:_global_node",
    "ray._raylet:AuthenticationTokenLoader.reset_cache",
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    embedded: bool
    dashboard: str | None = None  # its URL, if it runs
    token_file: str = "~/.ray/auth_token"


@contextmanager
def open_session(
    address: str | None, n_cpus: int | None = None, dashboard: bool = False
) -> Iterator[Session]:
    """Use the Ray that this process has, else the one at `address` or RAY_ADDRESS, else an embedded one."""
    if _has_ray():
        yield Session(embedded=False)
    else:
        address = address or os.environ.get("RAY_ADDRESS")
        with _joined(address) if address and address != "local" else _embedded(n_cpus, dashboard) as session:
            yield session


def ray_is_given() -> bool:
    """Whether this process has a Ray already, or its surroundings name one."""
    return _has_ray() or bool(os.environ.get("RAY_ADDRESS"))


def check_internals() -> None:
    """Raise unless the installed Ray has the private names that the embedded one relies on."""
    import ray

    for name in _INTERNALS:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            raise RaytlError(
                f"raytl cannot start a Ray of its own with Ray {ray.__version__}, which lacks {name}. "
                f"Install 'ray[default,tune]{TESTED_RAY}', join a cluster with --address, "
                "or run without Ray with --workers 0."
            ) from None


def _has_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _init(**options: Any) -> Any:
    import ray

    with deferring_signals(), ExitStack() as stack:
        # Under `uv run`, Ray would upload the working directory, data and all, and install it on each worker.
        if (name := "RAY_ENABLE_UV_RUN_RUNTIME_ENV") not in os.environ:
            stack.enter_context(patch(f"ray._private.ray_constants.{name}", False, create=True))
        # Ray 2.55 announces at every start that it will stop hiding GPUs from the workers that ask for none.
        warnings.filterwarnings("ignore", "Tip: In future versions of Ray", FutureWarning)
        return ray.init(logging_level=logging.ERROR, **options)


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables for a while. None unsets one."""

    def assign(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)


@contextmanager
def _embedded(n_cpus: int | None, dashboard: bool) -> Iterator[Session]:
    """On a busy machine, Ray may give up waiting for its own processes. So it gets several attempts."""
    with ExitStack() as stack:
        for attempt in range(1, STARTS + 1):
            try:
                session = stack.enter_context(_started(n_cpus, dashboard))
                break
            except RaytlError:
                raise
            except Exception as error:  # Ray raises many unrelated types here
                cause = _first_line(error)
            if attempt == STARTS:
                raise RaytlError(
                    f"Ray did not start in {STARTS} attempts: {cause}. The machine may be too busy. "
                    "Run without Ray with --workers 0, or try again later."
                )
            log.warning("Ray did not start (%s). Trying again.", cause)
        yield session


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


@contextmanager
def _started(n_cpus: int | None, dashboard: bool) -> Iterator[Session]:
    # Ray's sockets lie under this folder, and a socket's path may have only about 100 bytes.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 or os.name == "nt" else "/tmp"
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="raytl", dir=parent, ignore_cleanup_errors=True)
        )
        watch = stack.enter_context(janitor(scratch))
        token = Path(scratch, "token")
        token.write_text(secrets.token_hex(32))
        settings = {
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray finds its address by way of a DNS server
            "RAY_AUTH_TOKEN": None,
            "RAY_AUTH_TOKEN_PATH": str(token),
        }
        stack.enter_context(environment(settings))
        check_internals()
        import ray
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        # Ray keeps what it has read of these settings, and it may have been imported before us.
        stack.enter_context(patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(_kill_strays, scratch)
        stack.callback(_shut_down)
        with _scratch_home(scratch), _without_helpers(not dashboard), children_without_sigterm():
            context = _init(
                address="local",
                num_cpus=n_cpus,
                include_dashboard=dashboard,
                log_to_driver=False,
                object_store_memory=200 << 20,  # features travel through the store, never through Ray
                _temp_dir=scratch,
            )
        watch(_daemons(ray._private.worker._global_node))
        try:
            yield Session(True, context.dashboard_url or None, str(token))
        finally:
            with deferring_signals():
                stack.close()


@contextmanager
def _scratch_home(scratch: str) -> Iterator[None]:
    """Ray asks cloud metadata addresses where it runs, unless its HOME holds a cluster's configuration."""
    Path(scratch, "ray_bootstrap_config.yaml").write_text("cluster_name: local\n")
    real = {REAL_HOME: str(Path.home()), "PYTHONUSERBASE": site.getuserbase()}
    with environment({**dict.fromkeys(HOMES, scratch), **real}):
        yield


@contextmanager
def _without_helpers(wanted: bool) -> Iterator[None]:
    """Leave out the processes that serve only the dashboard, which take most of Ray's time to start.

    `ray.init` has no option for this. A Ray that lacks one of these names just starts as usual.
    """
    with ExitStack() as stack:
        if wanted:
            for name in ("start_monitor", "start_log_monitor", "start_api_server"):
                stack.enter_context(patch(f"ray._private.node.Node.{name}", create=True))
            # The node's agent then runs as it does in Ray's minimal installation.
            missing = "ray._private.utils.get_dashboard_dependency_error"
            stack.enter_context(patch(missing, return_value=ImportError(), create=True))
        yield


def _daemons(node: Any) -> list[int]:
    started = (info.process for infos in node.all_processes.values() for info in infos)
    return [process.pid for process in started if process.poll() is None]


def _kill_strays(scratch: str) -> None:
    """Kill what a start that failed half-way has left. Each of its processes names its scratch folder."""
    strays = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(scratch in word and word != scratch for word in child.cmdline()):  # not the janitor
                strays.append(child)
    kill(strays)


def _shut_down() -> None:
    """Ray would ask its processes to end one by one, and return while workers still run."""
    import ray
    from ray._private.node import Node

    original = Node.kill_all_processes

    def kill_all(node: Node, *args: Any, **options: Any) -> None:
        kill(families(_daemons(node)))
        original(node, *args, **options)

    with patch.object(Node, "kill_all_processes", kill_all):
        ray.shutdown()


@contextmanager
def _joined(address: str) -> Iterator[Session]:
    fix = (
        "Give the head's HOST:PORT (often 6379) and its token in RAY_AUTH_TOKEN, or use `ray job submit`. "
        "`--address local` starts a Ray of its own."
    )
    try:
        if address != "auto":
            _knock(address)
        import ray

        context = _init(address=address)
    except Exception as error:  # Ray raises many unrelated types here
        cause = _first_line(error)
        if cause.startswith("Version mismatch"):  # the versions follow on further lines
            cause, fix = (
                " ".join(str(error).split()),
                "Install the cluster's versions of Ray and Python here.",
            )
        raise InputError(f"Cannot join the Ray cluster at {address}: {cause}. {fix}") from None
    with ExitStack() as stack:
        stack.enter_context(_plain_worker_output())
        stack.callback(ray.shutdown)
        stack.callback(time.sleep, _LOG_SECONDS)
        yield Session(False, context.dashboard_url or None)


@contextmanager
def _plain_worker_output() -> Iterator[None]:
    """Of what Ray prints for a cluster, keep the workers' lines, and colour them only on a terminal.

    While a group is merely full, its autoscaler says every second that no type of node will do.
    """
    import ray

    original: Any = getattr(ray._private.worker, "print_worker_logs", None)  # a Ray without it prints all

    def only_workers(data: dict[str, Any], *args: Any) -> None:
        if data.get("pid") not in ("autoscaler", "raylet"):
            original(data, *args)

    with ExitStack() as stack:
        stack.enter_context(patch("ray._private.worker.print_worker_logs", only_workers, create=True))
        if not sys.stderr.isatty():
            stack.enter_context(environment({"RAY_COLOR_PREFIX": "0"}))
            stack.enter_context(patch("ray._private.ray_logging._color", str, create=True))
        yield


def _knock(address: str) -> None:
    """Raise unless a head may be listening there. Ray would retry a wrong address for many minutes."""
    parts = urlsplit(f"//{address}")
    if "://" in address or not (parts.hostname and parts.port):
        raise ValueError("that is not of the form HOST:PORT")
    with socket.create_connection((parts.hostname, parts.port), timeout=30) as connection:
        connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")  # how every gRPC client begins
        if connection.recv(1) >= b" ":  # gRPC and TLS answer in binary
            raise ValueError("that is a web server, perhaps the dashboard")
