"""Whole-or-nothing files, on a local disk or behind any fsspec URL."""

import errno
import hashlib
import json
import logging
import os
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from raytl.common import retry
from raytl.errors import InputError, RaytlError

PARTIAL = ".partial"

_AGAIN = "then run the same command again: finished work is kept."

log = logging.getLogger(__name__)


def digest(value: Any) -> str:
    """A short hash of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL."""

    url: str

    @classmethod
    def of(cls, where: "str | os.PathLike[str] | Location") -> "Location":
        text = str(where).removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def exists(self) -> bool:
        if self.is_local:
            return os.path.exists(self.url)
        with self._remote() as (fs, path):
            return bool(fs.exists(path))

    def names(self) -> list[str]:
        """What this folder holds; nothing, if it is not there."""
        try:
            if self.is_local:
                return sorted(os.listdir(self.url))
            with self._remote() as (fs, path):
                found = (name.rstrip("/") for name in fs.ls(path, detail=False))
                return sorted(name.rpartition("/")[2] for name in found if name != path)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise InputError(f"{self} is a file, or lies in one, where a folder is needed.") from None

    def read(self) -> bytes:
        if self.is_local:
            return retry.retried(Path(self.url).read_bytes)
        with self._remote() as (fs, path):
            return bytes(fs.cat_file(path))

    def read_json(self) -> Any:
        try:
            return json.loads(self.read())
        except ValueError as error:
            raise InputError(
                f"{self} is damaged ({error}). Restore it, or delete it and run again."
            ) from None

    def write(self, data: bytes | memoryview, *, exclusive: bool = False) -> None:
        """Write all of `data` or nothing. With `exclusive`, raise FileExistsError rather than replace."""
        try:
            if self.is_local:
                _write_local(Path(self.url), data, exclusive)
            else:
                # An object store shows an object only once its upload is complete.
                with self._remote() as (fs, path):
                    if exclusive:
                        _create_remote(fs, path, bytes(data))
                    else:
                        fs.pipe_file(path, bytes(data))
        except OSError as error:
            if exclusive and isinstance(error, FileExistsError):
                raise
            raise self._write_error(error) from None

    def _write_error(self, error: OSError) -> RaytlError:
        """The cause of a failed write, with the advice that fits it."""
        cause = f"Cannot write {self}: {str(error.strerror or error).rstrip('.')}."
        if isinstance(error, FileNotFoundError) and not self.is_local:
            return InputError(f"{cause} Check the name of the bucket, or create it: raytl does not.")
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return RaytlError(f"{cause} Free some space, {_AGAIN}")
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            close = "Close any program that has it open, or check" if retry.WINDOWS else "Check"
            return RaytlError(f"{cause} {close} the permissions, {_AGAIN}")
        if isinstance(error, NotADirectoryError):
            return RaytlError(f"{cause} A part of that path is a file, not a folder. Choose another path.")
        if error.errno == errno.ENAMETOOLONG or (retry.WINDOWS and isinstance(error, FileNotFoundError)):
            return RaytlError(f"{cause} Choose a shorter path, on a disk that exists.")
        return RaytlError(f"{cause} Check that path and its disk, {_AGAIN}")

    def write_json(self, value: Any, *, exclusive: bool = False) -> None:
        self.write(json.dumps(value, indent=1, ensure_ascii=False).encode(), exclusive=exclusive)

    def remove(self) -> None:
        """Delete this file or folder, if it is there."""
        with suppress(FileNotFoundError):
            if not self.is_local:
                with self._remote() as (fs, path):
                    _remove_remote(fs, path)
            elif os.path.isdir(self.url) and not os.path.islink(self.url):
                import shutil

                retry.retried(lambda: shutil.rmtree(self.url))
            else:
                retry.retried(lambda: os.unlink(self.url))

    def is_same_file(self, other: "Location") -> bool:
        """Whether both name one file, be it through a link or in another letter case."""
        with suppress(OSError):
            return self == other or (
                self.is_local and other.is_local and os.path.samefile(self.url, other.url)
            )
        return False

    def fingerprint(self) -> str:
        """A value that changes whenever this file's content does."""
        if self.is_local:
            status = os.stat(self.url)
            return _hash_file(self.url, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        with self._remote() as (fs, path):
            if tag := fs.info(path).get("ETag"):
                return str(tag)
            with fs.open(path) as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()

    def filesystem(self) -> tuple[Any, str]:
        """The fsspec file system behind a URL, and the path within it."""
        import fsspec

        try:
            return fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open {self}: {error}. For s3://, install raytl's s3 extra.") from None

    @contextmanager
    def _remote(self) -> Iterator[tuple[Any, str]]:
        fs, path = self.filesystem()
        try:
            yield fs, path
        except (FileNotFoundError, FileExistsError):
            raise
        except Exception as error:  # each client library has its own family of errors
            raise RaytlError(f"Cannot reach {self}: {error}. Check the URL and the credentials.") from None


@lru_cache(maxsize=64)
def _hash_file(path: str, *_version: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _write_local(path: Path, data: bytes | memoryview, exclusive: bool) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR)) from None
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}")  # Windows limits paths to 260 characters
    try:
        partial.write_bytes(data)
        # No rival can slip in after this check, since the folder is locked.
        if exclusive and path.exists():
            raise FileExistsError(path)
        retry.retried(lambda: partial.replace(path))
    finally:
        with suppress(OSError):  # a leftover is ignored, and must not hide the error that left it
            partial.unlink()


def _create_remote(fs: Any, path: str, data: bytes) -> None:
    if fs.exists(path):  # some services take the condition below, and ignore it
        raise FileExistsError(path)
    try:
        fs.pipe_file(path, data, mode="create")
    except Exception as error:
        if fs.exists(path):  # services differ in how they say that a rival came first
            raise FileExistsError(path) from None
        if isinstance(error, OSError) and error.errno not in (errno.ENOSYS, errno.EINVAL):
            raise
        fs.pipe_file(path, data)
        log.warning(
            "This service refused a conditional write of %s (%s), so a plain one was used. "
            "Do not start two commands on one new output at the same moment.",
            fs.unstrip_protocol(path),
            error,
        )


def _remove_remote(fs: Any, path: str) -> None:
    """Delete file by file. `fs.rm` would read `[`, `*` and `?` as a pattern, and delete its matches."""
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(fs.rm_file, fs.find(path)))
    if fs.isdir(path):  # on a file system whose folders outlive their files
        for folder in sorted({path, *fs.find(path, withdirs=True)}, reverse=True):
            with suppress(FileNotFoundError):
                fs.rmdir(folder)
