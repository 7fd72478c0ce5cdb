import numpy as np
import pytest
from scipy import signal as sp

from benchmarks import quality_spoilers as spoil
from raytl.features import FeatureStream, Recipe
from raytl.features.quality.faults import Fault, describe
from raytl.features.quality.limits import Limits
from raytl.features.quality.measures import CLIPPED, FAST, HUM, SIZE, SWING
from raytl.features.quality.outliers import OutlierDetector
from raytl.features.quality.tally import Tally, subject_quality, telling_class
from raytl.features.stream import MeasuringStream
from raytl.simulate import simulate_recordings

NAMES = ["TP9", "AF7", "AF8", "TP10"]
FIRST, LATER = (signal.astype(float) for *_, signal in simulate_recordings(1, n_trials=2, seconds=30))


def measures_of(signal, sfreq=256, **recipe):
    return MeasuringStream(Recipe(**recipe), sfreq, len(signal)).measure(signal)[0].arrays["quality"]


def quality_of(signal, first=FIRST, **recipe):
    limits = Limits.own(measures_of(first, **recipe))
    return describe(limits.faults(measures_of(signal, **recipe)), NAMES)


def test_measures_equal_their_literal_forms():
    signal = FIRST[:, :2000].clip(-10, 10)
    found, windows = measures_of(signal, 200).transpose(2, 1, 0), signal.reshape(4, 10, 200)
    power = sp.periodogram(windows, 200, "hann")[1]
    np.testing.assert_allclose(found[SIZE], power[..., 4:46].sum(axis=2) ** 0.5, rtol=1e-4)
    np.testing.assert_allclose(found[FAST], power[..., 21:46].sum(axis=2) ** 0.5, rtol=1e-4)
    hum = np.maximum(power[..., 49:52].sum(axis=2), power[..., 59:62].sum(axis=2))
    np.testing.assert_allclose(found[HUM], hum**0.5, rtol=1e-4)
    np.testing.assert_allclose(
        found[SWING], np.ptp(windows.reshape(4, 10, 10, 20).mean(axis=3), axis=2), rtol=1e-4
    )
    railed = (np.abs(windows) == 10).mean(axis=2)
    np.testing.assert_allclose(found[CLIPPED][railed > 0.3], railed[railed > 0.3], atol=0.01)
    assert (railed > 0.3).any()


@pytest.mark.parametrize("recipe", [{}, {"bands": {"a": (8, 13)}, "step": 0.3, "bandpass": (7, 14)}])
def test_measuring_changes_no_feature_and_chunks_change_no_measure(recipe):
    whole = MeasuringStream(Recipe(**recipe), 256, 4).measure(FIRST)[0]
    np.testing.assert_array_equal(whole.X, FeatureStream(Recipe(**recipe), 256, 4).push(FIRST)[1])
    stream = MeasuringStream(Recipe(**recipe), 256, 4)
    parts = [stream.measure(chunk)[0].arrays["quality"] for chunk in np.array_split(FIRST, 77, axis=1)]
    np.testing.assert_allclose(np.concatenate(parts), whole.arrays["quality"], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("gain", [0.1, 1, 10])
@pytest.mark.parametrize(
    ("spoiler", "size", "said"),
    [
        (spoil.blinks, 500, "blink: TP9 AF7 AF8 TP10"),
        (spoil.motion, 300, "motion: TP9 AF7 AF8 TP10"),
        (spoil.muscle, 40, "muscle: AF7"),
        (spoil.hum, 50, "hum: TP9 AF7 AF8 TP10"),
        (spoil.dead, 0, "flat: AF7"),
        (spoil.dead, 0.5, "flat: AF7"),
        (spoil.loose, 150, "loose: AF7"),
        (spoil.railing, 1, "clipped: AF7"),
        (spoil.desk, 1, "headset off"),
        (spoil.desk, 8, "headset off"),
        (spoil.unit, 1e-6, "wrong unit"),
        (spoil.unit, 1e3, "wrong unit"),
    ],
)
def test_each_fault_is_named_on_devices_of_any_gain(spoiler, size, said, gain):
    quality = quality_of(gain * spoiler(LATER, 256, size, 1, np.random.default_rng(0)), gain * FIRST)
    assert np.mean(quality == said) >= 0.6
    assert np.mean(quality != "ok") >= 0.9
    assert set(quality_of(gain * LATER, gain * FIRST)) == {"ok"}


def test_what_the_filters_remove_is_no_fault_and_a_narrow_band_hides_none():
    humming = spoil.hum(LATER, 256, 50, 0, None)
    assert set(quality_of(humming, notch=50)[1:]) == {"ok"}
    assert set(quality_of(LATER, bandpass=(8, 9))) == {"ok"}
    assert "ok" not in quality_of(spoil.blinks(LATER, 256, 300, 1, np.random.default_rng(0)), bandpass=(8, 9))


def test_a_channel_that_is_dead_throughout_does_not_become_the_norm():
    dead = spoil.dead(FIRST, 256, 0.5, 2, np.random.default_rng(0))
    assert set(quality_of(dead, dead)) == {"flat: AF8"}
    assert set(quality_of(LATER, dead)) == {"ok"}
    desk = spoil.desk(FIRST, 256, 0.5, 0, np.random.default_rng(0))
    assert set(quality_of(desk, desk)) == {"headset off"}


def test_a_window_is_unusual_in_the_channel_that_left_every_class():
    X, y = np.random.default_rng(0).normal(size=(200, 20)), np.arange(200) % 2
    X[y == 1] += 8
    familiar, used = OutlierDetector.of(X, y, 0.1, widen=False), np.ones(4, bool)
    assert not familiar.unusual(X, used).any()
    X[:, 5:10] -= 20
    assert familiar.unusual(X, used)[:, 1].all()
    assert (familiar.unusual(X, used)[y == 0] == [False, True, False, False]).all()
    assert not familiar.unusual(X, np.arange(4) != 1).any()


def test_faults_are_counted_and_a_telling_class_is_named():
    faults, labels = np.zeros((100, 4), np.uint8), np.repeat(["calm", "busy"], 50)
    faults[50:90, 2], faults[85:95, 0] = Fault.LOOSE, Fault.BLINK
    assert "55 of 100 windows are ok (55%). The others: 40 loose: AF8; 5 blink: TP9." in str(
        Tally(NAMES).add(faults)
    )
    assert "busy can be told by its artefacts: 90%" in telling_class([subject_quality(faults, labels, NAMES)])
    assert telling_class([subject_quality(faults, np.tile(["calm", "busy"], 50), NAMES)]) is None
