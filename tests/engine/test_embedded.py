"""The Ray that a command starts for itself."""

import ipaddress
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import yaml

from raytl.cli import main
from raytl.storage.run import open_run
from tests.commands import read_csv
from tests.engine.machine import ROOT, Machine, is_alive, wait_for
from tests.engine.work import result

pytestmark = pytest.mark.ray


@pytest.fixture
def machine():
    with Machine() as machine:
        yield machine


@pytest.mark.parametrize("name", ["extract", "evaluate", "tune"])
def test_a_command_goes_on_after_sigkill_and_after_ctrl_c(machine, make_work, name):
    work = make_work(name)
    for interrupt in (signal.SIGKILL, signal.SIGTERM if name == "tune" else signal.SIGINT):
        work.hold(spare=None if interrupt == signal.SIGKILL else 1)
        command = machine.raytl(*work.arguments, "--workers", "2")
        workers = work.journal.held(2, command)
        assert set(workers) < {process.pid for process in command.family()}
        work.note_finished()
        if name == "tune":
            assert yaml.safe_load((work.out / "best.yaml").read_text())["finished"] is False
            assert {row["search_status"] for row in read_csv(work.out / "trials.csv")} == {"unfinished"}
        if interrupt == signal.SIGKILL:
            os.kill(command.pid, interrupt)
            command.finish(-interrupt)
            wait_for(lambda command=command: not command.family(), "Ray's processes to follow the driver")
        else:
            os.killpg(command.pid, interrupt)  # as a terminal does, or `ray job stop`
            output = command.finish(1)
            assert "run the same command to go on" in output
            assert re.search(r"stopped after \d of \d|unfinished: \d of 8 trials.* are kept", output)
            assert "Traceback" not in output
            assert not command.family()
        assert not list(machine.home.glob("raytl*"))
        work.journal.clear_fault()

    # Ray has gone on once above, and only a search's logs need it again.
    command = machine.raytl(*work.arguments, "--workers", "2" if name == "tune" else "0")
    output = command.finish()
    assert not command.family()
    work.assert_complete(lost=4)
    if name == "tune":
        assert f"tensorboard --logdir {work.out / 'tune'}" in output
        events = list((work.out / "tune").glob("trial-*/events.out.tfevents.*"))
        assert len(events) == 8
        assert all(b"ray/tune/fold_score" in file.read_bytes() for file in events)
        assert re.search(r"Resuming the search: \d of 8 trials", output)
        assert_tune_ranks_only_complete_trials(work.out)


def daemons(command):
    found = []
    for process in command.family():
        with suppress(psutil.Error):
            found += [process] * (process.name() in ("gcs_server", "raylet"))
    return found


def test_ray_outlives_a_sigterm_that_reaches_it_before_the_command(machine, make_work):
    work = make_work("evaluate")
    work.hold()
    command = machine.raytl(*work.arguments, "--workers", "2")
    work.journal.held(2, command)
    both = daemons(command)
    assert len(both) == 2
    for process in both:
        process.terminate()
    time.sleep(2)  # ample for them to end, if they took the signal
    assert all(map(is_alive, both))
    work.journal.clear_fault()
    assert "lost" not in command.finish()
    work.assert_complete()


def test_sigterm_while_ray_starts_is_an_interruption_too(machine, make_work):
    command = machine.raytl(*make_work("evaluate").arguments, "--workers", "1")
    wait_for(lambda: daemons(command), "Ray began to start", command)
    os.killpg(command.pid, signal.SIGTERM)
    output = command.finish(1)
    assert "run the same command to go on" in output
    assert "Traceback" not in output
    assert not command.family()


def assert_tune_ranks_only_complete_trials(out):
    from ray.tune import ExperimentAnalysis, ResultGrid

    trials, grid = result("tune", out)["trials"], ResultGrid(ExperimentAnalysis(str(out / "tune")))
    logged = sorted(grid, key=lambda each: each.path)
    assert [(each.config, each.metrics["status"]) for each in logged] == [
        (trial["params"], trial["status"]) for trial in trials
    ]
    complete = [trial["status"] == "complete" for trial in trials]
    assert not all(complete)
    assert [not math.isnan(each.metrics["balanced_accuracy"]) for each in logged] == complete
    best = grid.get_best_result("balanced_accuracy", "max").metrics["balanced_accuracy"]
    assert best == pytest.approx(max(trial["score"] for trial in trials if trial["status"] == "complete"))


