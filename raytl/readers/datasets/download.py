"""Fetching open data sets. Each file is checked against its checksum, and a broken transfer is resumed."""

import hashlib
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse, IncompleteRead
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from raytl.common.retry import retried
from raytl.errors import InputError, RaytlError, unknown
from raytl.readers.base import is_chosen
from raytl.readers.datasets.sources import SOURCES, File, listed_files

_MAX_BYTES = 64 * 2**20  # of a file whose size is not listed
_BLOCK_BYTES = 2**20
_TIMEOUT = 60


class _NotServedError(RaytlError):
    pass


class _InterruptedError(RaytlError):
    pass


class Download:
    """One data set on its way into a folder. A mirror at `base_url` has the layout of that folder."""

    def __init__(self, name: str, folder: Path, base_url: str | None = None) -> None:
        if name not in SOURCES:
            raise unknown("data set", name, SOURCES)
        self.name, self.source, self.folder, self._mirror = name, SOURCES[name], folder, base_url
        if base_url is not None and not re.match(r"https?://[^/]", base_url):
            raise InputError(f"--base-url must start with http:// or https://, not {base_url!r}.")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder with --out.")

    def files(self, subjects: Sequence[str] = (), signals: bool = False) -> list[File]:
        """The files of these subjects, or of all. "1-3" stands for three subjects."""
        source = self.source
        unwanted = source.features if signals else source.signals
        owners = {
            file: match[1]
            for file in (self._published_files() if source.checksums else listed_files(self.name))
            if (match := re.search(source.subject, file.path))
            and not (unwanted and file.path.endswith(unwanted))
        }
        if not owners:
            raise RaytlError(
                f"{self._url(File(source.checksums, ''))} lists no recordings. Check --base-url."
            )
        chosen = tuple(subject for item in subjects for subject in _spelled_out(item))
        for subject in chosen:
            if not any(is_chosen(owner, (subject,)) for owner in owners.values()):
                raise InputError(
                    f"Unknown subject {subject!r}. Those of {self.name} run from {min(owners.values())} to "
                    f"{max(owners.values())}."
                )
        # Person by person, so that an interrupted download leaves whole people.
        return sorted((file for file in owners if is_chosen(owners[file], chosen)), key=owners.__getitem__)

    def check_space(self, files: Sequence[File]) -> None:
        """Refuse now what would fill the disk hours later."""
        paths = {self.folder / file.path: file.size or 0 for file in files}
        needed = sum(size - _size(_partial(path)) for path, size in paths.items() if not path.exists())
        folder = self.folder.absolute()
        free = shutil.disk_usage(next(filter(Path.exists, (folder, *folder.parents)))).free
        if needed > free:
            raise InputError(
                f"{self.folder} needs {size_text(needed)} more, and its disk has {size_text(free)} free. "
                "Choose another --out, or fewer people with --subjects."
            )

    def fetch(self, file: File, overwrite: bool = False) -> bool:
        """Make sure that one file is there, whole. Return False if the server does not have it."""
        path = self.folder / file.path
        partial = _partial(path)
        if path.exists():
            if _sha256(path) == file.sha256:
                return True
            if not overwrite:
                raise InputError(f"{path} differs from the published file. Replace it with --overwrite.")
        try:
            resumed = partial.exists()
            if not (self._complete(file, partial) or (resumed and self._complete(file, partial))):
                with suppress(OSError):
                    path.parent.rmdir()
                raise RaytlError(
                    f"{self._url(file)} does not match its checksum, and was not kept. Run the same command "
                    "again, or try another --base-url."
                )
            retried(lambda: partial.replace(path))
        except _NotServedError:
            return False
        except OSError as error:
            raise RaytlError(
                f"Cannot write {path}: {error.strerror or error}. Once that is mended, run the same command "
                "again to go on."
            ) from None
        return True

    def _complete(self, file: File, partial: Path) -> bool:
        """Fetch the rest of a file, over as many connections as bring progress. Keep it if it is sound."""
        while (before := _size(partial)) < (file.size or _MAX_BYTES):
            try:
                self._append(file, partial)
                break
            except _InterruptedError:
                if _size(partial) <= before:
                    raise
        if not (sound := partial.exists() and _sha256(partial) == file.sha256):
            partial.unlink(missing_ok=True)
        return sound

    def _append(self, file: File, partial: Path) -> None:
        url = self._url(file)
        if (response := _open(url, _size(partial))) is None:
            return
        with response:
            partial.parent.mkdir(parents=True, exist_ok=True)
            # A server may ignore the range, and send the whole file.
            with open(partial, "ab" if response.status == 206 else "wb") as out:
                for block in _blocks(url, response):
                    out.write(block)
                    if out.tell() > (file.size or _MAX_BYTES):
                        return

    def _published_files(self) -> list[File]:
        url, listing = self._url(File(self.source.checksums, "")), b""
        if response := _open(url):
            with response, _fetching(url):
                listing = response.read(_MAX_BYTES)
        # Only bare names count, so that a list cannot send a file out of the folder.
        lines = re.findall(r"(?m)^([0-9a-f]{64}) [ *]?([\w.-]+)\r?$", listing.decode(errors="replace"))
        return sorted(File(name, checksum) for checksum, name in lines)

    def _url(self, file: File) -> str:
        if self._mirror is not None:
            return f"{self._mirror.rstrip('/')}/{file.path}"
        return self.source.urls[Path(file.path).suffix].format(**file._asdict())


def size_text(n_bytes: int) -> str:
    """A size in MB or GB, for a message."""
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"


def _spelled_out(subjects: str) -> list[str]:
    ends = re.fullmatch(r"([0-9]{1,4})-([0-9]{1,4})", subjects)
    return (list(map(str, range(int(ends[1]), int(ends[2]) + 1))) if ends else []) or [subjects]


def _open(url: str, start: int = 0) -> HTTPResponse | None:
    """Ask for a file from this byte on. None means that it has no more."""
    with _fetching(url):
        try:
            headers = {"Range": f"bytes={start}-"} if start else {}
            return urlopen(Request(url, headers=headers), timeout=_TIMEOUT)
        except HTTPError as error:
            error.close()
            if start and error.code == 416:
                return None
            kind = _NotServedError if error.code == 404 else RaytlError
            raise kind(f"Cannot fetch {url}: the server answered {error.code} {error.reason}.") from None


def _blocks(url: str, response: HTTPResponse) -> Iterator[bytes]:
    with _fetching(url):
        yield from iter(lambda: response.read1(_BLOCK_BYTES), b"")
        if response.length:
            raise IncompleteRead(b"")


@contextmanager
def _fetching(url: str) -> Iterator[None]:
    try:
        yield
    except (OSError, HTTPException) as error:
        cause = (
            "the transfer broke off" if isinstance(error, IncompleteRead) else getattr(error, "reason", error)
        )
        raise _InterruptedError(
            f"Cannot fetch {url}: {cause}. Run the same command again to go on."
        ) from None


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _sha256(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
