import io
import os
import pickle

import numpy as np
import pytest
from scipy.io import savemat

from raytl.errors import InputError
from raytl.extraction import extract_subject
from raytl.features import Recipe
from raytl.readers.base import Request, reader_for
from raytl.readers.formats import pickles
from tests import layouts
from tests.signals import extract_all, extract_one, features_of, labels_of, plan_of


def assert_tones(person, n_channels):
    """Trial k has its strongest alpha on channel k."""
    starts = np.cumsum([trial.n_windows for trial in person.trials])[:-1]
    for trial, X in zip(person.trials, np.split(person.X, starts), strict=True):
        assert X.mean(axis=0).reshape(-1, 5)[:, 2].argmax() == (int(trial.name) - 1) % n_channels


def column(person, name):
    return [trial.metadata[name] for trial in person.trials]


def with_baselines(plan):
    """The first subject's trials, as the reader gives them when it is asked for the baselines."""
    item = plan.subjects[0]
    request = Request(item.options, item.layout, baselines=True)
    found = reader_for(plan.format).trials(item.entries[0], request)
    return [(trial.span, trial.recording.read(0, 10**6)) for trial in found]


@pytest.mark.parametrize("save", [savemat, layouts.save_mat73])
def test_seed_signals(tmp_path, save):
    plan, people = extract_all(layouts.write_seed(tmp_path, 2, 2, seconds=2, save=save))
    assert (plan.format, plan.layout.channels[:2], plan.layout.smoothed) == ("seed", ["Fp1", "Fpz"], False)
    assert labels_of(people[1]) == [str(label) for label in layouts.SEED_LABELS] * 2
    assert [trial.session for trial in people[1].trials] == ["1"] * 15 + ["2"] * 15
    assert_tones(people[1], 62)
    np.testing.assert_allclose(
        people[1].X[-2:], features_of(layouts.trial_signal(62, 401, 200, 2, 1, 14, -1), 200), atol=1e-5
    )
    assert plan.subjects[0].files[1].endswith("label.mat")
    assert column(people[1], "clip") == [str(n) for n in range(1, 16)] * 2
    assert column(people[1], "emotion")[:3] == ["positive", "neutral", "negative"]


def test_seed_features_of_four_seconds(tmp_path):
    def write(folder, n_windows):
        (tmp_path / folder).mkdir()
        trials = {f"de_LDS{n}": np.ones((62, n_windows if n == 1 else 2, 5), "f4") for n in range(1, 16)}
        savemat(tmp_path / folder / "1_20131027.mat", trials)
        return tmp_path / folder

    assert extract_one(write("ExtractedFeatures_4s", 2)).time[:3].tolist() == [0, 4, 0]
    write("ExtractedFeatures_1s", 235)
    plan, [person] = extract_all(tmp_path)
    assert (person.window, person.trials[0].n_windows, len(person.trials)) == (1, 235, 15)
    assert plan.notes[0].endswith(f"give the folder {tmp_path}/ExtractedFeatures_4s.")
    assert extract_one(write("renamed", 58)).window == 4


def test_seed_features_and_choices(tmp_path):
    layouts.write_seed(tmp_path, 11, 2, seconds=2, features=True)
    assert [item.subject for item in plan_of(tmp_path).subjects] == [str(n) for n in range(1, 12)]
    recipe = Recipe(bands={"gamma": (31, 50), "alpha": (8, 13)})
    plan, [person] = extract_all(tmp_path, recipe, subjects=[10], sessions=[2], channels=["fpz", "FP1"])
    assert (plan.format, plan.layout.smoothed, plan.layout.from_signal) == ("seed-features", True, False)
    assert plan.layout.feature_names == ["Fpz_gamma", "Fpz_alpha", "Fp1_gamma", "Fp1_alpha"]
    first = layouts.trial_features(62, 2, 10, 1, 0, 1)
    np.testing.assert_allclose(person.X[:2], first[:, [1, 1, 0, 0], [4, 2, 4, 2]], rtol=1e-6)
    psd = extract_one(tmp_path, Recipe(feature="psd"), subjects=[10], sessions=[2])
    np.testing.assert_allclose(psd.X[:2], np.exp(first - 18).reshape(2, -1), rtol=1e-6)

    layouts.write_seed(tmp_path, 1, 1, seconds=1)
    assert plan_of(tmp_path).format == "seed"
    assert "--format seed-features" in plan_of(tmp_path).notes[0]
    assert len(plan_of(tmp_path, format="seed-features").subjects) == 11


def test_one_truncated_seed_file_fails_its_subject_alone(tmp_path):
    path = layouts.write_seed(tmp_path, 2, 1, seconds=1) / "Preprocessed_EEG" / "1_20131027.mat"
    path.write_bytes(path.read_bytes()[:400_000])
    first, second = plan_of(tmp_path).subjects
    with pytest.raises(InputError, match=r"1_20131027\.mat.*truncated"):
        extract_subject(first, Recipe())
    assert len(extract_subject(second, Recipe()).trials) == 15


