"""Commands on a cluster that the user has started, which has a head with two CPUs and no GPU."""

import json
import os
import signal
import sys

import pytest

from raytl.cli import main
from raytl.storage.run import open_run
from tests.engine.machine import Cluster, wait_for
from tests.engine.work import N_SUBJECTS, TINY_FLADA, Journal, result

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        cluster.start_head("--num-cpus=2", "--include-dashboard=false", "--no-monitor", OMP_NUM_THREADS="2")
        yield cluster


@pytest.mark.parametrize("name", ["extract", "evaluate", "tune"])
def test_a_killed_worker_costs_only_the_job_in_its_hands(cluster, make_work, name):
    work = make_work(name)
    work.hold()
    command = cluster.raytl(*work.arguments)
    victim, _ = work.journal.held(2, command)
    work.note_finished()
    os.kill(victim, signal.SIGKILL)
    work.journal.clear_fault()
    # A line that names a pid is a worker's, and Ray may end one while it still starts, before it runs raytl.
    assert not [line for line in command.finish().splitlines() if "Traceback" in line and "pid=" not in line]
    work.assert_complete(lost=1)
    assert {n for event in work.journal.events("adapted") for n in event["threads"]} <= {1}


def test_work_moves_to_a_node_that_joins_and_away_when_it_is_removed(cluster, make_work):
    work = make_work("evaluate")
    work.hold()
    command = cluster.raytl(*work.arguments)
    work.journal.held(2, command)
    with cluster.extra_node() as node:
        *_, newcomer = work.journal.held(3, command)
        assert newcomer in {process.pid for process in node.family()}
        work.note_finished()
    work.journal.clear_fault()
    assert "A worker was lost" in command.finish()
    work.assert_complete(lost=1)


@pytest.mark.parametrize(("name", "folder"), [("extract", "features"), ("evaluate", "folds")])
def test_a_write_that_fails_half_way_leaves_nothing_broken(cluster, make_work, name, folder):
    work = make_work(name)
    work.journal.set_fault("full", folder, spare=4)
    output = cluster.raytl(*work.arguments, "--workers", "1").finish(1)
    assert f"error: Cannot write {work.out}" in output
    assert work.journal.count("cut", "size") == {100: 1}
    assert not list(work.out.rglob("*.partial"))
    work.note_finished()
    work.journal.clear_fault()
    cluster.raytl(*work.arguments, "--workers", "1").finish()
    work.assert_complete(lost=1)


def test_a_second_command_on_one_output_waits_and_finds_the_work_done(cluster, make_work):
    work = make_work("evaluate")
    work.hold()
    first = cluster.raytl(*work.arguments)
    work.journal.held(2, first)
    second = cluster.raytl(*work.arguments)
    wait_for(lambda: "Waiting for it to end" in second.output, "it met the first", second)
    work.note_finished()
    work.journal.clear_fault()
    first.finish()
    assert f"{N_SUBJECTS} of {N_SUBJECTS} folds are done already" in second.finish()
    work.assert_complete()


def test_neural_methods_take_the_gpu_node_and_a_request_for_none_is_refused(cluster, store, tmp_path):
    evaluate = ["evaluate", store, "--method", "ensemble,flada,ms-stm", "--calibration", "4", "--no-report"]
    tiny = [f"--set=flada.{name}={value}" for name, value in TINY_FLADA.items()]
    evaluate += [*tiny, "--set=ms-stm.device=auto"]
    output = cluster.raytl(*evaluate, "--out", tmp_path / "refused", "--gpus-per-worker", "1").finish(2)
    assert "No node of this cluster has 1 CPU and 1 GPU" in output
    assert not (tmp_path / "refused" / "folds").exists()

    with cluster.extra_node(gpus=1) as node:
        journal = Journal(tmp_path)
        journal.set_fault("hold", "folds", spare=0)
        both = cluster.raytl(*evaluate, "--out", tmp_path / "run", "--targets=1,2", "--workers=2")
        on_gpu = {pid in {process.pid for process in node.family()} for pid in journal.held(2, both)}
        assert on_gpu == {True, False}  # a fold of each kind is in hand at once
        journal.clear_fault()
        logs = [both.finish()]
        journal.set_fault("hold", "cache", spare=N_SUBJECTS)
        search = cluster.raytl(
            "tune", store, "--out", tmp_path / "search", "--method=flada", "--trials=1", "--workers=1", *tiny
        )
        assert set(journal.held(1, search)) < {process.pid for process in node.family()}
        journal.clear_fault()
        logs.append(search.finish())
    assert [log.count("holds a GPU, but torch") for log in logs] == [1, 1]  # the GPU is a pretend one
    run = open_run(str(tmp_path / "run"))
    held = [(row["method"], run.fold(row)["worker"]["gpus"]) for row in run.rows]
    assert held == [("ensemble", []), ("flada", ["0"]), ("ms-stm", ["0"])] * 2


