import numpy as np
import pytest
from pyriemann.estimation import Covariances
from scipy import signal

from raytl.extraction import extract_arrays
from raytl.features import FeatureStream, Recipe

SIGNAL = 800 + 20 * np.random.default_rng(0).normal(size=(3, 1500))
CASES = [
    (Recipe(), [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]),
    (Recipe(bands={"a": (12, 14), "b": (20, 22)}, window=2, step=0.5), [(12, 14), (20, 22)]),
    (Recipe(bands={"a": (8, 13)}, window=0.5, step=1.5), [(8, 13)]),
]


def rows_of(recipe, chunks):
    stream = FeatureStream(recipe, 128, 3, covariances=True)
    return tuple(map(np.concatenate, zip(*map(stream.push, chunks), strict=True)))


@pytest.mark.parametrize(("recipe", "edges"), CASES)
def test_covariances_are_pyriemanns_of_scipys_filter_and_leave_the_features_alone(recipe, edges):
    times, rows = rows_of(recipe, [SIGNAL])
    features = FeatureStream(recipe, 128, 3).push(SIGNAL)[1]
    np.testing.assert_array_equal(rows[:, : features.shape[1]], features)
    ours = rows[:, features.shape[1] :].reshape(len(rows), len(edges), 6)
    for band, edge in enumerate(edges):
        sections = signal.butter(3, edge, "bandpass", fs=128, output="sos")
        filtered = signal.sosfilt(sections, SIGNAL - SIGNAL[:, :1])
        windows = np.array([filtered[:, round(128 * t) : round(128 * (t + recipe.window))] for t in times])
        expected = Covariances("scm").transform(windows)[:, *np.triu_indices(3)]
        np.testing.assert_allclose(ours[:, band], expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("recipe", [*(recipe for recipe, _ in CASES), Recipe(notch=50, step=0.25)])
@pytest.mark.parametrize("n_cuts", [3, 200])
def test_chunks_of_any_size_give_the_covariances_of_the_whole(recipe, n_cuts):
    cuts = np.sort(np.random.default_rng(n_cuts).integers(1500, size=n_cuts))
    whole, chunked = rows_of(recipe, [SIGNAL]), rows_of(recipe, np.split(SIGNAL, cuts, axis=1))
    np.testing.assert_array_equal(chunked[0], whole[0])
    np.testing.assert_allclose(chunked[1], whole[1], rtol=1e-4, atol=1e-4)


def test_neither_a_gap_nor_a_missing_sample_reaches_later_windows():
    stream = FeatureStream(Recipe(), 128, 3, covariances=True)
    stream.push(1e4 * SIGNAL[:, :200])
    stream.restart()
    np.testing.assert_array_equal(stream.push(SIGNAL)[1], rows_of(Recipe(), [SIGNAL])[1])
    holed = SIGNAL.copy()
    holed[1, 130] = np.nan
    times, rows = rows_of(Recipe(), [holed])
    assert 1 not in times
    np.testing.assert_allclose(rows[-4:], rows_of(Recipe(), [SIGNAL])[1][-4:], rtol=1e-3, atol=1e-3)


def test_some_bands_of_a_recipe_keep_their_filters():
    signal = np.random.default_rng(0).normal(size=(3, 512)).astype(np.float32)
    some = Recipe(**Recipe().with_bands(["theta", "beta"]).model_dump(mode="json"))
    whole, part = (
        extract_arrays(signal, sfreq=128, recipe=recipe, covariances=True)[0].arrays["covariances"]
        for recipe in (Recipe(), some)
    )
    np.testing.assert_allclose(part, whole[:, [1, 3]], rtol=1e-4, atol=1e-7)
