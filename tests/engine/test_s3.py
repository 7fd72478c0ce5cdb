"""Inputs and outputs on S3: moto's server on loopback."""

import errno
import logging
import os
import uuid

import pytest
import s3fs

from raytl.cli import main
from raytl.errors import InputError, RaytlError
from raytl.readers.files import list_files, size
from raytl.storage.files import Location
from raytl.storage.folders import read_header, write_header
from tests.engine.machine import HOOKS, Cluster, free_port
from tests.engine.work import PROBE, arguments, result

NAMES = """
import sys
from ray.util.state import list_actors, list_tasks

for listing in (list_actors, list_tasks):
    for each in listing(sys.argv[1], limit=1000):
        print(each.name or each.class_name)
"""


@pytest.fixture(scope="module")
def s3():
    """A server that this process takes for S3, and the settings with which other processes do."""
    from moto.server import ThreadedMotoServer

    port = free_port()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
        server.start()
        s3fs.S3FileSystem.clear_instance_cache()
        yield settings
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture
def cloud(s3):
    with Cluster() as cloud:
        cloud.env |= s3
        yield cloud


@pytest.fixture
def bucket(s3):
    location = Location.of(f"s3://b{uuid.uuid4().hex}")
    filesystem, name = location.filesystem()
    filesystem.mkdir(name)
    return location


@pytest.mark.ray
def test_jobs_read_and_write_s3_alone(cloud, bucket, recordings, undisturbed, tmp_path):
    bucket /= "study[1]"  # no part of the way may read this as a pattern
    for file in recordings.iterdir():
        (bucket / "raw" / file.name).write(file.read_bytes())
    cloud.start_head("--num-cpus=2", "--no-monitor", PYTHONPATH=HOOKS)

    extract = cloud.submit(*arguments("extract", bucket / "raw", bucket / "extract"), "--workers=1")
    misplaced = cloud.submit(*arguments("extract", bucket / "raw", "storage/store"))
    logs, jobs = [extract.finish()], []
    for name in ("evaluate", "tune"):  # at once, so that they compete for the CPUs
        job = [word for word in arguments(name, bucket / "extract", bucket / name) if word != "--no-report"]
        jobs.append(cloud.submit(*job))
    logs += [job.finish() for job in jobs]
    for name in ("extract", "evaluate", "tune"):
        assert result(name, bucket / name) == result(name, undisturbed(name))
    assert read_header(bucket / "evaluate")["versions"]["raytl"] == "uploaded"
    assert b"<html" in (bucket / "evaluate" / "report.html").read()
    assert any(name.startswith("events.out.tfevents") for name in (bucket / "tune/tune/trial-0000").names())
    for log, progress in zip(logs, ["subjects: 6 of 6", "folds: 6 of 6", "8 of 8 trials done"], strict=True):
        assert progress in log
        assert not {"\r", "\x1b"} & set(log[log.index("Running entrypoint") : log.rindex(progress)])

    for log in logs[1:]:
        assert "The probe adapts." in log
        assert "The probe warns." in log
    assert "aws s3 sync --delete" in logs[2]
    assert b"<html" in (bucket / "tune" / "report.html").read()
    listed = cloud.python(NAMES, f"http://127.0.0.1:{cloud.dashboard_port}").finish().splitlines()
    stages = ["Extracting subjects:", f"Training sources: {PROBE},", "Scoring folds: probe,"]
    assert {"CPU worker 1", *(f"{stage} subject 1" for stage in stages)} <= set(listed)
    assert sum(name.startswith(f"Trial 7: {PROBE}, subject ") for name in listed) >= 2
    assert "Search_tests_engine_probe_Probe" in listed
    assert not {"_task", "Worker.run"} & set(listed)

    refused = misplaced.finish(1)
    assert "lies in the job's uploaded working directory" in refused
    assert "exit code 2" in refused


def test_a_model_on_s3_predicts_as_one_on_disk(bucket, recordings, store, tmp_path):
    for model, name in ((bucket / "model", "remote"), (tmp_path / "model", "local")):
        assert main(["train", str(store), "--out", str(model), "--method", "pooled", "--workers", "0"]) == 0
        recording = recordings / "s1-c0-1.csv"
        assert main(["predict", str(model), str(recording), "--out", str(tmp_path / f"{name}.csv")]) == 0
    assert (tmp_path / "remote.csv").read_text() == (tmp_path / "local.csv").read_text()
    assert "cache" not in (bucket / "model").names()


