"""The command line. Each command's module imports the heavy code only when the command runs."""

import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from raytl import __version__
from raytl.cli.options.groups import GroupedHelp, spread_groups
from raytl.errors import InputError, RaytlError

_COMMANDS = (
    "demo",
    "download",
    "extract",
    "inspect",
    "evaluate",
    "tune",
    "run",
    "report",
    "compare",
    "train",
    "calibrate",
    "predict",
    "score",
    "live",
    "replay",
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"raytl {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Cross-subject EEG emotion recognition: extract features, compare methods, calibrate a new person."""


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        print(
            ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr
        )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return 0 when it is done, 2 for bad input and 1 for anything else."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in _COMMANDS:
        command = getattr(import_module(f"raytl.cli.{name}"), name)
        summary = command.__doc__.partition("\n")[0]  # given whole, or the list of commands cuts it short
        app.command(name, cls=GroupedHelp, short_help=summary)(spread_groups(command))
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows, say, cannot carry every name
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("raytl"), _Stderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        typer.main.get_command(app).main(arguments, prog_name="raytl", obj=arguments)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:
            print("Interrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
            return 1
        return stop.code if isinstance(stop.code, int) else 1
    except Exception as error:
        if os.environ.get("RAYTL_DEBUG"):
            raise
        known = isinstance(error, RaytlError | OSError)
        unexpected = f"{type(error).__name__}: {error}. Set RAYTL_DEBUG=1 to see where it arose."
        print(f"error: {error if known else unexpected}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return 0
