"""A whole study, submitted to Ray's real autoscaler, whose nodes are processes on this machine."""

import json
import time

import pytest
import yaml

from raytl.cli import main
from raytl.storage.run import open_run
from tests.engine.machine import HOOKS, Cluster, wait_for
from tests.engine.work import PATTERN, TINY_FLADA, result

pytestmark = pytest.mark.ray

HEAD = "f" * 51 + "00000"
STUDY = {
    "data": {"pattern": PATTERN},
    "calibration": 4,
    "methods": {"ms-stm": {"tune": {"trials": 4, "folds": 2}}, "flada": {"params": TINY_FLADA}},
}
SECOND = ["--method=ms-stm", "--calibration=4", "--no-report"]
WATCH = """
import json, os, sys, time
import ray

ray.init(sys.argv[1])
while True:
    alive = {node["NodeID"]: node["Alive"] for node in ray.nodes() if node["NodeID"] != sys.argv[3]}
    jobs = {actor["JobID"] for actor in ray._private.state.actors().values()}
    for suffix, value in ((".asked", len(jobs) > 1), (".json", alive)):
        with open(sys.argv[2] + ".new", "w") as file:
            json.dump(value, file)
        os.replace(sys.argv[2] + ".new", os.path.splitext(sys.argv[2])[0] + suffix)
    time.sleep(0.5)
"""


def configuration(address):
    gpu = {"resources": {"CPU": 1, "GPU": 1, "object_store_memory": 100_000_000}, "max_workers": 2}
    stages = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    return {
        "cluster_name": "local",
        "max_workers": 2,
        "idle_timeout_minutes": 0.1,
        "provider": {
            "type": "external",
            "module": "pretend_cloud.Provider",
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
            "launch_multiple": True,
            "gcs_address": address,
            "head_node_id": HEAD,
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 1}, "node_config": {}, "max_workers": 0},
            "gpu": {**gpu, "node_config": {}, "min_workers": 0},
        },
        **{key: {} for key in ("auth", "docker", "file_mounts")},
        **{key: [] for key in ("cluster_synced_files", "rsync_exclude", "rsync_filter")},
        **{f"{stage}_commands": [] for stage in stages},
    }


def test_gpu_nodes_come_only_for_neural_work_and_go_after_it(recordings, make_work, store, tmp_path):
    study, nodes = tmp_path / "study.yaml", tmp_path / "nodes.json"
    study.write_text(yaml.safe_dump(STUDY))
    run = [str(study), "--data", str(recordings), "--out"]
    with Cluster() as cluster:
        (tmp_path / "autoscaler.yaml").write_text(yaml.safe_dump(configuration(cluster.address)))
        cluster.start_head(
            "--num-cpus=1",
            f"--autoscaling-config={tmp_path / 'autoscaler.yaml'}",
            RAY_FAKE_CLUSTER="1",
            RAY_enable_autoscaler_v2="1",
            RAY_CLOUD_INSTANCE_ID=HEAD,
            RAY_OVERRIDE_NODE_ID_FOR_TESTING=HEAD,
            AUTOSCALER_UPDATE_INTERVAL_S="1",
            PYTHONPATH=HOOKS,
        )
        watcher = cluster.python(WATCH, cluster.address, nodes, HEAD)
        wait_for(nodes.exists, "the nodes were listed", watcher)
        # One job holds the only CPU, while another waits for it.
        work = make_work("evaluate")
        work.hold()
        first = cluster.raytl(*work.arguments, "--workers=1")
        work.journal.held(1, first)
        second = cluster.raytl("evaluate", store, "--out", tmp_path / "b", "--targets=1", *SECOND)
        wait_for(lambda: json.loads(nodes.with_suffix(".asked").read_text()), "it asked for a CPU", second)
        time.sleep(3)  # three rounds of the autoscaler
        work.journal.clear_fault()
        first.finish()
        assert "No available node types" not in second.finish()
        assert json.loads(nodes.read_text()) == {}

        job = cluster.submit("study", *run, tmp_path / "cluster")
        assert main(["run", *run, str(tmp_path / "local"), "--workers", "0", "--no-report"]) == 0
        job.finish()
        wait_for(lambda: not any(json.loads(nodes.read_text()).values()), "the GPU nodes went", watcher)
        came = set(json.loads(nodes.read_text()))

    assert result("evaluate", tmp_path / "cluster") == result("evaluate", tmp_path / "local")
    done = open_run(str(tmp_path / "cluster"))
    assert done.extras["searches"] == open_run(str(tmp_path / "local")).extras["searches"]
    assert done.header["versions"]["raytl"] == "uploaded"
    assert (tmp_path / "cluster/run/report.html").exists()
    assert len(came) >= 2
    for row in done.rows:
        worker = done.fold(row)["worker"]
        assert row["versions"].startswith("raytl uploaded,")
        assert worker["device"] == "cpu"  # also on the pretend GPUs
        if row["method"] == "flada":
            assert (worker["node"] in came, worker["gpus"]) == (True, ["0"])
        else:
            assert (worker["node"], worker["gpus"]) == (HEAD, [])