def test_a_failed_upload_is_made_good_and_a_lost_chunk_is_named(
    bucket, recordings, undisturbed, monkeypatch, capsys
):
    extract = [*arguments("extract", recordings, bucket / "store"), "--workers", "0"]
    call, uploads = s3fs.S3FileSystem._call_s3, []

    async def failing(self, method, *args, **options):
        if method == "put_object" and "/features/c/" in options["Key"]:
            uploads.append(options["Key"])
            if len(uploads) == 3:
                raise OSError("connection reset")
        return await call(self, method, *args, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", failing)
    assert main(extract) == 1
    assert [name[0] for name in (bucket / "store/index").names()] == ["1", "2"]
    with pytest.raises(InputError, match="again to finish the store"):
        result("extract", bucket / "store")
    assert main(extract) == 0
    assert result("extract", bucket / "store") == result("extract", undisturbed("extract"))
    assert len(uploads) == len(set(uploads)) + 1

    (bucket / uploads[0]).remove()
    assert (
        main(["evaluate", str(bucket / "store"), f"--out={bucket}/run", "--method=pooled", "--workers=0"])
        == 2
    )
    assert f"{uploads[0]} is missing" in capsys.readouterr().err


def test_of_two_commands_that_begin_one_output_the_second_must_agree(bucket):
    write_header(bucket / "run", "run", {"id": "first"}, new=True)
    write_header(bucket / "run", "run", {"id": "first"}, new=True)
    with pytest.raises(InputError, match="Another command"):
        write_header(bucket / "run", "run", {"id": "second"}, new=True)
    assert (bucket / "run/zarr.json").read_json()["attributes"]["raytl"]["id"] == "first"


def test_a_missing_bucket_is_named(s3):
    for exclusive in (False, True):
        with pytest.raises(
            InputError, match=r"s3://absent/file.*bucket does not exist\. Check the name of the"
        ):
            Location.of("s3://absent/file").write(b"", exclusive=exclusive)


@pytest.mark.parametrize("name", ["search[1]", "search*", "search?", "[s]earch1"])
@pytest.mark.parametrize("where", ["s3", "memory", "disk"])
def test_a_name_is_never_a_pattern(bucket, tmp_path, where, name):
    root = {"s3": bucket, "memory": Location(f"memory://{tmp_path.name}"), "disk": Location.of(tmp_path)}[
        where
    ]
    other, ours = root / "search1", root / name
    (other / "cache/fold").write(b"theirs")
    assert (ours.exists(), ours.names()) == (False, [])
    ours.remove()
    for file in ("cache/fold", "cache/f[o]ld", "header"):
        (ours / file).write(file.encode(), exclusive=True)
    assert (ours / "cache/f[o]ld").read() == b"cache/f[o]ld"
    assert (ours / "cache/f[o]ld").fingerprint() != (ours / "cache/fold").fingerprint()
    (ours / "cache/f[o]ld").remove()
    assert (ours / "cache").names() == ["fold"]
    ours.remove()
    assert root.names() == ["search1"]
    assert (other / "cache/fold").read() == b"theirs"


def test_what_another_process_writes_is_seen_at_once(bucket):
    (bucket / "raw/a.csv").write(b"a")
    assert (bucket / "raw").names() == ["a.csv"]
    assert (list(list_files(f"{bucket}/raw")), size(f"{bucket}/raw/a.csv")) == (["a.csv"], 1)
    before = (bucket / "raw/a.csv").fingerprint()
    another = s3fs.S3FileSystem(skip_instance_cache=True)
    another.pipe({f"{bucket}/raw/a.csv": b"longer", f"{bucket}/raw/b.csv": b"b"})
    assert (bucket / "raw").names() == ["a.csv", "b.csv"]
    assert (bucket / "raw/a.csv").fingerprint() != before
    assert (list(list_files(f"{bucket}/raw")), size(f"{bucket}/raw/a.csv")) == (["a.csv", "b.csv"], 6)


@pytest.mark.parametrize("service", ["refuses", "ignores", "loses the race", "is down"])
def test_services_differ_in_their_conditional_writes(bucket, monkeypatch, caplog, service):
    call, file = s3fs.S3FileSystem._call_s3, bucket / "header"

    async def served(self, method, *args, **options):
        if options.pop("IfNoneMatch", None) and service != "ignores":
            if service == "loses the race":  # and says so without AWS's `Condition` field
                await call(self, method, *args, **options | {"Body": b"rival"})
            code = {"refuses": errno.ENOSYS, "loses the race": errno.EINVAL, "is down": errno.EIO}[service]
            raise OSError(code, "as s3fs translates it")
        return await call(self, method, *args, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", served)
    if service == "is down":
        with pytest.raises(RaytlError, match="Cannot reach"):
            file.write(b"first", exclusive=True)
        assert not file.exists()
        return
    if service != "loses the race":
        file.write(b"first", exclusive=True)
    with pytest.raises(FileExistsError):
        file.write(b"second", exclusive=True)
    assert file.read() == (b"rival" if service == "loses the race" else b"first")
    assert ("refused a conditional write" in caplog.text) == (service == "refuses")
