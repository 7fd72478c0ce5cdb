"""Causal filters, whose state carries over from one chunk of samples to the next."""

from abc import ABC, abstractmethod
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from raytl.features.recipe import LARGEST_SAMPLE, Recipe

_ORDER = 4
_NOTCH_QUALITY = 30.0
_STRIDE = 64  # samples that a bank filters with one matrix product
_BLOCK = 2**15  # samples that are worked on together, so that they stay in the processor's cache


def butterworth(order: int, low: float, high: float, sfreq: float) -> np.ndarray:
    """A band-pass as second-order sections. An edge at 0 Hz or at the Nyquist frequency is left open."""
    return _designed(order, low, high, sfreq).copy()


@lru_cache(maxsize=256)  # each trial asks for the same filters
def _designed(order: int, low: float, high: float, sfreq: float) -> np.ndarray:
    if low > 0 and high < sfreq / 2:
        return signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
    if high < sfreq / 2:
        return signal.butter(order, high, "lowpass", fs=sfreq, output="sos")
    if low > 0:
        return signal.butter(order, low, "highpass", fs=sfreq, output="sos")
    return np.array([[1.0, 0, 0, 1, 0, 0]])


def recipe_sections(recipe: Recipe, sfreq: float) -> np.ndarray:
    """A recipe's band-pass and notch, of which it must have one."""
    sections = []
    if recipe.bandpass:
        sections.append(butterworth(_ORDER, *recipe.bandpass, sfreq))
    if recipe.notch:
        sections.append(signal.tf2sos(*signal.iirnotch(recipe.notch, _NOTCH_QUALITY, fs=sfreq)))
    return np.concatenate(sections)


