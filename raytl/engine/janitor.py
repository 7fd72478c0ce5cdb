"""Ending an embedded Ray's processes, also when the command itself has been killed."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psutil


def families(pids: Iterable[int]) -> list[psutil.Process]:
    """These processes and all their descendants."""
    found = []
    for pid in pids:
        with suppress(psutil.Error):
            root = psutil.Process(pid)
            found += [root, *root.children(recursive=True)]
    return found


def kill(processes: Sequence[psutil.Process]) -> None:
    """Kill these and their descendants, and wait. psutil spares a process that has reused a number."""
    stopped = []
    for process in processes:
        with suppress(psutil.Error):
            process.suspend()  # so that it starts no more children
            stopped.append(process.pid)
    doomed = {*processes, *families(stopped)}
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 10
    for process in doomed:
        with suppress(psutil.Error):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                if time.monotonic() > deadline:
                    return
                time.sleep(0.005)


@contextmanager
def janitor(scratch: str) -> Iterator[Callable[[Iterable[int]], None]]:
    """Yield a function that takes process ids. If we die, their families are killed and `scratch` deleted.

    Left to themselves, Ray's agents spend a minute trying to report that their node has died.
    """
    command = [sys.executable, "-P", __file__, scratch]
    # In a process group of its own, it outlives a Ctrl-C. Windows has another option for that.
    apart: dict[str, Any] = {
        "process_group": 0,
        "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    }
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, **apart) as process:
        try:
            yield lambda pids: print(*pids, file=process.stdin, flush=True)
        finally:
            process.kill()


if __name__ == "__main__":
    # Standard input ends when the command does.
    kill([process for line in sys.stdin for process in families(map(int, line.split()))])
    shutil.rmtree(sys.argv[1], ignore_errors=True)
