"""What else is known of a trial, such as its ratings and its clip. A study can make labels from it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from raytl.readers.base import Metadata
from raytl.readers.text.decoding import clean, plain_name
from raytl.readers.text.numbers import parse
from raytl.readers.text.sheets import Row, Sheet, name_in, spellings

_MISSING = ("", "n/a", "na", "#n/a", "#div/0!", "#value!", "#ref!", "nan", "nat", "<na>", "null")


def metadata_of(values: Iterable[tuple[Any, Any]], decimal: str | None = None) -> Metadata:
    """Named values as numbers or else as text, without those that are missing."""
    found = ((clean(str(name)), _value(value, decimal)) for name, value in values)
    return tuple((name, value) for name, value in found if name and value is not None)


def _value(value: Any, decimal: str | None) -> str | float | None:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(str(value)) if math.isfinite(value) else None  # a float32 keeps its shortest spelling
    if value is None or (text := plain_name(str(value))).lower() in _MISSING:
        return None
    # A rating has no thousands, so a lone comma is a decimal mark. A long number is rather a code.
    mark = decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
    number = None if re.search("_|^[0-9]{16}", text) else parse(unicodedata.normalize("NFKC", text), mark)
    return number if number is not None and math.isfinite(number) else text


def in_rows(names: Sequence[str], rows: Sequence[Sequence[str]], decimal: str | None) -> list[Metadata]:
    """The metadata of rows that have a cell for each name. Words that differ only in letter case are one."""
    found: list[Metadata] = [()] * len(rows)
    for name, cells in zip(names, zip(*rows, strict=True), strict=False):
        if not re.fullmatch(r"unnamed: [0-9]+", name.lower()):  # a saved index
            values = {cell: metadata_of([(name, usual)], decimal) for cell, usual in spellings(cells).items()}
            found = [known + values[cell] for known, cell in zip(found, cells, strict=True)]
    return found


def in_sheet(
    sheet: Sheet, rows: Sequence[Row], columns: Sequence[int], decimal: str | None
) -> list[Metadata]:
    """The metadata that these columns give each row. A name that stands twice gets a number."""
    names, counts = [], Counter[str]()
    for index in columns:
        counts[name := sheet.keys[index]] += 1
        names.append(sheet.columns[index] + f" #{counts[name]}" * (bool(name) and counts[name] > 1))
    return in_rows(names, [[name_in(cells, index) for index in columns] for _, cells in rows], decimal)


def combined(general: Metadata, particular: Metadata) -> Metadata:
    """Both together. Where they share a name, the particular value counts."""
    return tuple((dict(general) | dict(particular)).items())
