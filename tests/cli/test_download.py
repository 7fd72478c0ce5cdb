"""Downloads, from a server on loopback. No test asks a real one."""

import csv
import hashlib
import shlex
import shutil
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from raytl.cli.download import download
from raytl.errors import InputError, RaytlError
from raytl.readers.datasets import download as downloads
from raytl.readers.datasets.sources import File, listed_files
from raytl.storage.run import open_run
from tests import layouts
from tests.commands import raytl, refused
from tests.shared import DATA, needs_data
from tests.signals import plan_of


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def serving(folder, cuts=None, ranges=True):
    """With `cuts`, each answer breaks off after the next of those numbers of bytes."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

        def do_GET(self):
            if cuts is None:
                return super().do_GET()
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * ranges
            rest = (folder / self.path[1:]).read_bytes()[start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(rest)))
            self.end_headers()
            requests[-1] = start
            self.wfile.write(rest[: cuts.pop(0) if cuts else None])

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@needs_data
def test_download_prints_a_command_that_works_and_resumes(tmp_path, capsys):
    out = tmp_path / "my data"
    with serving(DATA / "eegmat") as (url, requests):
        download("eegmat", str(out), "0,1", url)
        printed = capsys.readouterr().out
        assert "Open Data Commons Attribution" in printed
        _, _, folder, _, pattern, *_ = shlex.split(printed.partition("of your own: ")[2])
        assert [item.subject for item in plan_of(folder, pattern=pattern).subjects] == ["00", "01"]

        (out / "Subject01_2.edf").unlink()
        requests.clear()
        download("eegmat", str(out), "0,1", url)
        assert requests == ["/SHA256SUMS.txt", "/Subject01_2.edf"]

        (out / "Subject00_2.edf").write_text("mine")
        with pytest.raises(InputError, match="--overwrite"):
            download("eegmat", str(out), "0", url)
        assert (out / "Subject00_2.edf").read_text() == "mine"
        download("eegmat", str(out), "0", url, overwrite=True)
        assert (out / "Subject00_2.edf").read_bytes() == (DATA / "eegmat/Subject00_2.edf").read_bytes()


@needs_data
def test_a_partial_mirror_gives_what_it_has(tmp_path):
    with serving(DATA / "eegmat") as (url, _):
        with pytest.raises(RaytlError, match=r"2 files that it does not serve: Subject35_1\.edf"):
            download("eegmat", str(tmp_path), "19,35", url)
        with pytest.raises(InputError, match="Unknown subject '36'"):
            download("eegmat", str(tmp_path), "36", url)
        with pytest.raises(InputError, match="Did you mean 'eegmat'"):
            download("egmat", str(tmp_path), None, url)
        with pytest.raises(RaytlError, match="404"):
            download("eegmat", str(tmp_path), None, url + "/elsewhere")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["Subject19_1.edf", "Subject19_2.edf"]


@needs_data
def test_a_damaged_file_is_not_kept(tmp_path):
    shutil.copy(DATA / "eegmat/SHA256SUMS.txt", tmp_path)
    (tmp_path / "Subject00_1.edf").write_bytes((DATA / "eegmat/Subject00_1.edf").read_bytes()[:-1])
    with serving(tmp_path) as (url, _), pytest.raises(RaytlError, match="does not match its checksum"):
        download("eegmat", str(tmp_path / "out"), "0", url)
    assert not (tmp_path / "out").exists()


def publish(folder, monkeypatch):
    """Take the synthetic files in this folder for the published ones."""
    files = [
        File(path.relative_to(folder).as_posix(), hashlib.sha256(data).hexdigest(), len(data))
        for path in sorted(folder.rglob("*.*"))
        if (data := path.read_bytes())
    ]
    monkeypatch.setattr(downloads, "listed_files", lambda name: files)
    return folder


def test_a_broken_transfer_goes_on_where_it_stopped(tmp_path, monkeypatch):
    (tmp_path / "server").mkdir()
    (tmp_path / "server/sub-001.bdf").write_bytes(content := bytes(range(250)) * 4)
    server, out = publish(tmp_path / "server", monkeypatch), tmp_path / "out"
    with serving(server, [300, 200, 0]) as (url, starts):
        words = ["download", "faced", "--out", out, "--base-url", url]
        assert "broke off. Run the same command again" in raytl(*words, status=1).err
        assert [path.name for path in out.iterdir()] == [".sub-001.bdf.part"]
        raytl(*words)
    assert starts == [0, 300, 500, 500]
    for ranges, part in [(False, content[:9]), (True, b"spoilt"), (True, content + b"too long")]:
        assert [path.read_bytes() for path in out.iterdir()] == [content]
        (out / "sub-001.bdf").rename(out / ".sub-001.bdf.part").write_bytes(part)
        with serving(server, [], ranges) as (url, _):
            raytl(*words[:-1], url)
    assert [path.read_bytes() for path in out.iterdir()] == [content]


def test_size_terms_and_citation_come_before_any_data(tmp_path, monkeypatch):
    with serving(tmp_path) as (url, requests):
        words = ["--base-url", url, "--out", tmp_path / "out"]
        for options, phrases in [
            (["emoeeg-mc"], ["CC0", "10.1038/s41597-025-05349-2", "162 files, 174 MB"]),
            (["emoeeg-mc", "--signals", "--subjects", "1-9,20"], ["30 files, 1.3 GB"]),
            (["faced"], ["CC BY 4.0", "state no licence", "Chen et al.", "246 files, 33.7 GB"]),
        ]:
            printed = raytl("download", *options, *words, "--dry-run").out
            assert all(phrase in printed for phrase in phrases), printed
        assert "run from 01 to 54" in refused("download", "emoeeg-mc", *words, "--subjects", "55")
        full = shutil.disk_usage(tmp_path)._replace(free=2 * 10**9)
        monkeypatch.setattr(shutil, "disk_usage", lambda path: full)
        assert "needs 33.7 GB more, and its disk has 2.0 GB free" in refused("download", "faced", *words)
    assert (requests, list(tmp_path.iterdir())) == ([], [])


@needs_data
@pytest.mark.parametrize(("name", "n_files"), [("emoeeg-mc", 216), ("faced", 123)])
def test_the_lists_agree_with_the_repositories(tmp_path, name, n_files):
    with open(DATA / f"open-emotion/{name}.tsv") as file:
        theirs = {row.pop("path"): row for row in csv.DictReader(file, delimiter="\t")}
    job, ours = downloads.Download(name, tmp_path), [one for one in listed_files(name) if one.path in theirs]
    assert len(ours) == n_files
    for one in ours:
        assert theirs[one.path] == {"bytes": str(one.size), "sha256": one.sha256, "url": job._url(one)}


@needs_data
def test_the_real_events_of_faced_match_their_checksums(tmp_path):
    with serving(DATA / "open-emotion/faced") as (url, _):
        words = ["download", "faced", "--subjects", "4,38,61", "--out", tmp_path, "--base-url", url]
        printed = raytl(*words, status=1)
    assert "3 files match their checksums" in printed.out
    assert "3 files that it does not serve: sub-004" in printed.err


@pytest.mark.parametrize("name", ["emoeeg-mc", pytest.param("faced", marks=needs_data)])
def test_two_commands_give_a_comparison(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert f"Run `raytl download {name}` first" in refused("run", name)
    if name == "faced":
        for subject in ("004", "038", "061"):
            layouts.write_faced_bids(tmp_path / "server", DATA / "open-emotion/faced", subject)
    else:
        layouts.write_emoeeg(tmp_path / "server", contexts=["vid"])
    with serving(publish(tmp_path / "server", monkeypatch)) as (url, _):
        assert f"raytl run {name}\n" in raytl("download", name, "--base-url", url).out
    few = ["--set", "targets=4", "--set", "data.channels=Fp1,Fp2,Fz", "--set", "control=false"]
    raytl("run", name, "--quick", "--no-report", *few)
    run = open_run(tmp_path / f"storage/{name}-quick")
    assert {row["method"] for row in run.rows} > {"pooled", "tca", "ms-stm", "wganda", "jda", "flada", "auto"}
    assert {"neutral", "joy", "tenderness"} < set(run.header["classes"])