def test_two_workers_share_one_fold_and_predict_as_none_do(cluster, store, tmp_path):
    evaluate = ["evaluate", store, "--method=ms-stm-semi", "--calibration=4", "--targets=1", "--no-report"]
    output = cluster.raytl(*evaluate, "--out", tmp_path / "shared").finish()
    assert output.count("Adapting pairs: 2 of 2") == 2  # the search, then the self-training
    assert main([*map(str, evaluate), f"--out={tmp_path / 'alone'}", "--workers=0"]) == 0
    assert result("evaluate", tmp_path / "shared") == result("evaluate", tmp_path / "alone")


@pytest.mark.skipif(sys.platform != "linux", reason="Needs /proc.")
def test_a_path_that_workers_cannot_see_is_refused_before_any_work(cluster, store, tmp_path):
    only_here = f"/proc/self/cwd/{store.name}"  # the workers have another working directory
    evaluate = ["evaluate", only_here, "--out", tmp_path, "--method", "pooled"]
    output = cluster.raytl(*evaluate, cwd=store.parent).finish(2)
    assert f"A worker node cannot see {only_here}" in output
    assert "Scoring folds" not in output


def test_a_wrong_token_is_refused(cluster, make_work):
    output = cluster.raytl(*make_work("extract").arguments, RAY_AUTH_TOKEN="0" * 64).finish(2)
    assert f"error: Cannot join the Ray cluster at {cluster.address}" in output


FAILING_CALLBACK = """
import sys
import raytl
from ray.tune import Callback

class Uploader(Callback):
    def on_trial_complete(self, **about):
        raise OSError("no route")

raytl.tune(sys.argv[2], method="ms-stm", trials=2, folds=2, callbacks=[Uploader()], address=sys.argv[1])
"""


def test_a_callback_that_fails_is_named_and_no_trial_runs_again(cluster, store):
    output = cluster.python(FAILING_CALLBACK, cluster.address, store).finish(1)
    assert "The callback Uploader failed at the end of a trial (OSError: no route)" in output


POOL = """
import json, os, signal, sys, time
import psutil, ray
from raytl.engine.capacity import Shape
from raytl.engine.pool import ATTEMPTS, Batch, Pool, map_tasks

def job(_, item):
    if item == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    return item

class Watched(list):  # notes how many items have been handed out and not yet come back
    taken = returned = most = 0
    def __getitem__(self, index):
        self.taken = max(self.taken, index + 1)
        self.most = max(self.most, self.taken - self.returned)
        return super().__getitem__(index)

ray.init(sys.argv[1])
found, pool = {}, Pool(Shape(1))
for name, run in [
    ("actors", lambda items: pool.map(Batch(job, None, items, lambda: 2))),
    ("tasks", lambda items: map_tasks(Batch(job, None, items, lambda: 2), Shape(1))),
]:
    items, values = Watched(range(200)), []
    for item, outcome in run(items):
        items.returned += 1
        values.append(outcome.value)
    found[name] = {"most": items.most, "values": sorted(values)}
    if name == "actors":
        found["fatal"] = {item: str(outcome.error) for item, outcome in run(["fatal", "sound"])}
    pool.close()

# A node is lost with more idle actors than a job has attempts.
pool, pids, n = Pool(Shape(0)), set(), ATTEMPTS + 1
while len(pids) < n:
    outcomes = pool.map(Batch(lambda *_: time.sleep(0.2) or os.getpid(), None, range(n), lambda: n))
    pids |= {outcome.value for _, outcome in outcomes}
for pid in pids:
    os.kill(pid, signal.SIGKILL)
found["after"] = [outcome.value for _, outcome in pool.map(Batch(job, None, ["sound"], lambda: n))]
open(sys.argv[2], "w").write(json.dumps(found))
"""


def test_the_pool_bounds_its_jobs_in_flight_and_gives_up_only_on_a_job_that_kills(cluster, tmp_path):
    cluster.python(POOL, cluster.address, tmp_path / "found").finish()
    found = json.loads((tmp_path / "found").read_text())
    assert found["actors"] == found["tasks"] == {"most": 2, "values": list(range(200))}
    assert "lost 4 times" in found["fatal"]["fatal"]
    assert found["fatal"]["sound"] == "None"
    assert found["after"] == ["sound"]
