"""Writing files where it is hard: on Windows, which mocks stand in for, and on disks that refuse."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from raytl.common import retry
from raytl.errors import RaytlError
from raytl.storage.files import Location
from raytl.storage.study import StudyFolders


@pytest.fixture
def waits(monkeypatch):
    """Behave as on Windows, and record the waits in place of waiting."""
    monkeypatch.setattr(retry, "WINDOWS", True)
    monkeypatch.setattr(retry.time, "sleep", (found := []).append)
    return found


def fail(monkeypatch, owner, name, code, times):
    real, left = getattr(owner, name), iter(range(times))

    def failing(*arguments, **options):
        if next(left, None) is not None:
            raise OSError(code, os.strerror(code))
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)


def test_windows_waits_for_a_file_that_another_program_has_open(tmp_path, monkeypatch, waits):
    folder = Location.of(tmp_path / "folder")
    for name in "ab":
        (folder / name).write(b"old")
    fail(monkeypatch, Path, "replace", errno.EACCES, 3)
    (folder / "a").write(b"new")
    fail(monkeypatch, Path, "read_bytes", errno.EACCES, 2)
    assert (folder / "a").read() == b"new"
    fail(monkeypatch, os, "unlink", errno.EACCES, 2)
    (folder / "a").remove()
    assert folder.names() == ["b"]
    fail(monkeypatch, shutil, "rmtree", errno.ENOTEMPTY, 1)
    folder.remove()
    assert (folder.exists(), len(waits)) == (False, 8)


def test_a_file_that_stays_open_is_named_and_left_whole(tmp_path, monkeypatch, waits):
    (file := Location.of(tmp_path / "scores.csv")).write(b"old")
    fail(monkeypatch, Path, "replace", errno.EACCES, 100)
    with pytest.raises(RaytlError, match=r"scores\.csv.*Close any program that has it open"):
        file.write(b"new")
    assert (file.read(), os.listdir(tmp_path)) == (b"old", ["scores.csv"])
    assert 1 < sum(waits) < 10


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (errno.ENOSPC, "Free some space"),
        (errno.EACCES, "Check the permissions"),
        (errno.EROFS, "Check the permissions"),
        (errno.ENAMETOOLONG, "shorter path"),
        (errno.EIO, "its disk"),
    ],
)
def test_the_advice_fits_the_cause(tmp_path, monkeypatch, code, advice):
    monkeypatch.setattr(retry, "WINDOWS", False)
    fail(monkeypatch, Path, "write_bytes", code, 1)
    with pytest.raises(RaytlError, match=advice) as caught:
        Location.of(tmp_path / "file").write(b"")
    assert ("some space" in str(caught.value)) == (code == errno.ENOSPC)


@pytest.mark.parametrize("inner", ["header", "folder/header"])
def test_a_file_in_place_of_a_folder_is_not_taken_for_a_rival(tmp_path, inner):
    (tmp_path / "file").touch()
    with pytest.raises(RaytlError, match="is a file, not a folder"):
        Location.of(tmp_path / "file" / inner).write(b"", exclusive=True)


def test_removing_a_link_spares_what_it_points_to(tmp_path):
    Location.of(tmp_path / "real" / "file").write(b"kept")
    (tmp_path / "link").symlink_to(tmp_path / "real")
    Location.of(tmp_path / "link").remove()
    assert [path.name for path in tmp_path.rglob("*")] == ["real", "file"]


def test_a_label_that_windows_reserves_names_no_folder(tmp_path, waits):
    folders = StudyFolders.at(tmp_path)
    assert [folders.search(label).url.endswith(label) for label in ("aux", "com1", "auto")] == [0, 0, 1]
