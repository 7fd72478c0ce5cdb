"""Ctrl-C and SIGTERM at the worst moments."""

import signal
import subprocess
import sys
import time
import weakref
from contextlib import suppress

import pytest

from raytl.engine import signals
from raytl.engine.signals import deferring_signals, stopping_as_on_ctrl_c
from tests.engine.machine import ROOT


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM])
def number(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    hook = sys.unraisablehook
    yield request.param
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert sys.unraisablehook is hook


def wait(seconds):
    for _ in range(round(100 * seconds)):
        time.sleep(0.01)


def in_a_finaliser(function, *arguments):
    weakref.finalize(set(), function, *arguments)


@pytest.mark.parametrize(("signalled", "expected"), [(True, KeyboardInterrupt), (False, RuntimeError)])
def test_an_error_that_follows_a_signal_counts_as_the_interruption(number, signalled, expected):
    def work():
        try:
            if signalled:
                signal.raise_signal(number)
        finally:
            raise RuntimeError("A worker was lost.")

    with pytest.raises(expected), stopping_as_on_ctrl_c():
        work()


def test_a_signal_that_meets_a_finaliser_still_stops_the_command(number, monkeypatch):
    def work():
        in_a_finaliser(int, "another error")
        in_a_finaliser(signal.raise_signal, number)
        wait(10)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "unraisablehook", (reported := []).append)
        with pytest.raises(KeyboardInterrupt), stopping_as_on_ctrl_c():
            work()
    assert [dropped.exc_type for dropped in reported] == [ValueError]


def test_an_interrupt_that_a_library_drops_comes_again_but_not_during_the_clean_up(number, monkeypatch):
    def work():
        try:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(number)
            wait(10)
        finally:
            wait(0.2)
            cleaned.append(True)

    monkeypatch.setattr(signals, "_AGAIN_SECONDS", 0.02)
    cleaned = []
    with pytest.raises(KeyboardInterrupt), stopping_as_on_ctrl_c():
        work()
    assert cleaned


@pytest.mark.parametrize("times", [1, 2])
def test_only_a_second_signal_stops_ray_half_way_through_its_start(number, times):
    from ray._private import utils

    def start():
        utils.set_sigterm_handler(lambda *_: pytest.fail("Ray's handler has taken over."))
        for _ in range(times):
            signal.raise_signal(number)
            survived.append(number)

    survived = []
    with pytest.raises(KeyboardInterrupt), stopping_as_on_ctrl_c(), deferring_signals():
        start()
    assert survived == [number]


WORKER = """
import signal, sys, weakref
from raytl.engine.worker import attempt

signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # as Ray does
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})  # as in an embedded Ray
print(attempt(lambda: signal.pthread_sigmask(signal.SIG_BLOCK, []), None).value)
weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
weakref.finalize(set(), int, "another error")
"""


def test_a_worker_takes_sigterm_and_prints_no_traceback_for_it():
    done = subprocess.run(
        [sys.executable, "-c", WORKER], capture_output=True, text=True, cwd=ROOT, check=True
    )
    assert done.stdout.startswith(("set()", "{"))
    assert "SIGTERM" not in done.stdout
    assert "SystemExit" not in done.stderr
    assert "another error" in done.stderr
