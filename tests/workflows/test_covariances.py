"""A large cap keeps the covariances of only some channels. Here the limit is 8, and the cap has 12."""

import json

import numpy as np
import pytest

import raytl as library
from raytl.common.windows import matrices
from raytl.errors import InputError
from raytl.evaluation.importance import Part, shuffled
from raytl.evaluation.settings import Selection
from raytl.evaluation.view import View
from raytl.extraction import montage
from raytl.features.recipe import Recipe
from raytl.simulate import simulate_recordings
from raytl.storage.store import open_store
from tests.commands import extract_by, raytl
from tests.signals import write_edf

CAP = ["Fp1", "AF3", "F3", "F4", "FC1", "C3", "C4", "CP2", "P3", "P4", "PO4", "O2"]
KEPT = ["Fp1", "F3", "F4", "C3", "C4", "P3", "P4", "O2"]
ROWS, PATTERN, SFREQ = [CAP.index(name) for name in KEPT], "s{subject}-{label}-{trial}.edf", 128
extract = extract_by(PATTERN)


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr("raytl.workflows.covariances.MOST_CHANNELS", 8)


def write_cap(folder, dead=None, during=2, order=slice(None)):
    """Three people. The third's `dead` channel is flat `during` these trials. Return what was written."""
    signals, mixing = {}, np.eye(12) + 0.1
    for subject, trial, label, signal in simulate_recordings(3, 12, 2, 4, 10, SFREQ):
        signal = signals[subject + 1, label, trial // 2 + 1] = (mixing @ signal).round(1)
        if dead and (subject + 1, trial // 2 + 1) == (3, during):
            signal[CAP.index(dead)] = 0
        write_edf(folder / f"s{subject + 1}-{label}-{trial // 2 + 1}.edf", signal[order], CAP[order], SFREQ)
    return signals


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    write_cap(folder := tmp_path_factory.mktemp("raw"))
    return folder


def extracted(raw, out=None, **options):
    return library.extract(raw, pattern=PATTERN, out=out, workers=0, **options)


def covariances(store, subjects=()):
    return store.load(subjects, input="covariances")[0]


def test_the_chosen_channels_cover_the_scalp_in_any_order():
    names = [name for name in map(montage.canonical, montage._positions()) if montage.has_position(name)]
    cap = list(dict.fromkeys(names))
    chosen = montage.covering(cap, 64)
    assert len(chosen) == 64
    assert montage.covering(cap[::-1], 64) == chosen[::-1]
    assert {"Fp1", "Fp2", "Fz", "Cz", "Pz", "T7", "T8", "O1", "O2"} <= set(chosen)
    assert max(cm for _, cm in montage.nearest(chosen, cap)) < 5
    numbered = [f"E{i}" for i in range(1, 129)]
    assert montage.covering(numbered[::-1], 64) == numbered[::-2]


@pytest.mark.parametrize(
    "options", [{}, {"reference": "average"}, {"reference": "AF3,C3"}, {"baseline": "0"}]
)
@pytest.mark.parametrize("dead", ["C4", "CP2"])
def test_the_kept_covariances_are_part_of_the_whole(tmp_path, options, dead):
    write_cap(tmp_path, dead)
    some, whole = (extracted(tmp_path, subjects="3", covariances=c, **options) for c in (None, True))
    assert (some.covariance_channels, whole.covariance_channels, some.channels) == (KEPT, CAP, CAP)
    np.testing.assert_array_equal(some.load()[0], whole.load()[0])
    expected = covariances(whole)[..., ROWS, :][..., ROWS]
    np.testing.assert_allclose(covariances(some), expected, atol=1e-5 * expected.max())


def test_arrays_in_memory_are_bounded_too():
    data = 10 * np.random.default_rng(0).normal(size=(4, 12, 2 * SFREQ)), [0, 1, 0, 1], [1, 1, 2, 2]
    assert covariances(library.extract(data, sfreq=SFREQ, channels=CAP)).shape == (8, 5, 8, 8)


def test_a_store_changes_its_covariances_only_for_everyone(raw, store):
    def facts():
        found = json.loads(raytl("inspect", store, "--json").out)
        size = open_store(store).read("1", ["covariances"]).arrays["covariances"].shape[2]
        return found.get("covariance_channels"), size, len(found["subjects"])

    extract(raw, store, "--no-covariances", "--subjects", "1,2")
    first = open_store(store).header["id"]
    assert extract(raw, store, "--subjects", "1,2").err.count("covariances of 8 of the 12 channels") == 1
    assert facts() == (KEPT, 36, 2)
    assert "subject(s) 1, 2, and" in extract(raw, store, "--subjects", 3, "--covariances", status=2).err
    extract(raw, store, "--subjects", 3)
    assert facts() == (KEPT, 36, 3)
    extract(raw, store, "--covariances")
    assert facts() == (None, 78, 3)
    extract(raw, store, "--subjects", 1, "--overwrite")
    assert facts() == (None, 78, 3)
    assert open_store(store).header["id"] == first


@pytest.mark.parametrize("reference", [None, "average"])
@pytest.mark.parametrize("dead", ["C4", "CP2"])
@pytest.mark.parametrize("during", [1, 2])
def test_a_live_fold_equals_the_stream_of_a_saved_model(tmp_path, dead, reference, during):
    signals = write_cap(raw := tmp_path / "raw", dead, during)
    store = extracted(raw, reference=reference)
    fold = library.evaluate(store, targets=3, calibration=8, live=True, workers=0).predictions()
    model = library.train(store, exclude=3, workers=0)
    model.calibrate(raw, pattern="s3-{label}-1.edf", calibration=8).save(tmp_path / "me")
    me = library.load_model(tmp_path / "me")
    stream, found = me.stream(SFREQ), []
    for label in (0, 1):
        stream.gap(100 * label)
        found += [stream.push(chunk) for chunk in np.array_split(signals[3, label, 2], 3, axis=1)]
    proba = np.concatenate([part.proba for part in found])
    np.testing.assert_allclose(fold.filter(like="p_"), proba, atol=2e-3)
    quality = np.concatenate([part.quality for part in found])
    assert [dead in word for word in quality] == [during == 2] * 20
    np.testing.assert_allclose(me.predict(raw / "s3-0-2.edf", causal=True).proba, proba[:10], atol=2e-3)
    assert json.loads(raytl("inspect", tmp_path / "me", "--json").out)["covariance_channels"] == KEPT


@pytest.mark.parametrize("reference", [None, "average"])
@pytest.mark.parametrize("lost", ["C4", "CP2"])
def test_a_lost_channel_leaves_no_trace_in_the_imputed_covariances(raw, reference, lost):
    model = library.train(extracted(raw, reference=reference), workers=0)
    signal = 10 * np.random.default_rng(0).normal(size=(12, 2 * SFREQ))
    me, mask, found = model.calibrate(raw, pattern="s3-{label}-1.edf"), np.isin(CAP, lost), []
    for gain in (1, 30):
        windows = me.stream(SFREQ)._features.measure(signal * np.where(mask, gain, 1)[:, None])[0]
        found.append(me._monitor.imputer.fill(windows, np.tile(mask, (2, 1))).arrays["covariances"])
    np.testing.assert_allclose(*found, atol=1e-3 * found[0].max())
    assert np.linalg.eigvalsh(matrices(found[1])).min() > 0


@pytest.mark.parametrize("feature", ["de", "de,psd"])
def test_a_source_store_in_another_order_gives_the_same_covariances(raw, tmp_path, feature):
    write_cap(tmp_path / "raw", order=slice(None, None, -1))
    own = extracted(raw, feature=feature, subjects="1")
    for name, kept in (("some", None), ("all", True)):
        other = extracted(tmp_path / "raw", tmp_path / name, feature=feature, covariances=kept, subjects="1")
        view = View.chosen(open_store(own.path), Selection(source_store=[other.path]))
        ours, theirs = (view.read(s, ["features", "covariances", "quality"]).arrays for s in view.subjects)
        for array in ours:
            np.testing.assert_allclose(theirs[array], ours[array], rtol=1e-4, atol=1e-3)


def test_chosen_channels_keep_the_covariances_that_they_have(raw, caplog):
    some, whole, options = extracted(raw), extracted(raw, covariances=True), {"workers": 0, "calibration": 8}
    chosen = ["P4", "AF3", "C3", "F4", "Fp1"]
    view = View.chosen(open_store(some.path), Selection(channels=chosen))
    rows = [CAP.index(name) for name in chosen if name != "AF3"]
    found = matrices(view.read("1", ["covariances"]).arrays["covariances"])
    np.testing.assert_allclose(found, covariances(whole, 1)[..., rows, :][..., rows], atol=1e-3)
    model = library.train(some, channels=[*chosen, "Cz"], workers=0)
    assert "no covariances of AF3, so auto will get those of 5 of the 6 channels" in caplog.text
    assert model.channels == [*chosen, "Cz"]
    with pytest.raises(InputError, match=r"no covariances of AF3, so auto .* again with --covariances"):
        library.evaluate(some, channels=["AF3", "F4"], **options)
    assert len(library.evaluate(some, methods="pooled", channels=["AF3"], **options).scores) == 3


def test_a_model_for_a_headset_gets_the_covariances_that_the_sources_lack_by_interpolation(raw, caplog):
    some, headset = extracted(raw), ["AF3", "F4"]
    model = library.train(some, channels=headset, workers=0)
    assert "keeps no covariances of AF3: interpolated from those that it keeps" in caplog.text
    assert model.calibrate(raw, pattern="s3-{label}-1.edf").channels == headset
    view = View.chosen(open_store(some.path), Selection(channels=headset), tested=False)
    mix, found = montage.interpolation(KEPT, headset), view.read("1", ["covariances"]).arrays["covariances"]
    np.testing.assert_allclose(matrices(found), mix @ covariances(some, 1) @ mix.T, rtol=1e-4, atol=1e-3)


def test_a_model_is_scored_on_any_store_that_has_its_covariances(raw):
    some, whole = extracted(raw), extracted(raw, covariances=True)
    model = library.train(some, exclude=3, workers=0)
    scores = [model.score(store, targets=3, calibration=8)["auc"] for store in (some, whole)]
    np.testing.assert_allclose(*scores)
    with pytest.raises(InputError, match="no covariances of AF3, FC1, CP2, PO4, which the model reads"):
        library.train(whole, workers=0).score(some, calibration=8)


def test_shuffling_a_channel_changes_its_own_covariances_alone(raw, tmp_path):
    store = open_store(extracted(raw, tmp_path, subjects="1").path)
    windows = store.read("1", ["features", "covariances"]).windows(store.layout)
    for name in ("C4", "CP2"):
        part, donors = Part("channel", name, CAP.index(name)), np.roll(np.arange(len(windows)), 1)
        after = shuffled(windows, part, donors, store.layout, Recipe()).arrays["covariances"]
        changed = matrices(after != windows.arrays["covariances"]).any(axis=(0, 1)).diagonal()
        assert np.compress(changed, KEPT).tolist() == [name] * (name in KEPT)


def test_a_runs_study_file_repeats_its_covariances(raw, tmp_path):
    store = extracted(raw, tmp_path / "store")
    raytl("evaluate", store.path, "--calibration", 8, "--targets", 1, "--out", tmp_path / "run")
    assert "covariance matrix, of 8 channels, was" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "covariances" not in (tmp_path / "run" / "study.yaml").read_text()
