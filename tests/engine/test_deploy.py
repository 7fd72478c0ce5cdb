"""The files for SLURM and KubeRay, against mocks of both."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml

from raytl.storage.run import open_run
from tests.engine.machine import NODE, ROOT, Machine, wait_for

MOCKS = {
    "scontrol": '[ "$*" = "show hostnames node[1-2]" ] && echo 127.0.0.1 && echo node2',
    # A Ray that is held to loopback refuses `ray start --address`, so that node joins as in the other tests.
    "srun": """
        echo "$*" >> ~/steps
        while [[ $1 = --* ]]; do shift; done
        [[ ${!#} = --address=* ]] && set -- python -c "$NODE" "$(cut -d= -f2 <<< "${!#}")" 0
        exec "$@"
    """,
}


@pytest.mark.ray
@pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux.")
def test_the_slurm_script_works_on_every_node_and_leaves_nothing_running(make_work, tmp_path):
    work = make_work("evaluate")
    for name, script in MOCKS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    allocation = {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "node[1-2]", "SLURM_CPUS_PER_TASK": "1"}
    with Machine() as machine:
        work.hold()
        job = machine.start(
            "bash", ROOT / "deploy/slurm/several-nodes.sbatch", *work.arguments,
            PATH=f"{tmp_path}:{machine.env['PATH']}", RAY_AUTH_TOKEN=None, NODE=NODE, **allocation,
        )  # fmt: skip
        work.journal.held(2, job)
        work.journal.clear_fault()
        job.finish()
        wait_for(lambda: not job.family(), "Ray's processes to follow their steps")
        assert re.findall(r"--nodelist=(\S+)", (machine.home / "steps").read_text()) == ["127.0.0.1", "node2"]
    work.assert_complete()
    run = open_run(str(work.out))
    assert len({run.fold(row)["worker"]["node"] for row in run.rows}) == 2


@pytest.fixture
def kuberay(monkeypatch):
    """The head pod's surroundings, and the answers that Kubernetes' API gives."""
    from ray.autoscaler._private.kuberay.node_provider import KubernetesHttpApiClient

    job = yaml.safe_load((ROOT / "deploy/kuberay/rayjob.yaml").read_text())
    cluster = {"metadata": {"name": "raytl-1", "namespace": "lab"}, "spec": job["spec"]["rayClusterSpec"]}
    answers = {("lab", "rayclusters/raytl-1"): cluster}
    monkeypatch.setattr(KubernetesHttpApiClient, "get", lambda self, path: answers[self._namespace, path])
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", "ray start --head --no-monitor --num-cpus=0 --block")
    monkeypatch.setenv("RAY_CLUSTER_NAME", "raytl-1")
    monkeypatch.setenv("RAY_CLUSTER_NAMESPACE", "lab")
    return answers


def test_kuberays_groups_count_before_any_of_their_pods_runs(kuberay, monkeypatch):
    from raytl.engine.capacity import NO_GPU, Shape, autoscaler_config, mark_for, room_to_grow

    config = autoscaler_config("no session")
    assert [room_to_grow(config, shape, {}) for shape in (Shape(1), Shape(1, 0.25), Shape(9))] == [64, 8, 0]
    assert room_to_grow(config, Shape(1, 0, mark_for(config, [])), {}) == 64
    groups = config["available_node_types"]
    assert [name for name, group in groups.items() if NO_GPU in group["resources"]] == ["cpu"]
    kuberay.clear()
    assert list(autoscaler_config("no session")) == ["unread"]
    monkeypatch.setenv("KUBERAY_GEN_RAY_START_CMD", "ray start --head --block")  # it does not scale
    assert autoscaler_config("no session") == {}


def test_every_kind_of_node_gets_the_same_ray_and_torch_and_cuda_only_with_a_gpu():
    files = ["cluster.yaml", "deploy/kuberay/Dockerfile", "deploy/kuberay/rayjob.yaml", "bootstrap.py"]
    aws, image, job, bootstrap = ((ROOT / name).read_text() for name in files)
    for pin, texts in [(r"ray(?:==|Version: )", (aws, image, job)), ("torch==", (aws, image, bootstrap))]:
        assert len({re.search(rf"{pin}([\d.]+)", text)[1] for text in texts}) == 1
    assert "--torch-backend auto" in aws
    assert "TORCH_BACKEND=cpu" in image


def mounted():
    mounts = yaml.safe_load((ROOT / "cluster.yaml").read_text())["file_mounts"]
    return {target.removeprefix("~/package/"): source for target, source in mounts.items()}


def copied_into_the_image():
    ignore = (ROOT / "deploy/kuberay/Dockerfile.dockerignore").read_text()
    context, copies = re.findall(r"^!(\S+)", ignore, re.MULTILINE), {}
    for line in re.findall(r"^COPY (.*)", (ROOT / "deploy/kuberay/Dockerfile").read_text(), re.MULTILINE):
        *sources, target = line.split()
        copies |= {target + name * target.endswith("/"): name for name in sources if name in context}
    return copies


@pytest.mark.parametrize("files", [mounted, copied_into_the_image])
def test_a_wheel_builds_from_what_a_node_is_given(files, tmp_path):
    for target, source in files().items():
        if (ROOT / source).is_dir():
            shutil.copytree(ROOT / source, tmp_path / target, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / source, tmp_path / target)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {"raytl/studies/ms-stm.yaml", "raytl/report/templates/report.html"} <= set(wheel.namelist())
