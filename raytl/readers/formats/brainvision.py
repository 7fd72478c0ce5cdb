"""What MNE does not take from a BrainVision header: some units, repeated names and renamed files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from raytl.readers.channels import distinct
from raytl.readers.text.decoding import decode

_CHANNEL = re.compile(r"^Ch([0-9]+)\s*=([^,\n]*)(.*)", re.IGNORECASE | re.MULTILINE)
_FILE = re.compile(r"^((?:Data|Marker)File=)(.+)", re.IGNORECASE | re.MULTILINE)
_CONVERTED = {"V": 1.0, "mV": 1e-3, "\xb5V": 1e-6, "uV": 1e-6, "nV": 1e-9}  # by MNE


def _parts(path: str) -> tuple[str, str, str]:
    """The header before its list of channels, that list, and the rest."""
    with open(path, "rb") as file:
        text = decode(file.read(2**22)).replace("\r", "")
    found = re.search(r"(?is)\[Channel Infos\].*?(?=\n\[|$)", text)
    return (text[: found.start()], found[0], text[found.end() :]) if found else (text, "", "")


def units(path: str) -> dict[int, tuple[str, float]]:
    """By position: each channel's unit, and the factor that MNE applies to it."""
    found = {}
    for number, _, rest in _CHANNEL.findall(_parts(path)[1]):
        unit = [*rest.strip().split(","), "", "", ""][3].replace("\xc2", "") or "uV"
        found[int(number) - 1] = (unit, _CONVERTED.get(unit, 1.0))
    return found


def renamed(path: str) -> dict[str, str]:
    """Each file that the header names, and its name today, where all were renamed together."""
    stem, found = os.path.splitext(path)[0], {}
    for _, name in _FILE.findall(_parts(path)[0]):
        today = stem + os.path.splitext(name.strip())[1]
        if os.path.isfile(today) and os.path.basename(today) != name.strip():
            found[name.strip()] = os.path.basename(today)
    return found


@contextmanager
def readable(path: str) -> Iterator[str]:
    """The header or, if it names two channels alike or its files were renamed, a corrected copy."""
    (before, channels, after), moved = _parts(path), renamed(path)
    given = [name for _, name, _ in _CHANNEL.findall(channels)]
    if len(set(filter(None, given))) < len(list(filter(None, given))):
        names = iter(distinct(given))
        channels = _CHANNEL.sub(lambda line: f"Ch{line[1]}={next(names)}{line[3]}", channels)
    elif not moved:
        yield path
        return
    before = re.sub(r"(?im)^Codepage=.*\n", "", before)
    before = re.sub(r"(?i)\[Common Infos\]", r"\g<0>\nCodepage=UTF-8", before)
    home = os.path.dirname(path)
    before = _FILE.sub(lambda line: line[1] + os.path.join(home, moved.get(line[2].strip(), line[2])), before)
    with TemporaryDirectory(prefix="raytl-") as folder:
        with open(copy := os.path.join(folder, os.path.basename(path)), "w", encoding="utf-8") as file:
            file.write(f"{before}{channels}{after}\n")
        yield copy
