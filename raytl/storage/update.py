"""Changing a store in one step. New subjects are written beside the old, and one header commits them all."""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from raytl.common.naming import natural_key
from raytl.errors import InputError, RaytlError
from raytl.storage.files import Location
from raytl.storage.folders import HEADER, claim, differences, read_header, write_header
from raytl.storage.records import group_metadata
from raytl.storage.store import Entry, Store, StoreFiles, index_names, read_entries, slug_of

_Index = dict[str, Entry | InputError]  # by the name of the file

log = logging.getLogger(__name__)


@contextmanager
def updating(location: Location, fields: Mapping[str, Any]) -> Iterator["Update"]:
    """Hold a new or an existing store, whose header is to have these fields."""
    with claim(location, "store") as old:
        yield Update(location, fields, old)


def deciding(header: Mapping[str, Any]) -> dict[str, Any]:
    """What decides a store's features. Its covariances can change while those stay."""
    layout = {key: value for key, value in header["layout"].items() if key != "covariance_channels"}
    return {"recipe": header["recipe"], "layout": layout}


class Update:
    """Between `begin` and `commit`, write subjects with `files`. Until then, readers see the old store."""

    def __init__(self, location: Location, fields: Mapping[str, Any], old: dict[str, Any] | None) -> None:
        self.files, self.fields, self.old = StoreFiles(location, fields["id"]), fields, old
        self.index = index_names(location, old) if old else []
        found = read_entries(location, self.index)
        self.stored = Store.of(location, old, found.values()).entries if old else {}
        self.damaged = [slug_of(name) for name, entry in found.items() if not isinstance(entry, Entry)]
        self._names = {entry.subject: name for name, entry in found.items() if isinstance(entry, Entry)}
        stale = self._names.keys() - self.stored.keys()
        self.failed = {*(old or {}).get("failed", ()), *stale}  # in earlier extractions

    @property
    def changes(self) -> list[str]:
        """How the recipe and the layout differ from those of the stored subjects, in words."""
        if not (self.old and self.stored):
            return []
        return differences(deciding(self.old), deciding(self.fields))

    def begin(self, origin: str) -> None:
        """Note in the header that an extraction from `origin` is under way."""
        fields = self.old if self.old and self.index else self.fields
        self._write_header(fields, self.index, origin, new=self.old is None)
        if not (group := self.files.location / "subjects" / HEADER).exists():
            group.write_json(group_metadata({}))

    def cancel(self) -> None:
        """End the update, and leave the store as it was."""
        fields = self.old or self.fields
        self._write_header(fields, self.index, fields.get("unfinished"))

    def reusable(self) -> dict[str, list[Entry]]:
        """Each subject's entries of this recipe: the stored one, then those of interrupted updates."""
        uncommitted = set(index_names(self.files.location, {})) - set(self.index)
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
        location, named = self.files.location, {self._placed(entry): entry for entry in entries}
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
        header = {
            **self.fields,
            "failed": sorted(failed, key=natural_key),
            "commits": now.get("commits", 0) + 1,
        }
        self._write_header(header, sorted(index), None)
        with suppress(RaytlError):  # the store is whole under either name, and the next commit tries again
            index = self._renamed(header, index)
        try:
            self._sweep(index, None if location.is_local else touched | set(map(slug_of, self.index)))
        except OSError as error:
            log.warning("Could not delete %s, which the store no longer needs.", error.filename or error)
        return Store.of(location, header, index.values())

    def _renamed(self, header: Mapping[str, Any], index: _Index) -> _Index:
        """No reader needs the replaced entries any more, so the new ones take their names."""
        renamed: _Index = {}
        for name, entry in index.items():
            if isinstance(entry, Entry) and name != (own := f"{slug_of(name)}.json"):
                self.files.write_entry(entry, name := own)
            renamed[name] = entry
        if renamed.keys() != index.keys():
            self._write_header(header, sorted(renamed), None)
        return renamed

    def _placed(self, entry: Entry) -> str:
        """The name of a file that holds this entry. It is written if there is none."""
        if entry == self.stored.get(entry.subject):
            return self._names[entry.subject]
        name = self.files.free_name(entry, self.index)
        if read_entries(self.files.location, [name])[name] != entry:
            self.files.write_entry(entry, name)
        return name

    def _write_header(
        self, fields: Mapping[str, Any], index: list[str], unfinished: str | None, new: bool = False
    ) -> None:
        header = {key: value for key, value in fields.items() if key != "version"}
        header |= {"index": index, "unfinished": unfinished}
        write_header(self.files.location, "store", header, new=new)

    def _sweep(self, index: _Index, slugs: Collection[str] | None) -> None:
        """Delete what the header does not name, of these subjects or of all."""
        folder, current = self.files.location, {slug_of(name): entry for name, entry in index.items()}
        for name in (folder / "index").names():
            # A subject's own file stays: a write of the header that seemed to fail may have named it.
            needed = name in index or name.removesuffix(".json") in current
            if not needed and (slugs is None or slug_of(name) in slugs):
                (folder / "index" / name).remove()
        for slug in (folder / "subjects").names():
            if slug == HEADER or (slugs is not None and slug not in slugs):
                continue
            if slug not in current:
                (folder / "subjects" / slug).remove()
            elif isinstance(entry := current[slug], Entry):
                used = {HEADER, *(session.digest for session in entry.sessions)}
                for name in set((folder / "subjects" / slug).names()) - used:
                    (folder / "subjects" / slug / name).remove()
