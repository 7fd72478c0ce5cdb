"""Baselines and interpolation in a store, and in its models. The data are synthetic."""

import pickle
import tracemalloc

import mne
import numpy as np
import pytest
from scipy.io import savemat

import raytl
from raytl.cli import main
from raytl.common.windows import matrices
from raytl.errors import InputError
from raytl.extraction import extract_arrays, extract_subject, plan_extraction
from raytl.extraction.montage import interpolation
from raytl.features import Recipe
from raytl.models import blocks
from raytl.models.lsl.clock import Piece
from raytl.models.lsl.guide import Schedule, record, watched
from raytl.readers.options import ReadOptions
from raytl.report.sections.protocol import protocol

CAP, RATE = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"], 128
PATTERN = "s{subject}_{label}_{trial}_raw.fif"


def signal(seed, seconds=10, label="rest"):
    """The cap and M1. The class b has more alpha on the left."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(10, seconds * RATE + 3))
    x = 5 * sum(noise[:, i : i + seconds * RATE] for i in range(4))
    x[:8:2] += (
        6 * (label == "b") * rng.normal(1, 0.3, (4, 1)) * np.sin(np.arange(x.shape[1]) * 20 * np.pi / RATE)
    )
    return x[:9] + x[9]


def raw_of(x, bads=(), events=()):
    raw = mne.io.RawArray(x * 1e-6, mne.create_info([*CAP, "M1"], RATE, "eeg"), verbose="error")
    raw.info["bads"] = list(bads)
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True))) if events else raw


def write(folder, name, x, **more):
    raw_of(x, **more).save(folder / f"{name}_raw.fif", fmt="double", overwrite=True, verbose="error")
    return folder / f"{name}_raw.fif"


def person(folder, pattern=PATTERN, events=None, **recipe):
    plan = plan_extraction(str(folder), ReadOptions(pattern=pattern, events=events), Recipe(**recipe))
    return extract_subject(plan.subjects[0], Recipe(**recipe), covariances=True)


def plain(x, **recipe):
    return extract_arrays(x[:8], sfreq=RATE, channels=CAP, recipe=Recipe(**recipe), covariances=True)[0]


def test_each_trial_is_relative_to_the_last_baseline_before_it_in_its_file(tmp_path):
    x = signal(0, 20) * np.repeat([1, 2, 3, 4, 5], 4 * RATE)
    names = ["a", "rest", "b", "Rest", "a"]
    write(tmp_path, "s1", x, events=[(4 * i, 4, name) for i, name in enumerate(names)])
    found = person(tmp_path, "s{subject}_raw.fif", ("a", "b"), baseline="rest", feature="de,psd")
    parts = [plain(part, feature="de,psd") for part in np.split(x, 5, axis=1)]
    assert [trial.label for trial in found.trials] == ["b", "a"]
    assert "Dropped trial 1 (a), for want of a usable baseline" in found.notes[0]
    for rows, rest, trial in ((slice(4), *parts[1:3]), (slice(4, 8), *parts[3:])):
        np.testing.assert_allclose(found.X[rows, :40], (trial.X - rest.X.mean(axis=0))[:, :40], atol=1e-4)
        np.testing.assert_allclose(found.X[rows, 40:], (trial.X / rest.X.mean(axis=0))[:, 40:], rtol=1e-3)
        usual = np.sqrt(np.einsum("nbii->bi", matrices(rest.arrays["covariances"])) / 4)
        expected = matrices(trial.arrays["covariances"]) / usual[:, None] / usual[..., None]
        np.testing.assert_allclose(matrices(found.arrays["covariances"][rows]), expected, atol=1e-3)


@pytest.mark.parametrize(
    "pairs",
    [
        {"a_1": "rest_1", "b_2": "rest_2"},
        {"b_2": "rest_1", "a_10": "rest_3"},
        {"a_1": "rest_9", "b_2": "rest_9"},
    ],
)
def test_baselines_in_files_of_their_own_are_matched_by_trial_and_not_by_the_alphabet(tmp_path, pairs):
    signals = {name: signal(i, 3) for i, name in enumerate(dict.fromkeys([*pairs, *pairs.values()]))}
    for name, x in signals.items():
        write(tmp_path, f"s1_{name}", x)
    expected = [
        plain(signals[trial]).X - plain(signals[rest]).X.mean(axis=0) for trial, rest in pairs.items()
    ]
    np.testing.assert_allclose(person(tmp_path, baseline="rest").X, np.concatenate(expected), atol=1e-4)
    with pytest.raises(InputError, match=r"labelled 'calm', but the only labels are .*rest"):
        person(tmp_path, baseline="calm")


def test_deaps_three_seconds_are_its_baseline(tmp_path):
    data = 10 * np.random.default_rng(0).normal(size=(2, 40, 8 * RATE))
    (tmp_path / "s01.dat").write_bytes(
        pickle.dumps({"data": data, "labels": np.array([[1.0] * 4, [9.0] * 4])})
    )
    grids = [extract_arrays(trial[:32], sfreq=RATE)[0].X for trial in data]
    expected = np.concatenate([X[3:] - X[:3].mean(axis=0) for X in grids])
    np.testing.assert_allclose(person(tmp_path, None, baseline="baseline").X, expected, atol=1e-4)


@pytest.mark.parametrize("reference", [None, "average", "M1"])
@pytest.mark.parametrize("marked", [False, True])
def test_a_bad_channel_is_interpolated_from_the_others(tmp_path, marked, reference):
    x, others = signal(0), [0, 1, 2, 3, 5, 6, 7]
    write(tmp_path, "s2_a_1", x)
    x[4] *= 30 * marked
    write(tmp_path, "s1_a_1", x, bads=["C3"] * marked)
    found = person(tmp_path, reference=reference, drop_bad=True)
    x[4] = interpolation([CAP[i] for i in others], ["C3"]) @ x[others]
    expected = plain(x - {None: 0, "average": x[others].mean(axis=0), "M1": x[8]}[reference])
    np.testing.assert_allclose(found.X, expected.X, atol=1e-3)
    np.testing.assert_allclose(found.covariances, expected.covariances, rtol=1e-3, atol=1e-2)
    assert found.recorded["interpolated"] == ["C3"]
    if marked:
        assert "C3 marked as bad but used" in person(tmp_path, interpolate=False).notes[0]


def test_a_channel_that_dies_in_one_trial_of_a_published_set_is_interpolated_there(tmp_path):
    data = 10 * np.random.default_rng(0).normal(size=(2, 40, 24 * RATE))
    data[1, 6] = 0
    (tmp_path / "s01.dat").write_bytes(
        pickle.dumps({"data": data, "labels": np.array([[1.0] * 4, [9.0] * 4])})
    )
    assert len(person(tmp_path, None, interpolate=False).trials) == 1
    found = person(tmp_path, None)
    assert (len(found.trials), found.recorded["interpolated"]) == (2, ["C3"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Subject 3's C3 is dead. Each trial has a gain of its own, which its baseline shares."""
    folder = tmp_path_factory.mktemp("study")
    for subject in (1, 2, 3):
        for trial, label in enumerate("abab", 1):
            gain = (1 + trial / 10) * np.where((np.arange(9) == 4) & (subject == 3), 0, 1)[:, None]
            write(folder, f"s{subject}_{label}_{trial}", gain * signal([subject, trial], label=label))
            write(folder, f"s{subject}_rest_{trial}", gain * signal([subject, trial, 1], 4))
    return folder


