"""What the engine makes of faults, with mocks for the parts of Ray that report them."""

import math
import ntpath
import os
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import pytest

from raytl.engine import janitor, session, worker
from raytl.engine.worker import placement
from raytl.errors import RaytlError


def test_a_job_that_is_killed_for_memory_has_four_attempts_and_names_the_cause(monkeypatch):
    from ray.exceptions import OutOfMemoryError

    from raytl.engine import pool
    from raytl.engine.capacity import Shape

    assert pool._task._default_options["max_retries"] == 0
    killed = OutOfMemoryError("1 worker(s) were killed.\nSet RAY_memory_monitor_refresh_ms to zero.")
    ray = Mock(get=Mock(side_effect=killed), wait=lambda references, timeout: (references, []))
    ray.available_resources = ray.cluster_resources = dict
    monkeypatch.setattr(pool, "ray", ray)
    monkeypatch.setattr(pool, "_task", Mock())
    ((item, outcome),) = pool.map_tasks(pool.Batch(None, None, ["large"], lambda: 2), Shape(1))
    assert (item, ray.get.call_count) == ("large", 4)
    assert "ran out of memory. Use fewer --workers" in str(outcome.error)
    assert "refresh_ms" not in str(outcome.error)


@pytest.mark.parametrize(("lost", "n_told"), [("x..", 3), ("xx.xx.", 6), (".xxx", 3), ("xx", 1)])
def test_a_trial_that_kills_its_workers_fails_alone_unless_all_do(lost, n_told):
    from raytl.engine.trials import _Proposer

    told, warnings = {}, []
    trials = (SimpleNamespace(number=n, params={}, scores=[], status="running") for n in range(len(lost)))
    search = Mock(metric="score", exhausted=False, ask=trials.__next__, n_trials=len(lost))
    search.tell = lambda number, k, score: told.update({number: score})
    proposer = _Proposer(search, warnings.extend)
    for number, mark in enumerate(lost):
        assert proposer.suggest(str(number)) == {}
        if mark != "x":
            search.tell(number, 0, 0.5)
        proposer.on_trial_complete(str(number), None, mark == "x")
    assert [math.isnan(score) for score in told.values()] == [mark == "x" for mark in lost[:n_told]]
    assert len(warnings) == lost[:n_told].count("x")
    assert ("the search stops" in str(proposer.error)) == (n_told < len(lost))


@pytest.mark.parametrize(
    ("neural", "asked", "has_cuda", "ran"),
    [(False, "auto", True, "cpu"), (True, "auto", False, "cpu"), (True, "auto", True, "cuda")],
)
def test_the_recorded_device_is_the_one_that_trains(monkeypatch, neural, asked, has_cuda, ran):
    torch = pytest.importorskip("torch")
    from raytl.methods.neural.kit.backend import choose

    monkeypatch.setattr(torch.cuda, "is_available", lambda: has_cuda)
    assert placement(SimpleNamespace(neural=neural, device=asked))["device"] == ran
    assert not neural or choose(asked).type == ran


def test_a_ray_without_a_private_name_that_we_need_is_refused(monkeypatch):
    session.check_internals()
    monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    with pytest.raises(RaytlError, match=r"lacks .*ENABLE_RAY_CLUSTER.*--workers 0"):
        session.check_internals()


def test_a_cluster_of_another_version_is_refused_with_both_versions(monkeypatch):
    mismatch = (
        "Version mismatch: The cluster was started with:\n    Ray: 2.55.1\nThis process:\n    Ray: 2.61.0"
    )
    monkeypatch.setattr("ray.init", Mock(side_effect=RuntimeError(mismatch)))
    with (
        pytest.raises(RaytlError, match=r"2\.55\.1.*2\.61\.0.*Install the cluster's"),
        session.open_session("auto"),
    ):
        pass


def test_under_uv_run_the_working_directory_is_not_uploaded(monkeypatch):
    from ray._private.runtime_env import uv_runtime_env_hook as hook
    from ray._private.worker import _maybe_modify_runtime_env

    monkeypatch.setattr(hook, "_get_uv_run_cmdline", lambda: ["uv", "run", "raytl"])
    monkeypatch.setattr(hook, "hook", lambda _: {"working_dir": "."})
    monkeypatch.setattr("ray.init", lambda **_: _maybe_modify_runtime_env(None, False))
    monkeypatch.delenv("RAY_ENABLE_UV_RUN_RUNTIME_ENV", raising=False)
    assert not session._init()
    monkeypatch.setenv("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "1")  # the user's own wish
    assert session._init() == {"working_dir": "."}


@pytest.mark.parametrize("failures", [1, session.STARTS])
def test_a_ray_that_fails_to_start_is_cleared_away_and_started_again(monkeypatch, caplog, failures):
    strays = []

    def init(_temp_dir, **_):
        if len(strays) == failures:
            return SimpleNamespace(dashboard_url="")
        code = "import time; time.sleep(60)"
        strays.append(subprocess.Popen([sys.executable, "-S", "-c", code, f"--log_dir={_temp_dir}/logs"]))
        raise Exception("The current node timed out during startup.\nSee the logs.")

    monkeypatch.setattr("ray.init", init)
    monkeypatch.setattr(session, "_daemons", lambda node: [])
    if failures == session.STARTS:
        with pytest.raises(RaytlError, match=r"timed out during startup\..*--workers 0"):
            session.open_session("local").__enter__()
    else:
        with session.open_session("local") as started:
            assert started.embedded
    assert [stray.wait(10) for stray in strays] == [-9] * failures
    assert caplog.text.count("Trying again") == min(failures, session.STARTS - 1)


def test_on_windows_ray_also_starts_in_the_scratch_home_and_jobs_run_in_the_real_one(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # a worker replaces it
    for name in session.HOMES:
        monkeypatch.setenv(name, "/users/ada")
    with session._scratch_home(str(tmp_path)):
        assert os.path.exists(ntpath.expanduser("~/ray_bootstrap_config.yaml"))
        assert worker.attempt(lambda: ntpath.expanduser("~"), None).value == "/users/ada"


def test_on_windows_the_janitor_also_outlives_ctrl_c(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start := MagicMock())
    with janitor.janitor("scratch"):
        assert start.call_args.kwargs["creationflags"] == 0x200
