"""Intermediate results, named by a hash of all that they depend on. Deleting them loses only time."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from raytl.storage.files import Location
from raytl.storage.records import DamagedError, read_record, write_record

SUFFIX = ".zarr.zip"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DiskCache:
    """A folder of records, each under its key."""

    location: Location

    def keys(self) -> set[str]:
        names = self.location.names()
        return {name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX) and name[0] != "."}

    def file(self, key: str) -> Location:
        return self.location / f"{key}{SUFFIX}"

    def get(self, key: str) -> dict[str, Any] | None:
        """The record, or None if it has to be computed."""
        try:
            return read_record(self.file(key), "It will be computed again.")
        except DamagedError as error:
            if self.file(key).exists():
                log.warning("%s", error)
            return None

    def put(self, key: str, tree: Mapping[str, Any]) -> None:
        write_record(self.file(key), tree)


def cache_in(output: Location) -> DiskCache:
    """The cache of a run, a search or a study."""
    return DiskCache(output / "cache")
