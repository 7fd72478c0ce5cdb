"""A progress bar on a terminal, and a few plain lines in a log."""

import logging
import sys
import threading
import time
from typing import Any, ClassVar, Self

log = logging.getLogger(__name__)


class Progress:
    """A progress bar on a terminal, and an occasional line elsewhere. It says how far an interrupt came."""

    _display: ClassVar[Any] = None  # stages that run at the same time share it, since a terminal has one
    _lock = threading.Lock()

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total, self._done = title, total, 0
        self._logged = time.monotonic()
        self._bar: int | None = None

    def __enter__(self) -> Self:
        if self._total and sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
            from rich import progress
            from rich.console import Console

            with self._lock:
                if Progress._display is None:
                    columns = [*progress.Progress.get_default_columns(), progress.MofNCompleteColumn()]
                    Progress._display = progress.Progress(
                        *columns, console=Console(stderr=True), redirect_stdout=False
                    )
                    self._display.start()
                self._bar = self._display.add_task(self._title, total=self._total)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        if self._bar is not None:
            with self._lock:
                self._display.stop_task(self._bar)
                if all(task.stop_time is not None for task in self._display.tasks):
                    self._display.stop()
                    Progress._display = None
        if kind and issubclass(kind, KeyboardInterrupt):
            log.info("%s: stopped after %d of %d.", self._title, self._done, self._total)

    def advance(self) -> None:
        self._done += 1
        if self._bar is not None:
            self._display.advance(self._bar)
        elif self._done in (1, self._total) or time.monotonic() - self._logged > 5:
            log.info("%s: %d of %d", self._title, self._done, self._total)
            self._logged = time.monotonic()
