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
_BLOCK = 2**14  # samples that are worked on together, so that they stay in the processor's cache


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
        self._filters = [np.concatenate([sections, idle[len(sections) :]]) for sections in filters]
        self._n_states = 2 * len(idle)
        self._maps: dict[int, tuple[np.ndarray, np.ndarray]] = {}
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
            strides = (samples[:, start:stop] - self._first).reshape(
                n_channels, -1, min(_STRIDE, stop - start)
            )
            out[..., start:stop], state = self._filter(strides, state)
        self._state = state
        return out

    def _filter(self, strides: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output for (n_channels, n, length) samples, and the state after them."""
        (n_channels, n, length), n_filters = strides.shape, len(state)
        to_output, to_state = self._map(length)
        states = np.empty((n_filters, (n + 1) * n_channels, state.shape[2]))  # stride by stride
        states[:, :n_channels] = state
        states[:, n_channels:] = strides.swapaxes(0, 1).reshape(-1, length) @ to_state[:, :length]
        decay, reach = to_state[:, length:], n_channels
        while reach < states.shape[1]:  # each round doubles how far back a state takes its past from
            states[:, reach:] += states[:, :-reach] @ decay
            decay, reach = decay @ decay, 2 * reach
        given = np.empty((n_filters, n_channels, n, to_output.shape[1]), np.float32)
        given[..., :length] = strides
        given[..., length:] = states[:, :-n_channels].reshape(n_filters, n, n_channels, -1).swapaxes(1, 2)
        output = given.reshape(n_filters, n_channels * n, -1) @ to_output
        return output.reshape(n_filters, n_channels, -1), states[:, -n_channels:]

    def _map(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """What each sample, and then each entry of the state, adds to the output and to the next state."""
        if length not in self._maps:
            units = np.eye(length + self._n_states)
            before = units[:, length:].reshape(len(units), -1, 2).swapaxes(0, 1)
            answers = [signal.sosfilt(sections, units[:, :length], zi=before) for sections in self._filters]
            after = [state.swapaxes(0, 1).reshape(len(units), -1) for _, state in answers]
            self._maps[length] = np.array([output for output, _ in answers], np.float32), np.array(after)
        return self._maps[length]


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