def held(samples: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Hold the last good value over any that is not finite or is huge, which would stay in a filter's state.

    `last`, (n_channels, 1), is the value before these samples, and is brought up to date.
    """
    finite = np.abs(samples) < LARGEST_SAMPLE
    if not finite.all():
        latest = np.maximum.accumulate(finite * np.arange(1, samples.shape[1] + 1), axis=1)
        samples = np.take_along_axis(np.hstack([last, samples]), latest, axis=1)
    last[:] = samples[:, -1:]
    return samples


class CausalFilter:
    """Applies second-order sections. It starts as if the first sample had always been there."""

    def __init__(self, sections: np.ndarray, n_channels: int) -> None:
        self._sos, self._at_rest = sections, signal.sosfilt_zi(sections)
        self._last = np.zeros((n_channels, 1))
        self._state: np.ndarray | None = None

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._last[:] = 0
        self._state = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Filter (n_channels, k) samples, k >= 1."""
        samples = held(samples, self._last)
        if self._state is None:
            self._state = self._at_rest[:, None, :] * samples[None, :, :1]
        filtered, self._state = signal.sosfilt(self._sos, samples, zi=self._state)
        return filtered.astype(np.float32)


class FilterBank:
    """Several filters of one signal, less its first sample. They start at rest.

    A stride of samples and the state before it determine its output and the state after it linearly,
    so matrix products do the work of `sosfilt`. The state is kept in double precision, so no error builds up.
    """

    def __init__(self, filters: list[np.ndarray], n_channels: int) -> None:
        idle = np.tile([1.0, 0, 0, 1, 0, 0], (max(map(len, filters)), 1))
        self._filters = np.array([np.concatenate([sections, idle[len(sections) :]]) for sections in filters])
        self._n_states = 2 * len(idle)
        self._last, self._first = np.zeros((2, n_channels, 1))
        self._state: np.ndarray | None = None  # (n_filters, n_channels, n_states)

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._last[:] = 0
        self._state = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Filter (n_channels, k) samples, k >= 1, into (n_filters, n_channels, k) float32."""
        samples, (n_channels, k) = held(samples, self._last), samples.shape
        if (state := self._state) is None:
            state, self._first[:] = np.zeros((len(self._filters), n_channels, self._n_states)), samples[:, :1]
        out, whole = np.empty((len(self._filters), n_channels, k), np.float32), k - k % _STRIDE
        cuts = sorted({*range(0, whole, _STRIDE * max(1, _BLOCK // (_STRIDE * n_channels))), whole, k})
        for start, stop in pairwise(cuts):
            shape = n_channels, -1, min(_STRIDE, stop - start)
            strides = np.subtract(
                samples[:, start:stop].reshape(shape).swapaxes(0, 1), self._first, order="C"
            )
            state = self._filter(
                strides, state, out[..., start:stop].reshape(len(out), *shape).swapaxes(1, 2)
            )
        self._state = state
        return out

    def _filter(self, strides: np.ndarray, state: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write each filter's output for (n, n_channels, length) samples to `out`. Return the next state."""
        (n_filters, n_channels, n_states), length = state.shape, strides.shape[2]
        to_output, to_state, decay = _maps(self._filters.tobytes(), n_filters, length)
        rows, reach = strides.reshape(-1, length), n_channels
        added = (rows @ to_state).reshape(len(rows), n_filters, n_states).swapaxes(0, 1)
        states = np.concatenate([state, added], axis=1)  # stride by stride
        while reach < states.shape[1]:  # each round doubles how far back a state takes its past from
            states[:, reach:] += states[:, :-reach] @ decay
            decay, reach = decay @ decay, 2 * reach
        given = np.empty((len(rows), length + n_states), np.float32)
        given[:, :length] = rows
        for before, matrix, output in zip(states, to_output, out, strict=True):
            given[:, length:] = before[:-n_channels]
            output[:] = (given @ matrix).reshape(strides.shape)
        return states[:, -n_channels:]


@lru_cache(maxsize=256)  # each trial has a bank of its own
def _maps(filters: bytes, n_filters: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices from samples and state to the output, and from each of the two to the next state."""
    bank = np.frombuffer(filters).reshape(n_filters, -1, 6).copy()
    units = np.eye(length + 2 * bank.shape[1])
    before = units[:, length:].reshape(len(units), -1, 2).swapaxes(0, 1)
    answers = [signal.sosfilt(sections, units[:, :length], zi=before) for sections in bank]
    after = np.array([state.swapaxes(0, 1).reshape(len(units), -1) for _, state in answers])
    to_output = np.array([output for output, _ in answers], np.float32)
    return to_output, np.hstack(list(after[:, :length])), after[:, length:]


class FilteredWindows(ABC):
    """Filters a signal with a bank, keeps what the next windows need of it, and computes an array of each."""

    shape: tuple[int, int]  # of one window's array

    def __init__(self, filters: list[np.ndarray], length: int, n_channels: int) -> None:
        self._bank = FilterBank(filters, n_channels)
        self._length, self._shape = length, (len(filters), n_channels)
        self.restart()

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._kept = np.empty((*self._shape, 0), np.float32)
        self._waiting: list[np.ndarray] = []  # small chunks, which are cheaper to filter together
        self._bank.restart()

    def push(self, samples: np.ndarray, starts: range, rest: int) -> np.ndarray:
        """Take (n_channels, k >= 1) samples, and return the array of each window.

        `starts` places the windows, and `rest` the first sample to keep. Both count from the kept samples.
        """
        if not starts and not rest:
            self._waiting.append(samples.copy())
            return np.empty((0, *self.shape), np.float32)
        if self._waiting:
            samples, self._waiting = np.concatenate([*self._waiting, samples], axis=1), []
        bands = self._bank.push(samples)
        if self._kept.size:
            bands = np.concatenate([self._kept, bands], axis=2)
        self._kept = bands[..., rest:].copy()
        if not starts:
            return np.empty((0, *self.shape), np.float32)
        windows = sliding_window_view(bands, self._length, axis=2)[
            :, :, starts.start : starts.stop : starts.step
        ]
        return self._values(windows.transpose(2, 0, 1, 3))

    @abstractmethod
    def _values(self, windows: np.ndarray) -> np.ndarray:
        """The values, (n, *shape), of windows of shape (n, n_filters, n_channels, length)."""
