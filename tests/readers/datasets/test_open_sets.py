"""EmoEEG-MC and FACED's BIDS copy: synthetic signals in their layouts, with FACED's real sidecars."""

import pickle
import shutil

import numpy as np
import pytest

from raytl.errors import InputError
from raytl.extraction import extract_recording
from raytl.features import Recipe
from raytl.readers.channels import canonical
from raytl.readers.datasets.sources import read_list
from raytl.readers.options import ReadOptions
from tests import layouts
from tests.shared import DATA, needs_data
from tests.signals import extract_all, extract_one, labels_of, plan_of

EMOTIONS = ["sadness", "disgust", "fear", "neutral", "joy", "tenderness", "inspiration"]
STORED = [f"{emotion}{number}" for emotion in EMOTIONS for number in "458"]
SIDECARS = DATA / "open-emotion/faced"


def tones(person):
    """The channel of each trial's strongest alpha."""
    starts = np.cumsum([trial.n_windows for trial in person.trials])[:-1]
    return [int(X.mean(axis=0).reshape(-1, 5)[:, 2].argmax()) for X in np.split(person.X, starts)]


@pytest.mark.parametrize("seconds", [0, 2])
def test_emoeeg_gives_its_trials_in_the_order_shown(tmp_path, seconds):
    plan, [person] = extract_all(layouts.write_emoeeg(tmp_path, [2], seconds=seconds))
    assert (plan.format, plan.layout.smoothed) == ("emoeeg-mc" + "-features" * (not seconds), False)
    assert (person.window, person.X.shape) == (1, (42 * (seconds or 30), 320))
    clips = [trial.metadata["clip"] for trial in person.trials]
    shown = [
        "fear8",
        "fear5",
        "disgust4",
        "inspiration8",
        "joy8",
        "inspiration4",
        "neutral4",
    ]  # by its README
    assert (clips[:7], clips[21:28]) == ([f"ima-{c}" for c in shown], [f"vid-{c}" for c in shown])
    assert labels_of(person) == [clip[4:-1] for clip in clips]
    assert tones(person) == [STORED.index(clip[4:]) for clip in clips]
    # This person began with three videos, so the first imagery is the fourth row of the ratings.
    imagery, video = person.trials[0].metadata, person.trials[21].metadata
    assert (imagery["joy"], imagery["arousal"], imagery["valence"], video["valence"]) == (4, 4.6, 4.7, 1.7)
    assert (imagery["polarity"], "liking" in imagery) == ("negative", False)


def test_every_order_of_emoeeg_has_each_trial_once():
    orders = {row["subject"]: "".join(sorted(row["order"])) for row in read_list("emoeeg-mc-order")}
    letters = "abcdefghijklmnopqrstu"
    assert list(orders) == [f"{n:02}" for n in range(1, 55)]
    assert set(orders.values()) == {letters, letters.upper() + letters}


def test_emoeeg_leaves_out_what_it_cannot_place(tmp_path):
    plan, [first] = extract_all(layouts.write_emoeeg(tmp_path, [1, 55], ["vid"]))
    assert "lacks trials of subject(s) 55" in plan.notes[0]
    assert (first.trials[0].label, "valence" in first.trials[0].metadata) == ("joy", False)
    assert "which trial each rating is of" in first.notes[0]
    with pytest.raises(InputError, match="Use subjects 1 to 54"):
        plan_of(tmp_path / "derivatives/sub-55")
    with pytest.raises(InputError, match="Add --feature de"):
        plan_of(tmp_path, Recipe(feature="psd"))


def test_emoeeg_in_other_wrappings_and_damaged(tmp_path):
    expected = extract_one(layouts.write_emoeeg(tmp_path, [2], ["vid"])).X
    (file,), (ratings,) = tmp_path.rglob("*.npy"), tmp_path.rglob("*.tsv")
    content, whole = np.load(file, allow_pickle=True).item(), file.read_bytes()
    for write in (lambda: np.save(file, content["de"]), lambda: file.write_bytes(pickle.dumps(content))):
        write()
        np.testing.assert_array_equal(extract_one(tmp_path).X, expected)
    for write, cause in [
        (lambda: np.save(file, {"de": content["de"][:, :600]}), r"_de\.npy.*shape \(64, 630, 5\)"),
        (lambda: np.save(file, {"de": print}), "refused"),
        (lambda: file.write_bytes(whole[:9000]), "truncated"),
        (
            lambda: (file.write_bytes(whole), ratings.write_text(ratings.read_text()[:900])),
            r"beh\.tsv: It rates",
        ),
    ]:
        write()
        with pytest.raises(InputError, match=cause):
            extract_one(tmp_path)


@needs_data
def test_faced_with_its_real_sidecars(tmp_path):
    units = {"004": ("?V", 1e-6), "038": ("V", 1.0), "061": ("uV", 1.0)}
    written = [layouts.write_faced_bids(tmp_path, SIDECARS, name, *unit) for name, unit in units.items()]
    plan, people = extract_all(tmp_path)
    assert (plan.format, len(plan.layout.channels)) == ("faced", 30)
    assert plan_of(tmp_path, subjects=["61"]).layout == plan.layout
    for person, (events, names) in zip(people, written, strict=True):
        assert labels_of(person) == [
            name.lower().replace("\\", "neutral") for name in events["emotion_label"]
        ]
        for column, theirs in (("valence", "Valence"), ("joy", "Joy"), ("polarity", "binary_label")):
            assert [trial.metadata[column] for trial in person.trials] == pytest.approx(list(events[theirs]))
        for trial, clip, tone in zip(person.trials, events["video_index"], tones(person), strict=True):
            assert trial.metadata["clip"] == str(int(clip))
            assert canonical(names[int(clip) - 1]) in (plan.layout.channels[tone], "A1", "A2")
        assert 1 < person.X.mean() < 4  # in microvolts, whatever the header says
    assert [len([note for note in person.notes if "by their size" in note]) for person in people] == [1, 1, 0]

    one = tmp_path / "sub-061"
    assert set(labels_of(extract_one(one, rating="valence"))) == {"-1", "0", "1"}
    assert set(labels_of(extract_one(one, label_column="binary_label"))) == {
        "negative",
        "neutral",
        "positive",
    }
    assert plan_of(one, label_column="trial_type").format == plan_of(one, format="bids").format == "bids"
    [recording] = one.rglob("*.bdf")
    assert len(extract_recording(str(recording), ReadOptions(), Recipe(), plan.layout).X) == 3 * 37

    next(one.rglob("*events.tsv")).unlink()
    with pytest.raises(InputError, match=r"061_task-watchingVideoClips_events\.tsv does not exist"):
        extract_one(tmp_path, subjects=["61"])


@needs_data
def test_another_study_with_the_task_of_faced_is_plain_bids(tmp_path):
    layouts.write_faced_bids(tmp_path, SIDECARS, "061", seconds=1)
    next(tmp_path.rglob("*events.tsv")).write_text("onset\tduration\ttrial_type\n0\t5\tcalm\n")
    assert labels_of(extract_one(tmp_path)) == ["calm"]
    shutil.copy(next(SIDECARS.glob("sub-061/eeg/*events.tsv")), tmp_path / "sub-061/eeg")
    with pytest.raises(InputError, match="It lasts 37 s, but a trial runs to"):
        extract_one(tmp_path)
