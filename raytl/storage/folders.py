"""What all outputs share: a header with a kind and a version, and care for what a folder already holds."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from raytl.errors import InputError
from raytl.storage.files import PARTIAL, Location
from raytl.storage.migrations import upgraded_header
from raytl.storage.records import group_metadata

VERSIONS = {"store": 3, "run": 3, "search": 3, "model": 3, "personal": 3}
HEADER = "zarr.json"

_MADE_BY = {
    "store": "extract",
    "run": "evaluate",
    "search": "tune",
    "model": "train",
    "personal": "calibrate",
}
_HARMLESS = {".lock", ".rayignore", ".DS_Store", "Thumbs.db", "desktop.ini"}

log = logging.getLogger(__name__)


def read_header(location: Location, *kinds: str) -> dict[str, Any]:
    """The header of an output of one of these kinds, or of any kind."""
    wanted = " or ".join(f"{kind} (made by `raytl {_MADE_BY[kind]}`)" for kind in kinds) or "raytl output"
    try:
        header = dict((location / HEADER).read_json()["attributes"]["raytl"])
        kind, version = header["kind"], int(header["version"])
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        cause = "has no raytl header" if location.exists() else "does not exist"
        raise InputError(f"{location} {cause}. Give the path of a {wanted}.") from None
    if kinds and kind not in kinds:
        raise InputError(f"{location} is a {kind}. Give the path of a {wanted}.")
    if version > VERSIONS.get(kind, 0):
        raise InputError(
            f"{location} has {kind} format {version}, newer than this raytl reads. Upgrade raytl."
        )
    return upgraded_header(header)


def visible_names(location: Location) -> list[str]:
    return [name for name in location.names() if name not in _HARMLESS and not name.endswith(PARTIAL)]


def existing_header(location: Location, kind: str) -> dict[str, Any] | None:
    """The header of an earlier output of this kind; None for an empty place; an error for anything else."""
    if "working_dir_files" in location.url.split(os.sep):
        raise InputError(
            f"{location} lies in the job's uploaded working directory, which Ray deletes after the job. "
            "Give an s3:// URL, or an absolute path on a disk that all nodes share."
        )
    names = visible_names(location)
    if not names:
        return None
    found = read_header(location) if HEADER in names else None
    if found is None or found["kind"] != kind:
        held = f"a raytl {found['kind']}" if found else f"other files, such as {names[0]}"
        raise InputError(f"{location} already holds {held}. Choose a new or empty folder.")
    return found


def keep_out_of_jobs(location: Location) -> None:
    """Stop `ray job submit --working-dir` from uploading this folder."""
    if location.is_local and not (file := location / ".rayignore").exists():
        file.write(b"*\n")


@contextmanager
def claim(location: Location, kind: str) -> Iterator[dict[str, Any] | None]:
    """Hold an output folder, and yield its `existing_header`.

    On a local disk a second command waits for the first. An object store has no locks: there, the
    header is created exclusively, and all else is named by its content.
    """
    existing_header(location, kind)
    with ExitStack() as stack:
        if location.is_local:
            from filelock import FileLock, Timeout

            keep_out_of_jobs(location)
            lock = FileLock((location / ".lock").url)
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                log.warning("Another raytl command is writing to %s. Waiting for it to end.", location)
                stack.enter_context(lock.acquire())
        yield existing_header(location, kind)


def write_header(location: Location, kind: str, fields: Mapping[str, Any], *, new: bool) -> None:
    """Write the header. If it is to be `new`, a rival's header is accepted only where its `id` is ours."""
    header = group_metadata({"kind": kind, "version": VERSIONS[kind], **fields})
    try:
        (location / HEADER).write_json(header, exclusive=new)
    except FileExistsError:
        if read_header(location, kind).get("id") != fields.get("id"):
            raise InputError(
                f"Another command has just begun to write other settings to {location}. Choose another --out."
            ) from None


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Where two JSON values differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        keys = dict.fromkeys([*old, *new])
        return [line for key in keys for line in differences(old.get(key), new.get(key), f"{path}.{key}")]
    if isinstance(old, dict) != isinstance(new, dict):
        return [f"{path.lstrip('.')} is {'new' if isinstance(new, dict) else 'no longer there'}"]
    return [] if old == new else [f"{path.lstrip('.')} was {old!s:.60}, now {new!s:.60}"]


def changes_since(header: Mapping[str, Any], decisive: Mapping[str, Any]) -> list[str]:
    """How the inputs of a run or a search differ from those in its header, in words."""
    if header["version"] < VERSIONS[header["kind"]]:
        return ["an earlier release of raytl scored it, so it can be read but not carried on"]
    old = {key: header[key] for key in decisive}
    if isinstance(code := decisive.get("code"), dict):  # a method that comes or goes is a setting
        old["code"] = code | {label: was for label, was in old["code"].items() if label in code}
    return differences(old, dict(decisive))


def refuse_changes(location: Location, changes: list[str], overwrite: bool) -> None:
    """Protect an output that was made with other settings."""
    if changes and not overwrite:
        raise InputError(
            f"{location} was made with other inputs or settings ({'; '.join(changes[:4])}). "
            "Choose another --out, or replace it with --overwrite."
        )
