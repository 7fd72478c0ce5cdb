"""Joining a cluster, or starting a private Ray that touches nothing but loopback."""

import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from raytl.errors import InputError

REAL_HOME = "RAYTL_HOME"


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
    address = address or os.environ.get("RAY_ADDRESS")
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield Session(embedded=False)
    else:
        with _joined(address) if address and address != "local" else _embedded(n_cpus, dashboard) as session:
            yield session


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _embedded(n_cpus: int | None, dashboard: bool) -> Iterator[Session]:
    # Ray's sockets lie under this folder, and a socket's path may have only about 100 bytes.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 or os.name == "nt" else "/tmp"
    with tempfile.TemporaryDirectory(prefix="raytl", dir=parent, ignore_cleanup_errors=True) as scratch:
        # Left alone, Ray asks cloud metadata addresses where it runs, unless HOME holds this file,
        # and finds its own address by way of a public DNS server, unless clustering is off.
        Path(scratch, "ray_bootstrap_config.yaml").write_text("cluster_name: local\n")
        token = Path(scratch, ".ray", "auth_token")
        token.parent.mkdir(mode=0o700)
        token.touch(mode=0o600)
        token.write_text(secrets.token_hex(32))
        quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        home = {"HOME": scratch, REAL_HOME: str(Path.home()), "PYTHONUSERBASE": site.getuserbase()}
        with environment(quiet):
            import ray
            from ray._private import ray_constants
            from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

            # Ray reads the variable on import, which may have come before us.
            clustering, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
            try:
                with environment(home):
                    AuthenticationTokenLoader.instance().reset_cache()
                    context = ray.init(
                        address="local",
                        num_cpus=n_cpus,
                        include_dashboard=dashboard,
                        object_store_memory=200 << 20,  # features travel through the store, never through Ray
                        logging_level=logging.ERROR,
                        log_to_driver=False,
                        _temp_dir=scratch,
                    )
                yield Session(True, context.dashboard_url or None, str(token))
            finally:
                ray.shutdown()
                AuthenticationTokenLoader.instance().reset_cache()
                ray_constants.ENABLE_RAY_CLUSTER = clustering


@contextmanager
def _joined(address: str) -> Iterator[Session]:
    fix = "Give the head's HOST:PORT (often 6379) and its token in RAY_AUTH_TOKEN, or leave --address out."
    try:
        if address != "auto":
            # Ray would retry a dead address for many minutes.
            parts = urlsplit(address if "://" in address else f"//{address}")
            if not (parts.hostname and parts.port):
                raise ValueError("it has no port")
            socket.create_connection((parts.hostname, parts.port), timeout=10).close()
        import ray

        context = ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:  # Ray raises many unrelated types here
        raise InputError(f"Cannot join the Ray cluster at {address}: {error}. {fix}") from None
    try:
        yield Session(False, context.dashboard_url or None)
    finally:
        ray.shutdown()
