"""Changing a store in one step. New subjects are written beside the old, and one header commits them all."""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from raytl.common.naming import natural_key
from raytl.storage.files import Location
from raytl.storage.folders import HEADER, claim, differences, read_header, write_header
from raytl.storage.records import group_metadata
from raytl.storage.store import Entry, Store, StoreFiles, index_names, read_entries, slug_of

log = logging.getLogger(__name__)


@contextmanager
def updating(location: Location, fields: Mapping[str, Any]) -> Iterator["Update"]:
    """Hold a new or an existing store, whose header is to have these fields."""
    with claim(location, "store") as old:
        yield Update(location, fields, old)


class Update:
    """Between `begin` and `commit`, write subjects with `files`. Until then, readers see the old store."""

    def __init__(self, location: Location, fields: Mapping[str, Any], old: dict[str, Any] | None) -> None:
        self.files, self.fields, self.old = StoreFiles(location, fields["id"]), fields, old
        self._index = index_names(location, old) if old else []
        found = read_entries(location, self._index)
        self.stored = Store.of(location, old, found.values()).entries if old else {}
        self.damaged = [slug_of(name) for name, entry in found.items() if not isinstance(entry, Entry)]
        stale = {entry.subject for entry in found.values() if isinstance(entry, Entry)} - set(self.stored)
        self.failed = {*(old or {}).get("failed", ()), *stale}  # in earlier extractions

    @property
    def changes(self) -> list[str]:
        """How the recipe and the layout differ from those of the stored subjects, in words."""
        if not (self.old and self.stored):
            return []
        was, now = ({key: header[key] for key in ("recipe", "layout")} for header in (self.old, self.fields))
        return differences(was, now)

    def begin(self, origin: str) -> None:
        """Note in the header that an extraction from `origin` is under way."""
        fields = self.old if self.old and self._index else self.fields
        self._write_header(fields, self._index, origin, new=self.old is None)
        if not (group := self.files.location / "subjects" / HEADER).exists():
            group.write_json(group_metadata({}))

    def cancel(self) -> None:
        """End the update, and leave the store as it was."""
        fields = self.old or self.fields
        self._write_header(fields, self._index, fields.get("unfinished"))

    def reusable(self) -> dict[str, list[Entry]]:
        """Each subject's entries of this recipe: the stored one, then those of interrupted updates."""
        uncommitted = set(index_names(self.files.location, {})) - set(self._index)
        found: dict[str, list[Entry]] = {}
        for entry in (
            *self.stored.values(),
            *read_entries(self.files.location, sorted(uncommitted)).values(),
        ):
            if isinstance(entry, Entry) and entry.store_id == self.files.store_id:
                found.setdefault(entry.subject, []).append(entry)
        return found

    def commit(
        self, entries: Collection[Entry], remove: Collection[str] = (), failed: Collection[str] = ()
    ) -> Store:
        """Add or replace these entries, remove the subjects of these slugs, and keep the rest.

        Whoever opens the store is told that it lacks the `failed` subjects.
        """
        location, present = self.files.location, set((self.files.location / "index").names())
        named = {self.files.index_name(entry): entry for entry in entries}
        for name in named.keys() - present:
            self.files.write_entry(named[name])
        touched = {*remove, *map(slug_of, named)}
        # An object store has no lock, so another command may have added subjects meanwhile.
        now = read_header(location, "store")
        others = [
            name
            for name in index_names(location, now)
            if slug_of(name) not in touched and now["id"] == self.fields["id"]
        ]
        kept = {
            name: entry
            for name, entry in read_entries(location, others).items()
            if not isinstance(entry, Entry) or entry.store_id == self.fields["id"]
        }
        index = {**kept, **named}
        header = {**self.fields, "failed": sorted(failed, key=natural_key)}
        self._write_header(header, sorted(index), None)
        try:
            self._sweep(index, None if location.is_local else touched | set(map(slug_of, self._index)))
        except OSError as error:
            log.warning("Could not delete %s, which the store no longer needs.", error.filename or error)
        return Store.of(location, header, index.values())

    def _write_header(
        self, fields: Mapping[str, Any], index: list[str], unfinished: str | None, new: bool = False
    ) -> None:
        header = {key: value for key, value in fields.items() if key != "version"}
        header |= {"index": index, "unfinished": unfinished}
        write_header(self.files.location, "store", header, new=new)

    def _sweep(self, index: Mapping[str, object], slugs: Collection[str] | None) -> None:
        """Delete what the header does not name, of these subjects or of all."""
        folder, current = self.files.location, {slug_of(name): entry for name, entry in index.items()}
        for name in (folder / "index").names():
            if name not in index and (slugs is None or slug_of(name) in slugs):
                (folder / "index" / name).remove()
        for slug in (folder / "subjects").names():
            if slug == HEADER or (slugs is not None and slug not in slugs):
                continue
            if slug not in current:
                (folder / "subjects" / slug).remove()
            elif isinstance(entry := current[slug], Entry):
                needed = {HEADER, *(session.digest for session in entry.sessions)}
                for name in set((folder / "subjects" / slug).names()) - needed:
                    (folder / "subjects" / slug / name).remove()