@pytest.mark.parametrize(
    ("method", "subject", "options"),
    [
        ("auto", 3, {"reference": "average", "feature": "de,psd,dasm,rasm,dcau"}),
        ("ms-stm", 2, {"reference": "M1", "feature": "dasm"}),
    ],
)
def test_a_live_fold_equals_the_saved_model(study, tmp_path, method, subject, options):
    store = raytl.extract(study, pattern=PATTERN, baseline="rest", workers=0, **options)
    how = {"smooth": "mean:2", "workers": 0}
    result = raytl.evaluate(store, methods=[method], targets=subject, calibration=10, live=True, **how)
    (first := tmp_path / "first").mkdir()
    for file in study.glob(f"s{subject}_*_[12]_raw.fif"):
        (first / file.name).write_bytes(file.read_bytes())
    model = raytl.train(store, method=method, exclude=subject, **how)
    model.calibrate(first, pattern=PATTERN).save(tmp_path / "me")
    me = raytl.load_model(tmp_path / "me")

    def read(name):
        return mne.io.read_raw(study / f"s{subject}_{name}_raw.fif", verbose="error").get_data() * 1e6

    stream, found = me.stream(RATE, [*CAP, "M1"]), []
    for trial, label in ((3, "a"), (4, "b")):
        stream.gap(100 * trial)
        stream.take_baseline(4)
        assert not len(stream.push(read(f"rest_{trial}")).time)
        stream.gap(100 * trial + 50)
        found += [stream.push(chunk).proba for chunk in np.array_split(read(f"{label}_{trial}"), 7, axis=1)]
    fold = result.predictions()
    ok = ~fold["flagged"].to_numpy()
    assert ok.mean() > 0.7
    np.testing.assert_allclose(fold.filter(like="p_")[ok], np.concatenate(found)[ok], atol=2e-3)
    later = me.predict(
        study / f"s{subject}_a_3_raw.fif", causal=True, baseline=study / f"s{subject}_rest_3_raw.fif"
    )
    np.testing.assert_allclose(later.proba, np.concatenate(found)[:10], atol=2e-3)
    page = next(protocol(result._run))
    for words in ("re-referenced to the", "relative to the baseline", "C3", "differential asymmetry"):
        assert words in page


