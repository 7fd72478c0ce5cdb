"""Windows denies access to a file while a reader, a virus scanner or another rename has it open."""

import errno
import os
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

WINDOWS = os.name == "nt"
_WAITS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 2.0)  # seconds


def retried(action: Callable[[], T]) -> T:
    """Do something to a file. On Windows, try for a few seconds while it is in use."""
    for wait in _WAITS if WINDOWS else ():
        try:
            return action()
        except OSError as error:
            # A folder is "not empty" until the last program has closed a file that was deleted from it.
            if not isinstance(error, PermissionError) and error.errno != errno.ENOTEMPTY:
                raise
            time.sleep(wait)
    return action()
