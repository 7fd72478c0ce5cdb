"""What can be checked of a cluster without starting one."""

import http.server
import shutil
import socket
import threading
import zipfile
from contextlib import ExitStack

import pytest
import yaml

from raytl.engine.session import open_session
from tests.commands import refused
from tests.engine.machine import ROOT
from tests.engine.work import arguments


@pytest.fixture
def config():
    return yaml.safe_load((ROOT / "cluster.yaml").read_text())


def test_the_configuration_keeps_to_rays_schema(config):
    from jsonschema import ValidationError
    from ray.autoscaler._private.util import validate_config

    validate_config(config)
    with pytest.raises(ValidationError):
        validate_config(config | {"auth_mode": "password"})


def test_the_cluster_is_closed_to_the_world_and_scales_from_zero_on_spot_nodes(config):
    assert config["auth_mode"] == "token"
    assert "security_group" not in config["provider"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert all((ROOT / source).exists() for source in config["file_mounts"].values())
    groups = config["available_node_types"]
    assert "InstanceMarketOptions" not in groups.pop(config["head_node_type"])["node_config"]
    assert {"GPU" in group["resources"] for group in groups.values()} == {True, False}
    for group in groups.values():
        assert group["min_workers"] == 0
        assert group["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}
        assert group["node_config"]["IamInstanceProfile"]


@pytest.mark.parametrize(
    ("cpus", "gpus", "max_workers", "expected"),
    [(1, 0, 12, 8 * 16), (1, 0.25, 12, 4 * 4), (2, 0.25, 12, 4 * 2), (1, 1, 3, 3), (32, 0, 12, 0)],
)
def test_workers_are_counted_on_the_groups_that_suit_them(config, cpus, gpus, max_workers, expected):
    from raytl.engine.capacity import Shape, room_to_grow

    assert room_to_grow(config | {"max_workers": max_workers}, Shape(cpus, gpus), head={}) == expected


def test_linear_methods_rent_gpu_nodes_only_where_there_is_nothing_else(config):
    from raytl.engine.capacity import Shape, room_to_grow

    del config["available_node_types"]["cpu"]
    assert room_to_grow(config, Shape(1), head={}) == 4 * 4
    assert room_to_grow(config, Shape(1), head={"CPU": 2}) == 2


def test_work_without_a_gpu_asks_for_what_no_gpu_node_has(config):
    from raytl.engine.capacity import _HEAD, Shape, mark_for

    groups = config["available_node_types"]
    wanted = Shape(1, 0, mark_for(config, [])).resources.keys()
    assert [name for name, group in groups.items() if wanted <= group["resources"].keys()] == ["cpu"]
    groups["cpu"]["resources"] = {"CPU": 16}
    assert mark_for(config, []) is None  # which draws a warning
    del groups["cpu"]
    assert [mark_for(config, [{_HEAD: 1, "CPU": cpus}]) for cpus in (2, 0)] == [_HEAD, ""]
    assert mark_for({}, [{_HEAD: 1, "CPU": 2}, {"CPU": 8, "GPU": 1}]) == ""  # a fixed cluster rents nothing


def test_a_job_uploads_code_and_no_data_or_results(store, tmp_path):
    from ray._private.runtime_env.packaging import create_package

    checkout = tmp_path / "checkout"
    code = [
        "raytl/storage/files.py",
        "raytl/report/page.html",
        "jobs/study.py",
        "jobs/studies/a.yaml",
        "own.py",
    ]
    data = [
        "storage/x/zarr.json",
        "eeg/s1.edf",
        "s1.csv",
        "jobs/studies/raw/s1.edf",
        ".venv/a.py",
        ".git/HEAD",
    ]
    for name in code + data:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).touch()
    shutil.copy(ROOT / ".rayignore", checkout)
    shutil.copytree(store, checkout / "raytl/misplaced")  # an output keeps itself out, wherever it lies
    create_package(str(checkout), tmp_path / "upload.zip", include_gitignore=False)
    with zipfile.ZipFile(tmp_path / "upload.zip") as upload:
        assert {name for name in upload.namelist() if not name.endswith("/")} == set(code)


def test_an_address_without_a_head_is_refused_at_once(recordings, tmp_path, monkeypatch):
    monkeypatch.setattr("raytl.engine.core.open_session", open_session)
    monkeypatch.setattr("raytl.engine.session._init", lambda **_: pytest.fail("Ray would retry for minutes."))
    with (
        socket.socket() as closed,
        http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as web,
        ExitStack() as stack,
    ):
        closed.bind(("127.0.0.1", 0))
        threading.Thread(target=web.serve_forever, daemon=True).start()
        stack.callback(web.shutdown)
        causes = {
            f"127.0.0.1:{closed.getsockname()[1]}": "refused",
            f"127.0.0.1:{web.server_port}": "web server",
            f"http://127.0.0.1:{web.server_port}": "not of the form",
        }
        for address, cause in causes.items():
            output = refused(
                *arguments("extract", recordings, tmp_path), "--address", address, "--workers", 1
            )
            assert f"error: Cannot join the Ray cluster at {address}" in output
            assert cause in output
