"""Where a study keeps its parts. Each is an ordinary store, search or run."""

import re
from dataclasses import dataclass

from raytl.common import retry
from raytl.errors import InputError
from raytl.storage.cache import DiskCache, cache_in
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER, visible_names

_RESERVED_ON_WINDOWS = "con|prn|aux|nul|(com|lpt)[0-9]"


def is_store(data: str) -> bool:
    """Whether a study's data are extracted already."""
    location = Location.of(data)
    return (location / HEADER).exists() and (location / "index").exists()


@dataclass(frozen=True)
class StudyFolders:
    """The places of a study's store, run, searches and sweeps."""

    root: Location

    @classmethod
    def at(cls, where: str | Location) -> "StudyFolders":
        """The folders under `where`, which must hold nothing else."""
        root = Location.of(where)
        if other := sorted(
            set(visible_names(root)) - {"store", "stores", "searches", "sweeps", "run", "cache", "recordings"}
        ):
            raise InputError(
                f"{root} already holds other files, such as {other[0]}. Choose a new or empty folder."
            )
        return cls(root)

    @property
    def recordings(self) -> Location:
        """The demonstration's synthetic EEG."""
        return self.root / "recordings"

    @property
    def store(self) -> Location:
        return self.root / "store"

    @property
    def run(self) -> Location:
        return self.root / "run"

    @property
    def cache(self) -> DiskCache:
        """One cache serves every part, so that a source is trained once in the whole study."""
        return cache_in(self.root)

    def swept_store(self, key: str) -> Location:
        return self.root / "stores" / key

    def sweep(self, key: str) -> Location:
        return self.root / "sweeps" / key

    def search(self, label: str) -> Location:
        plain = re.fullmatch(r"[a-z0-9][a-z0-9_-]*", label) and not (
            retry.WINDOWS and re.fullmatch(_RESERVED_ON_WINDOWS, label)
        )
        return self.root / "searches" / (label if plain else digest(label))
