"""Running the command line in this process, without Ray."""

import csv
import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from raytl.cli import main

_USE_RAY = {"demo", "extract", "evaluate", "tune", "run", "train"}


class Printed(NamedTuple):
    out: str
    err: str


def raytl(*arguments, status=0):
    """Run a command, check its exit status, and return what it printed."""
    words = [str(argument) for argument in arguments]
    words += ["--workers", "0"] * (words[0] in _USE_RAY and "--workers" not in words)
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        returned = main(words)
    assert returned == status, out.getvalue() + err.getvalue()
    assert "Traceback" not in err.getvalue()
    return Printed(out.getvalue(), err.getvalue())


def refused(*arguments):
    """The one message of a command that ends with exit status 2."""
    message = raytl(*arguments, status=2).err
    assert message.lower().count("error: ") == 1
    return message


def extract_by(pattern):
    """`raytl extract`, for recordings that are named by this pattern."""

    def extract(raw, store, *more, status=0):
        return raytl("extract", raw, "--pattern", pattern, "--out", store, *more, status=status)

    return extract


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def snapshot(folder):
    """The identity of every file under a folder, which changes if the file is written again."""
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }
