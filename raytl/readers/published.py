"""Recognising the public data sets by the names of their files."""

from raytl.readers.base import Entry
from raytl.readers.options import ReadOptions


def find(listing: dict[str, str], options: ReadOptions, notes: list[str]) -> list[Entry]:
    return []
