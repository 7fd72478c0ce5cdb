"""The errors that raytl reports as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class RaytlError(Exception):
    """A failure with a known cause. The command line exits with status 1."""


class InputError(RaytlError, ValueError):
    """Bad input. The message names the file or parameter, the cause and the fix. Exit status 2."""


class TrainingError(RaytlError):
    """Training broke down, as when a loss turns non-finite. It costs one fold, not the run."""


def unknown(what: str, given: object, allowed: Iterable[object]) -> InputError:
    """Build the error for a name that is not among `allowed`, with the nearest one as a suggestion."""
    names = [str(name) for name in allowed]
    lowered = {name.lower(): name for name in names}
    near = get_close_matches(str(given).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from: {listed}.")