def test_predictions_are_the_same_with_one_worker_with_two_and_without_ray(machine, store, tmp_path):
    methods = "pooled,calibration-only,ensemble,tca,kpca,ms-stm,ms-stm-semi"
    evaluate = ["evaluate", str(store), "--method", methods, "--calibration", "4", "--no-report"]
    one_cpu = [
        ROOT / "deploy/slurm/one-node.sbatch",
        *evaluate,
        "--address",
        "local",
        "--out",
        tmp_path / "1",
    ]
    commands = [
        machine.start("bash", *one_cpu, SLURM_CPUS_PER_TASK="1"),
        machine.raytl(*evaluate, "--out", tmp_path / "2", "--workers", "2"),
    ]
    assert main([*evaluate, "--out", str(tmp_path / "0"), "--workers", "0"]) == 0
    for command in commands:
        assert "warning" not in command.finish().lower()
        assert not command.family()
    run = open_run(str(tmp_path / "1"))
    (worker,) = {(place["node"], place["pid"]) for place in (run.fold(row)["worker"] for row in run.rows)}
    assert None not in worker
    assert result("evaluate", tmp_path / "1") == result("evaluate", tmp_path / "0")
    assert result("evaluate", tmp_path / "2") == result("evaluate", tmp_path / "0")
    assert not list(machine.home.glob("raytl*"))


def test_a_worker_has_as_many_blas_threads_as_cpus(machine, make_work):
    if len(psutil.Process().cpu_affinity() if sys.platform == "linux" else range(os.cpu_count())) < 2:
        pytest.skip("BLAS starts no more threads than there are cores.")
    work = make_work("evaluate")
    options = ["--workers", "1", "--cpus-per-worker", "2"]
    machine.raytl(*work.arguments, *options, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1").finish()
    assert {n for event in work.journal.events("adapted") for n in event["threads"]} == {2}
    assert len(work.journal.count("adapted", "pid")) == 1


TRACED = """
import subprocess, sys
import ray  # before raytl can set anything
from raytl.cli import main

subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
sys.exit(main(sys.argv[1:]))
"""


def addresses(trace):
    """Each system call with the IP address that it names."""
    found = re.findall(r'^\d+ +(\w+)\(.*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace, re.MULTILINE)
    parsed = {(call, ipaddress.ip_address(text)) for call, text in found}
    return {(call, getattr(address, "ipv4_mapped", None) or address) for call, address in parsed}


def test_ray_stays_on_loopback_with_no_help_from_its_surroundings(machine, make_work, tmp_path):
    # Nothing here prepares Ray, so it runs in a network of its own, which a mistake cannot leave.
    isolated = ["unshare", "--net", "--map-root-user", "strace", "-f", "--seccomp-bpf", "-qq"]
    tools = all(map(shutil.which, ["unshare", "strace", "ip"]))
    if not tools or subprocess.run([*isolated, "true"], capture_output=True, timeout=60).returncode:
        pytest.skip("Needs strace and a private network namespace.")
    work, trace = make_work("tune"), tmp_path / "trace"
    (machine.home / "ray_bootstrap_config.yaml").unlink()
    unset = dict.fromkeys(name for name in machine.env if name.startswith(("RAY_", "AWS_")))
    with_dashboard = [word for word in work.arguments if word != "--no-dashboard"]
    output = machine.start(
        *isolated, "-e", "trace=connect,sendto,sendmsg,sendmmsg,bind", "-o", trace,
        sys.executable, "-c", TRACED, *with_dashboard, "--workers", "1", **unset,
    ).finish()  # fmt: skip
    used = addresses(trace.read_text(errors="replace"))
    assert {"connect", "bind"} <= {call for call, _ in used}
    assert not {(call, address) for call, address in used if not address.is_loopback}
    assert re.search(r"Ray dashboard.* http://127\.0\.0\.1:\d+", output)
    assert not (machine.home / ".ray").exists()
    work.assert_complete()
