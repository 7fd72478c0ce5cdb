"""References and asymmetries, against their definitions."""

import numpy as np
import pytest

from raytl.common.windows import Windows, matrices
from raytl.errors import InputError
from raytl.features import FeatureStream, Recipe
from raytl.features.columns import Columns
from raytl.features.quality.imputer import ChannelImputer
from raytl.features.quality.measures import SIZE
from raytl.features.stream import MeasuringStream
from raytl.readers.datasets import deap, seed

NAMES, RATE = ["Fp1", "Fp2", "F3", "F4", "P3", "P4", "Cz"], 128


@pytest.fixture
def x():
    rng = np.random.default_rng(0)
    return (
        10 * rng.normal(size=(8, 10 * RATE)) + 20 * rng.normal(size=10 * RATE) + 100 * rng.normal(size=(8, 1))
    )


def measured(signal, n_chunks=1, names=NAMES, **recipe):
    stream = MeasuringStream(
        Recipe(samples=True, **recipe), RATE, len(names), covariances=True, channels=names
    )
    return Windows.join([stream.measure(part)[0] for part in np.array_split(signal, n_chunks, axis=1)]).arrays


def assert_alike(found, expected):
    for name in ("features", "covariances", "signal"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3, atol=2e-3, err_msg=name)


@pytest.mark.parametrize("more", [{}, {"bandpass": (1, 50), "step": 0.5}, {"window": 9.0}])
@pytest.mark.parametrize(("reference", "rows"), [("average", range(7)), ("m1", [7]), ("F3, M1", [2, 7])])
def test_a_reference_equals_subtracting_it_first_and_leaves_the_quality_alone(x, reference, rows, more):
    found = measured(x[:7] if reference == "average" else x, 23, reference=reference, **more)
    assert_alike(found, measured(x[:7] - x[rows].mean(axis=0), **more))
    np.testing.assert_allclose(found["quality"], measured(x[:7], **more)["quality"], rtol=1e-3)


@pytest.mark.parametrize("more", [{}, {"notch": 50}])
@pytest.mark.parametrize("value", [0.0, np.nan, 1e30])
def test_a_dead_channel_stays_out_of_the_average_and_keeps_its_fault(x, value, more):
    x[6] = value
    found, others = measured(x[:7], 9, reference="average", **more), NAMES[:6]
    found |= {"features": found["features"][:, :30], "signal": found["signal"][:, :6]}
    expected = measured(x[:6] - x[:6].mean(axis=0), names=others, **more)
    found["covariances"] = matrices(found["covariances"])[..., :6, :6]
    assert_alike(found, expected | {"covariances": matrices(expected["covariances"])})
    assert (found["quality"][..., SIZE] > 0).tolist() == [[True] * 6 + [False]] * 10


def test_under_an_average_an_imputed_covariance_keeps_its_rank_and_ignores_the_lost_channel(x):
    clean = Windows.of(measured(x[:7], reference="average")).only("features", "covariances")
    imputer, lost = ChannelImputer.of(clean, False, average=True), np.tile(np.arange(7) == 2, (10, 1))
    x[2] *= 5
    filled = [imputer.fill(w, lost) for w in (clean, Windows.of(measured(x[:7], reference="average")))]
    one, other = (matrices(windows.arrays["covariances"])[:, 3] for windows in filled)
    np.testing.assert_allclose(one, other, atol=0.01)
    values = np.linalg.eigvalsh(one)
    assert abs(values[:, 0]).max() < 1e-3 < 1 < values[:, 1].min()


def test_several_features_follow_their_definitions(x):
    de, psd = (measured(x[:7], feature=name)["features"].reshape(10, 7, 5) for name in ("de", "psd"))
    left, right, front, back = de[:, [0, 2, 4]], de[:, [1, 3, 5]], de[:, [2, 3]], de[:, [4, 5]]
    recipe = Recipe(feature="DCAU, rasm,dasm,psd,de")
    expected = np.concatenate([de, psd, left - right, left / right, front - back], axis=1).reshape(10, -1)
    np.testing.assert_allclose(measured(x[:7], feature=recipe.feature)["features"], expected, rtol=1e-4)
    names = Columns.of(recipe, NAMES).names(NAMES, list(recipe.bands))
    assert names[2::35] == ["de:Fp1_alpha", "psd:Fp1_alpha", "dasm:Fp1-Fp2_alpha", "dcau:F4-P4_alpha"]


@pytest.mark.parametrize(("channels", "counts"), [(seed.CHANNELS, [27, 23]), (deap.CHANNELS[:32], [14, 11])])
def test_the_caps_of_seed_and_deap_have_the_pairs_of_the_literature(channels, counts):
    kinds = Columns.of(Recipe(feature="dasm,dcau"), channels).kinds
    assert [kinds.count("dasm"), kinds.count("dcau")] == counts


@pytest.mark.parametrize(
    ("recipe", "channels", "said"),
    [
        ({"feature": "dasm"}, None, "channels must be"),
        ({"feature": "dasm"}, ["E1", "E2"], "needs a pair"),
        ({"reference": "Cz"}, ["Cz", "Pz"], "its own reference"),
    ],
)
def test_what_cannot_be_computed_is_refused(recipe, channels, said):
    with pytest.raises(InputError, match=said):
        FeatureStream(Recipe(**recipe), RATE, 2, channels=channels)
