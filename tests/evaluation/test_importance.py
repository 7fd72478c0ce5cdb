import numpy as np
import pytest

import raytl
from raytl.common.dataset import Layout
from raytl.common.windows import Windows, matrices, triangles
from raytl.evaluation.importance import Part, shuffled
from raytl.features.recipe import Recipe
from tests.commands import raytl as command
from tests.commands import read_csv
from tests.stores import CHANNELS, simulate_subjects, with_arrays, write_store

LAYOUT = Layout(CHANNELS, list(Recipe().bands), [f"f{i}" for i in range(20)], True, False)
DONORS = np.array([1, 2, 0])


@pytest.fixture
def windows():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(4, 4)) @ rng.normal(size=(3, 4, 128))
    covariances = np.stack([triangles(signal @ signal.swapaxes(1, 2))] * 5, axis=1)
    return Windows.of({"features": rng.normal(size=(3, 20)), "covariances": covariances, "signal": signal})


def test_a_shuffled_channel_relates_to_the_others_as_it_did_in_the_donor(windows):
    def regression(C):
        weights = np.linalg.solve(C[1:, 1:], C[0, 1:])
        return [*weights, C[0, 0] - weights @ C[0, 1:]]

    found = shuffled(windows, Part("channel", "TP9", 0), DONORS, LAYOUT, Recipe())
    before, after = (matrices(each.arrays["covariances"][:, 0]) for each in (windows, found))
    np.testing.assert_array_equal(after[:, 1:, 1:], before[:, 1:, 1:])
    np.testing.assert_allclose([*map(regression, after)], [*map(regression, before[DONORS])], rtol=0.01)
    np.testing.assert_array_equal(found.arrays["signal"][:, 0], windows.arrays["signal"][DONORS, 0])


def test_a_shuffled_band_leaves_the_rest_of_the_spectrum(windows):
    found = shuffled(windows, Part("band", "alpha", 2), DONORS, LAYOUT, Recipe())
    before, after = (np.fft.rfft(each.arrays["signal"]) for each in (windows, found))
    assert np.flatnonzero(abs(after - before).max(axis=(0, 1)) > 1e-6).tolist() == list(range(8, 14))
    assert np.flatnonzero((found.X != windows.X).any(axis=0)).tolist() == [2, 7, 12, 17]


def test_only_the_band_and_the_channel_that_tell_the_class_are_found(tmp_path):
    rng, people = np.random.default_rng(0), []
    for person in simulate_subjects(8, labels=("a", "b")):
        X = rng.normal(size=person.X.shape).astype(np.float32)
        X[:, 7] += 2 * (np.arange(len(X)) // 20 % 2)  # alpha at AF7
        people.append(with_arrays(person, features=X))
    store, run = write_store(tmp_path / "store", people).files.location.url, tmp_path / "run"
    assert raytl.evaluate(store, methods="pooled", out=run, workers=0).importance.empty
    command("evaluate", store, "--out", run, "--method", "pooled", "--importance", "--permutations", 99)
    result = raytl.open_run(run)
    found = result.importance.query("significant")
    assert found["name"].tolist() == ["alpha", "AF7"]
    assert found["importance"].tolist() == pytest.approx(
        [result.summary["accuracy"].item() - 0.5] * 2, abs=0.04
    )
    assert len(read_csv(run / "importance.csv")) == 9
    assert "1 of 4 channels significant" in (run / "figures/importance-pooled.svg").read_text()
    assert (run / "figures/scalp.svg").read_text().count(">n.s.<") == 4
    assert result.summary["p_permutation"].item() == result.tests["p_permutation"].item() == 0.01
