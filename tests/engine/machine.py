"""Child processes and Ray clusters that stay on loopback, and that end with the test.

Ray never starts in pytest's own process.
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
HOOKS = str(ROOT / "tests/engine/hooks")
PATIENCE = 600  # seconds, for a machine that is busy with other things
RAY = [sys.executable, "-c", "from ray.scripts.scripts import main; main()"]

# As ray.cluster_utils adds a node.
NODE = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams

resources = {"num_cpus": 1, "num_gpus": int(sys.argv[2]), "object_store_memory": 100_000_000}
ports = {"min_worker_port": 0, "max_worker_port": 0, "dashboard_agent_listen_port": 0}
node = Node(RayParams(gcs_address=sys.argv[1], include_log_monitor=False, **resources, **ports), head=False)
print("joined", flush=True)
signal.pause()
"""
_UNTIL_ALONE = """
import sys, time
import ray

ray.init(sys.argv[1])
while sum(node["Alive"] for node in ray.nodes()) > 1:
    time.sleep(0.2)
"""


def wait_for(condition, what, *children):
    """Return the condition's first true value. Fail if one of these children ends before."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        for child in children:
            assert child.running or condition(), f"It ended before {what}:\n{child.output}"
        assert time.monotonic() < deadline, f"Waited in vain for {what}:\n" + "".join(
            child.output for child in children
        )
        time.sleep(0.05)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Child:
    """A command in a session of its own, by which all that it starts can be found."""

    def __init__(self, command, env, cwd, log):
        self._log = log
        with open(log, "wb") as stream:
            self._process = subprocess.Popen(
                list(map(str, command)),
                env=env,
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._identity = psutil.Process(self.pid)

    @property
    def running(self):
        return self._process.poll() is None

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def finish(self, status=0):
        """Wait for it to end with this status, and return its output."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(PATIENCE)
        assert self._process.returncode == status, f"Status {self._process.returncode}:\n{self.output}"
        return self.output

    def family(self):
        """The live processes of its session."""
        if psutil.pid_exists(self.pid) and not self._identity.is_running():
            return []  # the session is over, and its number is another's
        members = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getsid(pid) == self.pid:
                    members.append(psutil.Process(pid))
        return list(filter(is_alive, members))

    def kill(self):
        def all_gone():
            members = self.family()
            for process in members:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            return not members

        wait_for(all_gone, "its processes to end")
        self._process.wait(PATIENCE)


class Machine(ExitStack):
    """Starts children with a HOME, a token and temporary folders of their own."""

    may_use_ray = False  # tests/conftest.py sets it while a test with the mark `ray` runs

    def __init__(self):
        assert self.may_use_ray, "Give this test the mark `ray`."
        super().__init__()
        self.home = Path(tempfile.mkdtemp(prefix="t", dir="/tmp"))  # short, since Ray's sockets lie below it
        self.callback(shutil.rmtree, self.home, ignore_errors=True)
        (self.home / "ray_bootstrap_config.yaml").write_text("cluster_name: local\n")
        self.env = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join([str(ROOT), HOOKS]),
            "HOME": str(self.home),
            "TMPDIR": str(self.home),
            "RAY_TMPDIR": str(self.home),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "none",  # no URL, or `ray start` reports that reporting is off
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_memory_monitor_refresh_ms": "0",
            "RAY_health_check_period_ms": "300",  # so that a node is soon known to be dead
            "OMP_NUM_THREADS": "1",
            # Another BLAS kernel than this process's would round the last digits otherwise.
            **{
                name: os.environ[name]
                for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
                if name in os.environ
            },
            "AWS_EC2_METADATA_DISABLED": "true",
            "MPLCONFIGDIR": os.environ.get("MPLCONFIGDIR", str(Path.home() / ".cache/matplotlib")),
        }

    def start(self, *command, cwd=None, **env):
        """A variable given as None is unset."""
        variables = {name: value for name, value in (self.env | env).items() if value is not None}
        child = Child(command, variables, cwd or self.home, self.home / f"{secrets.token_hex(4)}.log")
        self.callback(child.kill)
        return child

    def raytl(self, *arguments, **options):
        return self.start(sys.executable, "-m", "raytl", *arguments, **options)

    def python(self, code, *arguments, **options):
        return self.start(sys.executable, "-c", code, *arguments, **options)


class Cluster(Machine):
    """A head, and nodes on request, all on this machine."""

    def __init__(self):
        super().__init__()
        self.port, self.dashboard_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.env |= {f"{part}_METRIC_PORT": str(free_port()) for part in ("DASHBOARD", "AUTOSCALER")}

    def start_head(self, *options, **env):
        ports = {
            "port": self.port,
            "dashboard-port": self.dashboard_port,
            "ray-client-server-port": free_port(),
            **dict.fromkeys(["min-worker-port", "max-worker-port", "dashboard-agent-listen-port"], 0),
        }
        head = self.start(
            *RAY, "start", "--head", "--block", "--num-gpus=0", "--object-store-memory=100000000",
            *(f"--{name}={port}" for name, port in ports.items()), *options, PYTHONUNBUFFERED="1", **env,
        )  # fmt: skip
        wait_for(lambda: "Ray runtime started" in head.output, "the head had started", head)

    @contextmanager
    def extra_node(self, gpus=0):
        """A node with one CPU, which goes without warning afterwards, as a spot instance may."""
        node = self.python(NODE, self.address, gpus)
        try:
            wait_for(lambda: "joined" in node.output, "the node had joined", node)
            yield node
        finally:
            node.kill()
        self.python(_UNTIL_ALONE, self.address).finish()

    def raytl(self, *arguments, **options):
        return super().raytl(*arguments, "--address", self.address, **options)

    def submit(self, script, *arguments):
        """Submit one of `jobs/` as the manual says, from a checkout to which the user has added a method."""
        checkout = self.home / "checkout"
        if not checkout.exists():
            for folder in ("raytl", "jobs", "tests/engine"):
                shutil.copytree(ROOT / folder, checkout / folder)
            (checkout / "raytl/__init__.py").write_text('__version__ = "uploaded"')
            (checkout / "tests/__init__.py").touch()
            (checkout / ".rayignore").write_text((ROOT / ".rayignore").read_text() + "!/tests\n!/tests/**\n")
        dashboard = f"http://127.0.0.1:{self.dashboard_port}"
        job = ["python", f"jobs/{script}.py", *arguments]
        return self.start(
            *RAY, "job", "submit", "--address", dashboard, "--working-dir", ".", "--", *job, cwd=checkout
        )
