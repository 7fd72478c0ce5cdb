"""How a command and its workers take Ctrl-C and SIGTERM."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

_AGAIN_SECONDS = 0.5


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def stopping_as_on_ctrl_c() -> Iterator[None]:
    """Take SIGTERM, which `ray job stop` and SLURM send, for Ctrl-C, so that a command says what it kept.

    Either signal may reach the workers too. An error that follows is part of the interruption. A finaliser
    or a library may drop the KeyboardInterrupt, so it is raised again for as long as nothing handles it.
    """
    received, over, report = list[int](), threading.Event(), sys.unraisablehook
    repeated = False  # whether the next signal is our own

    def interrupt(number: int, frame: object) -> None:
        nonlocal repeated
        received.append(number)
        ours, repeated = repeated, False
        if not (ours and sys.exception()):
            raise KeyboardInterrupt

    def repeat() -> None:
        nonlocal repeated
        while not over.wait(_AGAIN_SECONDS):
            if received:
                repeated = True
                _thread.interrupt_main(signal.Signals(received[0]))

    def report_others(dropped: Any) -> None:
        if not (received and dropped.exc_type is KeyboardInterrupt):
            report(dropped)

    with ExitStack() as stack:
        if _in_main_thread():
            plain = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            for number in (signal.SIGTERM, *[signal.SIGINT] * plain):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
            stack.enter_context(patch("sys.unraisablehook", report_others))
            (repeater := threading.Thread(target=repeat, daemon=True)).start()
            stack.callback(repeater.join)
            stack.callback(over.set)
        try:
            yield
        except Exception as error:
            if received:
                raise KeyboardInterrupt from error
            raise


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Answer a first signal only at the end. Half started or half ended, Ray crashes or leaves files."""
    numbers = (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ()
    own: dict[int, Any] = {
        number: handler for number in numbers if callable(handler := signal.getsignal(number))
    }
    received = []

    def defer(number: int, frame: Any) -> None:
        received.append(number)
        if len(received) > 1:
            own[number](number, frame)

    try:
        with ExitStack() as stack:
            for number in own:
                stack.callback(signal.signal, number, signal.signal(number, defer))
            if signal.SIGTERM in own:  # `ray.init` would answer it with a silent exit
                stack.enter_context(patch("ray._private.utils.set_sigterm_handler", create=True))
            yield
    finally:
        if len(received) == 1:
            own[received[0]](received[0], None)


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
