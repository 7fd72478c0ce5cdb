import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal as sp

from raytl.errors import InputError
from raytl.features import FeatureStream, Recipe
from tests.signals import features_of, noise


def literal(signal, sfreq, recipe):
    n, hop = round(recipe.window * sfreq), round((recipe.step or recipe.window) * sfreq)
    frequencies, _, density = sp.spectrogram(signal, sfreq, "hann", n, n - hop, detrend="constant")
    bands = [
        density[:, (frequencies > lo - 1e-6) & (frequencies < hi + 1e-6)] for lo, hi in recipe.bands.values()
    ]
    if recipe.feature == "psd":
        values = [band.mean(axis=1) for band in bands]
    else:
        values = [0.5 * np.log(2 * np.pi * np.e * band.sum(axis=1) * sfreq / n) for band in bands]
    return np.stack(values, axis=2).transpose(1, 0, 2).reshape(density.shape[2], -1)


@pytest.mark.parametrize("feature", ["de", "psd"])
@pytest.mark.parametrize(
    ("sfreq", "window", "step"),
    [(200, 1, None), (125, 1, 0.2), (100, 2, 0.5), (500, 0.5, None), (128, 12, 4), (1000, 1, 2)],
)
def test_features_equal_scipy(feature, sfreq, window, step):
    recipe = Recipe(feature=feature, window=window, step=step)
    signal = noise(250 if sfreq == 1000 else 30, sfreq) + 40
    np.testing.assert_allclose(
        features_of(signal, sfreq, recipe), literal(signal, sfreq, recipe), rtol=2e-4, atol=1e-4
    )


def test_a_large_offset_costs_no_accuracy():
    signal = (noise() + 30_000).astype(np.float32)
    np.testing.assert_allclose(features_of(signal), literal(signal.astype(float), 128, Recipe()), atol=1e-3)


@pytest.mark.parametrize("sfreq", [128, 200, 250.3, 512, 2048])
def test_de_of_tones_is_the_same_at_any_rate(sfreq):
    time = np.arange(round(4 * sfreq)) / sfreq
    tones = sum(amplitude * np.sin(2 * np.pi * hz * time) for hz, amplitude in [(2, 9), (10, 20), (40, 3)])
    expected = 0.5 * np.log(2 * np.pi * np.e * np.array([9, 20, 3]) ** 2 / 2)
    np.testing.assert_allclose(features_of(tones[None], sfreq)[1, [0, 2, 4]], expected, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings", [{}, {"step": 0.3}, {"step": 2.5}, {"bandpass": (1, 45), "notch": 50, "step": 0.5}]
)
def test_any_chunks_give_the_same_windows(settings, seed):
    recipe, signal = Recipe(**settings), noise(20)
    signal[1, 640:900] = 7
    signal[2, 1300] = np.nan
    whole = FeatureStream(recipe, 128, 4)
    times, X = whole.push(signal)
    stream, buffer, parts = FeatureStream(recipe, 128, 4), np.empty_like(signal), []
    cuts = np.sort([0, 1, 1, *np.random.default_rng(seed).integers(0, signal.shape[1], 40)])
    for chunk in np.split(signal, cuts, axis=1):
        buffer[:, : chunk.shape[1]] = chunk  # an amplifier's driver reuses its buffer
        parts.append(stream.push(buffer[:, : chunk.shape[1]]))
    np.testing.assert_array_equal(np.concatenate([part[0] for part in parts]), times)
    np.testing.assert_allclose(np.concatenate([part[1] for part in parts]), X, atol=1e-4)
    assert stream.n_dropped == whole.n_dropped > 0
    assert times[-1] > 17


def test_flat_and_broken_windows_are_dropped_and_blamed():
    signal = noise(8)
    signal[0, 128:256] = 4200
    signal[1, 256 + 60 : 384] = 0
    signal[1, 512 + 30 : 512 + 100] = 1
    signal[3, 700] = np.inf
    signal[2, 800:820] = 5  # a brief clip is no flat window
    stream = FeatureStream(Recipe(), 128, 4)
    assert stream.push(signal)[0].tolist() == [0, 3, 6, 7]
    assert stream.faults.tolist() == [1, 2, 0, 1]


def test_filters_equal_scipy_and_restart_forgets():
    recipe, signal = Recipe(bandpass=(1, 45), notch=50), noise(10) + 800
    sos = np.vstack(
        [sp.butter(4, (1, 45), "bandpass", fs=128, output="sos"), np.hstack(sp.iirnotch(50, 30, 128))]
    )
    expected = literal(sp.sosfilt(sos, signal - signal[:, :1]), 128, Recipe())
    stream = FeatureStream(recipe, 128, 4)
    stream.push(noise(1.5, seed=1))
    stream.restart(60)
    times, X = stream.push(signal)
    np.testing.assert_allclose(X, expected, atol=1e-3)
    assert times[0] == 60


def test_integer_samples_do_not_overflow():
    signal = (noise() * 200).clip(-32000, 32000).astype(np.int16)
    np.testing.assert_allclose(features_of(signal), features_of(signal.astype(float)), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 0}, "window must be"),
        ({"step": float("nan")}, "finite"),
        ({"window": 0.25}, "none falls in band delta"),
        ({"bands": {}}, "at least one band"),
        ({"bands": {"alpha": (13, 8)}}, "band alpha must rise"),
        ({"bandpass": (0, 40)}, "bandpass must rise"),
        ({"notch": -50}, "notch must be"),
    ],
)
def test_a_bad_recipe_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        Recipe(**settings)


def test_a_misfit_is_refused():
    with pytest.raises(InputError, match=r"Nyquist frequency at 32 Hz.*gamma"):
        FeatureStream(Recipe(), 64, 4)
    with pytest.raises(InputError, match="notch"):
        FeatureStream(Recipe(notch=60), 100, 4)
    with pytest.raises(InputError, match="4 channels"):
        FeatureStream(Recipe(), 128, 4).push(noise().T)