@pytest.mark.parametrize("features", [False, True])
def test_seed_iv(tmp_path, features):
    plan, [person] = extract_all(layouts.write_seed_iv(tmp_path, 1, 3, 4 if features else 1, features))
    assert plan.format == "seed-iv" + "-features" * features
    assert labels_of(person) == [str(label) for session in layouts.SEED_IV_LABELS for label in session]
    assert person.window == (4 if features else 1)
    assert column(person, "clip") == [str(n) for n in range(1, 73)]
    assert column(person, "emotion")[:4] == ["sadness", "fear", "happiness", "neutral"]
    assert_tones(person, 62)


def test_seed_v(tmp_path):
    data = {
        key: layouts.trial_features(62, 3, 1, key // 15, key % 15, key % 5).reshape(3, 310)
        for key in range(45)
    }
    labels = {key: np.full(3, float(key % 5)) for key in data}
    np.savez(tmp_path / "7_123.npz", data=pickle.dumps(data), label=pickle.dumps(labels))
    person = extract_one(tmp_path, sessions=[2, 3])
    assert [(t.session, t.name, t.label) for t in person.trials[14:16]] == [("2", "15", "4"), ("3", "1", "0")]
    assert (person.subject, person.time[:4].tolist()) == ("7", [0, 4, 8, 0])
    assert person.trials[15].metadata == {"clip": "31", "emotion": "disgust"}
    assert_tones(person, 62)


@pytest.mark.parametrize("matlab", [False, True])
def test_deap(tmp_path, matlab):
    plan, [person] = extract_all(layouts.write_deap(tmp_path, 1, seconds=2, matlab=matlab))
    valence, arousal = layouts.deap_ratings(1)[:, :2].T
    assert (plan.format, len(plan.layout.channels), person.X.shape) == ("deap", 32, (80, 160))
    assert person.X.max() < 6  # the baseline and the other sensors are far louder
    assert_tones(person, 32)
    assert labels_of(person) == ["high" if rating > 5 else "low" for rating in valence]
    for index, name in enumerate(("valence", "arousal", "dominance", "liking")):
        assert column(person, name) == layouts.deap_ratings(1)[:, index].tolist()
    assert column(person, "clip") == [str(n) for n in range(1, 41)]
    found = with_baselines(plan)
    assert [span.label for span, _ in found] == [x for one in labels_of(person) for x in ("baseline", one)]
    assert [(x.shape, x.std() > 500) for _, x in found] == [((32, 384), True), ((32, 256), False)] * 40
    aroused = extract_one(tmp_path, rating="arousal", threshold=7)
    assert labels_of(aroused) == ["high" if rating > 7 else "low" for rating in arousal]
    quadrants = extract_one(tmp_path, rating="quadrants", gap=1)
    assert [(int(trial.name) - 1, trial.label) for trial in quadrants.trials] == [
        (index, f"{'LH'[int(v > 5)]}V{'LH'[int(a > 5)]}A")
        for index, (v, a) in enumerate(zip(valence, arousal, strict=True))
        if not (4 <= v <= 6 and 4 <= a <= 6)
    ]
    assert "within 1 of 5" in quadrants.notes[0]


@pytest.mark.parametrize("version", [5, 7.3])
def test_dreamer(tmp_path, version):
    def cell(items):
        array = np.empty((len(items), 1), object)
        for index, item in enumerate(items):
            array[index, 0] = item
        return array if version == 5 else items

    def person(subject):
        stimuli = [
            4000 + layouts.trial_signal(14, 256 + 128 * trial, 128, subject, 0, trial, 0).T
            for trial in range(5)
        ]
        scores = np.roll(np.arange(1, 6, dtype=np.uint8), subject)[:, None]
        signals = {"baseline": cell([np.full((128, 14), n) for n in range(5)]), "stimuli": cell(stimuli)}
        return {"EEG": signals, "ScoreValence": scores, "ScoreArousal": 6 - scores, "ScoreDominance": scores}

    save = savemat if version == 5 else layouts.save_mat73
    save(tmp_path / "DREAMER.mat", {"DREAMER": {"Data": cell([person(0), person(1)]), "noOfSubjects": 2}})
    plan, people = extract_all(tmp_path / "DREAMER.mat")
    assert (plan.format, [one.subject for one in people]) == ("dreamer", ["1", "2"])
    assert labels_of(people[1]) == ["high", "low", "low", "low", "high"]
    assert [trial.n_windows for trial in people[1].trials] == [2, 3, 4, 5, 6]
    assert_tones(people[1], 14)
    assert people[1].trials[0].metadata == {"clip": "1", "valence": 5, "arousal": 1, "dominance": 5}
    rests = [(span.label, span.trial, signal.mean()) for span, signal in with_baselines(plan)[::2]]
    assert rests == [("baseline", str(n + 1), n) for n in range(5)]


def test_faced(tmp_path):
    clips = np.array([layouts.trial_signal(32, 500, 250, 0, 0, clip, 0) for clip in range(28)])
    ready = np.array([layouts.trial_features(32, 3, 0, 0, clip, 0).transpose(1, 0, 2) for clip in range(28)])
    for name, array in {
        "Processed_data/sub000.pkl": clips,
        "Processed_data/sub001.pkl": clips * 1e-6,
        "EEG_Features/DE/sub000.pkl.pkl": ready,
        "EEG_Features/PSD/sub000.pkl": ready + 100,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(pickle.dumps(array))
    plan, [microvolts, volts] = extract_all(tmp_path)
    assert (plan.format, plan.layout.channels[-1]) == ("faced", "O2")
    assert "".join(labels_of(volts)) == "0001112223334444555666777888"
    np.testing.assert_allclose(volts.X, microvolts.X, atol=1e-4)
    assert_tones(volts, 30)
    de = extract_one(tmp_path / "EEG_Features", rating="valence")
    assert labels_of(de) == ["-1"] * 12 + ["0"] * 4 + ["1"] * 12
    assert_tones(de, 30)
    assert de.trials[12].metadata == {"clip": "13", "emotion": "neutral", "polarity": "neutral"}
    np.testing.assert_allclose(
        extract_one(tmp_path / "EEG_Features", Recipe(feature="psd")).X, de.X + 100, rtol=1e-6
    )


@pytest.mark.parametrize("protocol", range(6))
def test_pickles_of_every_protocol(protocol):
    array = np.arange(24.0).reshape(2, 3, 4)
    arrays = [
        array,
        np.asfortranarray(array),
        array.astype(">i2"),
        array.transpose(1, 0, 2),
        array[:0],
        np.float32(2.5),
    ]
    loaded = pickles.load(io.BytesIO(pickle.dumps({"arrays": arrays, 3: "é"}, protocol)))
    assert loaded[3] == "é"
    for found, expected in zip(loaded["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_pickle_cannot_run_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    loop = []
    loop.append(loop)
    for content, message in [
        (Payload(), "mkdir, which is refused"),
        (np.array([1, None]), "Only numbers"),
        (loop, "nested"),
    ]:
        (tmp_path / "s01.dat").write_bytes(pickle.dumps({"data": content}))
        with pytest.raises(InputError, match=rf"s01\.dat.*{message}"):
            extract_one(tmp_path)
    np.savez(tmp_path / "1_123.npz", data=pickle.dumps(Payload()), label=b"")
    with pytest.raises(InputError, match="refused"):
        extract_one(tmp_path, format="seed-v")
    assert not (tmp_path / "ran").exists()


def test_misfits_are_named(tmp_path):
    (tmp_path / "s01.dat").write_bytes(
        pickle.dumps({"data": np.ones((40, 500, 40)), "labels": np.ones((40, 4))})
    )
    with pytest.raises(InputError, match=r"shape \(any, 40, any\)"):
        extract_one(tmp_path)
    with pytest.raises(InputError, match="does not have the files of seed"):
        plan_of(tmp_path, format="seed")
    with pytest.raises(InputError, match="Unknown session '2'"):
        plan_of(tmp_path, sessions=[2])
    layouts.write_deap(tmp_path, 1, 1, 4)
    with pytest.raises(InputError, match="same recordings"):
        plan_of(tmp_path)


def test_eye_tracking_beside_the_eeg_is_skipped(tmp_path):
    layouts.write_seed_iv(tmp_path / "iv", 1, 1, features=True)
    for name in ("iv/eye_feature_smooth/1", "v/EEG_DE_features", "v/Eye_movement_features"):
        (tmp_path / name).mkdir(parents=True)
    savemat(tmp_path / "iv/eye_feature_smooth/1/1_20160518.mat", {"eye_1": np.ones((31, 2))})
    assert plan_of(tmp_path / "iv").format == "seed-iv-features"
    for folder in (tmp_path / "v").iterdir():
        (folder / "1_123.npz").touch()
    assert [entry.name for entry in plan_of(tmp_path / "v").subjects[0].entries] == [
        "EEG_DE_features/1_123.npz"
    ]


def test_the_other_feature_of_faced_is_named(tmp_path):
    (tmp_path / "PSD").mkdir()
    (tmp_path / "PSD/sub000.pkl.pkl").touch()
    with pytest.raises(InputError, match="Add --feature psd"):
        plan_of(tmp_path / "PSD")