def test_predict_finds_its_baseline_or_says_which_it_took(study, tmp_path, capsys):
    read = ["--pattern", PATTERN]
    words = ["--reference", "M1", "--baseline", "rest", "--feature", "de,dasm", "--workers", "0"]
    assert main(["extract", str(study), *read, *words, "--out", str(tmp_path / "store")]) == 0
    model = raytl.train(tmp_path / "store", method="pooled", exclude=1, workers=0)
    me = model.calibrate(study, pattern=PATTERN, subjects=["1"])
    me.save(tmp_path / "me")
    x = np.hstack([signal(7, 4), signal(8, 6, "b")])
    bare, marked = write(tmp_path, "bare", x), write(tmp_path, "marked", x, events=[(0, 4, "rest")])
    expected = me.predict(raw_of(x[:, 4 * RATE :]), baseline=raw_of(x[:, : 4 * RATE]))
    for found in (
        me.predict(marked),
        me.predict(bare, baseline=4),
        me.predict(raw_of(x, events=[(0, 4, "rest")])),
    ):
        assert found.time.tolist() == [4, 5, 6, 7, 8, 9]
        np.testing.assert_allclose(found.proba, expected.proba, atol=1e-3)
    capsys.readouterr()
    for more, n_rows in ((["--baseline", "4"], 6), ([], 10)):
        assert main(["predict", str(tmp_path / "me"), str(bare), "--out", "-", *more]) == 0
        printed = capsys.readouterr()
        assert printed.out.count("\n") == 1 + n_rows
        assert ("The calibration's last baseline serves" in printed.err) == (not more)
    with pytest.raises(InputError, match=r"No window follows a usable baseline\. Give --baseline"):
        model.predict(bare)
    with pytest.raises(InputError, match="lacks M1, which the model's reference needs"):
        me.stream(RATE, CAP)
    with pytest.raises(InputError, match="lacks M1, which the model's reference needs"):
        me.predict(raw_of(x).drop_channels("M1"))


def test_other_preprocessing_than_the_models_draws_a_warning(caplog):
    def epochs(subject, change):
        events = [(10 * i, 10, label) for i, label in enumerate("abab")]
        x = np.hstack([signal([subject, i], label=label) for i, label in enumerate("abab")])
        return change(raw_of(x, events=events).drop_channels("M1"))

    def cleaned(raw):
        return raw.set_eeg_reference(verbose="error").filter(2, None, verbose="error")

    people = {subject: epochs(subject, cleaned) for subject in (1, 2)}
    model = raytl.train(raytl.extract(people, events=[]), method="pooled", workers=0)
    me = model.calibrate(epochs(3, cleaned), events=[])
    me.predict(epochs(4, cleaned))
    assert "shifts the features" not in caplog.text
    me.predict(epochs(4, lambda raw: raw))
    assert "but the calibration had an average reference and a high-pass filter at 2 Hz" in caplog.text
    raytl.extract(people | {3: epochs(3, lambda raw: raw)}, events=[])
    assert "an average reference (subject 1 and 1 more); no stated reference (subject 3)" in caplog.text


