import shlex
import shutil
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from raytl.cli.download import download
from raytl.errors import InputError, RaytlError
from tests.shared import DATA, needs_data
from tests.signals import plan_of

pytestmark = needs_data


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def serving(folder):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def test_download_prints_a_command_that_works_and_resumes(tmp_path, capsys):
    out = tmp_path / "my data"
    with serving(DATA / "eegmat") as (url, requests):
        download("eegmat", str(out), "0,1", url)
        printed = capsys.readouterr().out
        assert "Open Data Commons Attribution" in printed
        _, _, folder, _, pattern, *_ = shlex.split(printed.partition("Next: ")[2])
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


def test_a_damaged_file_is_not_kept(tmp_path):
    shutil.copy(DATA / "eegmat/SHA256SUMS.txt", tmp_path)
    (tmp_path / "Subject00_1.edf").write_bytes((DATA / "eegmat/Subject00_1.edf").read_bytes()[:-1])
    with serving(tmp_path) as (url, _), pytest.raises(RaytlError, match="does not match its checksum"):
        download("eegmat", str(tmp_path / "out"), "0", url)
    assert not (tmp_path / "out").exists()
