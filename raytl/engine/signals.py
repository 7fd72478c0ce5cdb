"""How a command and its workers take Ctrl-C and SIGTERM."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

_AGAIN_SECONDS = 0.02


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def stopping_as_on_ctrl_c() -> Iterator[None]:
    """Take SIGTERM, which `ray job stop` and SLURM send, for Ctrl-C, so that a command says what it kept.

    Either signal may reach the workers too. An error that follows is part of the interruption.
    """
    received, report = [], sys.unraisablehook

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def interrupt_again(dropped: Any) -> None:
        """Python drops an exception that arises in a finaliser, and the command would go on."""
        if not (received and dropped.exc_type is KeyboardInterrupt):
            return report(dropped)
        timer = threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main, received[-1:])
        stack.callback(timer.cancel)
        timer.start()

    with ExitStack() as stack:
        if _in_main_thread():
            plain = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            for number in (signal.SIGTERM, *[signal.SIGINT] * plain):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
            stack.enter_context(patch("sys.unraisablehook", interrupt_again))
        try:
            yield
        except Exception as error:
            if received:
                raise KeyboardInterrupt from error
            raise


@contextmanager
def keeping_sigterm_handler() -> Iterator[None]:
    """`ray.init` would replace the program's own answer to SIGTERM with a silent exit."""
    with ExitStack() as stack:
        if callable(own := signal.getsignal(signal.SIGTERM)) and _in_main_thread():
            stack.enter_context(patch("ray._private.utils.set_sigterm_handler", create=True))
            stack.callback(signal.signal, signal.SIGTERM, own)  # Ray's C++ sets a handler too
        yield


@contextmanager
def children_without_sigterm() -> Iterator[None]:
    """Block SIGTERM in the processes that start now, as Ray blocks Ctrl-C in them.

    A scheduler signals all of a job's processes. If the raylet ends first, Ray ends the command in silence.
    """
    with ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def end_quietly_on_sigterm() -> None:
    """In a worker. There SIGTERM raises SystemExit, which prints a traceback if it meets a finaliser."""
    if sys.platform != "win32":  # or a method could not end the processes that it starts
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    sys.unraisablehook = _report_all_but_exits


def _report_all_but_exits(dropped: Any) -> None:
    if dropped.exc_type is not SystemExit:  # Ray kills a worker that outlives its SIGTERM
        sys.__unraisablehook__(dropped)