@pytest.fixture(scope="module")
def average(study):
    store = raytl.extract(study, pattern=PATTERN, reference="average", workers=0)
    return raytl.train(store, method="tangent", exclude=1, smooth="mean:5", workers=0)


def test_a_channel_that_is_marked_absent_or_left_out_stays_out_of_the_average(study, average):
    me, x = average.calibrate(study, pattern=PATTERN, subjects=["1"]), signal(9)
    expected = me.predict(raw_of(x).drop_channels("F3"))
    x[2] *= 50
    streamed = me.stream(RATE, [*CAP, "M1"], without=["F3"]).push(x)
    np.testing.assert_allclose(
        streamed.proba, me.predict(raw_of(x), without=["F3"], causal=True).proba, atol=1e-3
    )
    for found in (me.predict(raw_of(x, bads=["F3"])), me.predict(raw_of(x), without=["F3"])):
        np.testing.assert_allclose(found.proba, expected.proba, atol=1e-3)
        assert set(found.channel_quality[:, 2]) == {"unused"}


def test_predict_gives_the_same_in_blocks_and_keeps_only_its_answers(study, average, tmp_path, monkeypatch):
    me, x = average.calibrate(study, pattern=PATTERN, subjects=["1"]), signal(9, 200)
    whole, peaks = me.predict(raw_of(x)), []
    monkeypatch.setattr("raytl.extraction.subject._BLOCK_VALUES", 8 * 25 * RATE)
    for seconds in (200, 1000):
        file = write(tmp_path, "long", np.tile(x, seconds // 200))
        tracemalloc.start()
        found = me.predict(file)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(found.proba[:190], whole.proba[:190], atol=1e-3)
    assert (peaks[1] - peaks[0]) / 800 < 500  # bytes a window; its arrays take 1,072


def test_an_uncalibrated_model_adapts_to_an_even_sample_of_a_long_recording(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_UNLABELLED", 10)
    take, numbers = (sample := blocks.EvenSample()).start(), np.arange(70)
    for part in np.array_split(numbers, 9):
        take(blocks.Windows.of({"features": part}))
    assert sample.windows.X.tolist() == numbers[::8].tolist()


def test_a_guided_calibration_records_the_baselines_and_the_reference(study, tmp_path):
    store = raytl.extract(study, pattern=PATTERN, reference="M1", baseline="rest", subjects=["2"], workers=0)
    model, names = raytl.train(store, method="pooled", workers=0), ["M1", *CAP]
    schedule = Schedule.of(model, rounds=2, seconds=3, pause=1)
    pieces = watched([Piece(0.0, np.roll(signal(0, 24), 1, axis=0), False)], model, RATE, names, [])
    with open(tmp_path / "me.csv", "wb") as file:
        record(pieces, RATE, names, model._inputs.electrodes, schedule, file, print)
    assert schedule.classes == ["rest", "a", "b"]
    assert model.calibrate(tmp_path / "me.csv", events=[], sfreq=RATE)._about["n_calibration"] == 12


def test_dreamers_baselines_come_before_their_own_clips(tmp_path):
    rest, clips = 10 * np.random.default_rng(0).normal(size=(2, 3, 14, 3 * 128)) * [[[1]], [[2]], [[4]]]
    cells = {name: np.empty((3, 1), object) for name in ("baseline", "stimuli")}
    for i in range(3):
        cells["baseline"][i, 0], cells["stimuli"][i, 0] = rest[i].T, clips[i].T
    ratings = dict.fromkeys(["ScoreValence", "ScoreArousal", "ScoreDominance"], np.array([[1], [5], [4]]))
    (people := np.empty((1, 1), object))[0, 0] = {"EEG": cells, **ratings}
    savemat(tmp_path / "DREAMER.mat", {"DREAMER": {"Data": people, "noOfSubjects": 1}})
    before, during = ([extract_arrays(one, sfreq=128)[0].X for one in part] for part in (rest, clips))
    expected = np.concatenate([X - base.mean(axis=0) for base, X in zip(before, during, strict=True)])
    np.testing.assert_allclose(person(tmp_path, None, baseline="baseline").X, expected, atol=1e-4)
