"""Each trial's metadata, from every kind of input that has any."""

import json
import shutil

import numpy as np
import pytest

from raytl.errors import InputError
from raytl.extraction import extract_arrays
from tests.commands import raytl
from tests.shared import DATA, needs_data
from tests.signals import NAMES, extract_all, extract_one, make_raw, noise, plan_of, write_edf, write_rows


def described(person):
    return [(trial.label, trial.n_windows, trial.metadata) for trial in person.trials]


@pytest.mark.parametrize("marks", [None, [(1, 0, "go")]])
def test_a_manifests_rows_may_have_ratings_and_no_label(tmp_path, marks):
    write_edf(tmp_path / "a.edf", noise(), annotations=marks)
    manifest = write_rows(
        tmp_path / "list.csv",
        ["path", "subject", "start", "end", "Valence", "arousal", "clip"],
        ["a.edf", 1, 0, 2, "7,5", "1,25", "Up"],
        ["a.edf", 1, 2, 6, "2", "n/a", "up"],
        delimiter=";",
    )
    about = [{"Valence": 7.5, "arousal": 1.25, "clip": "up"}, {"Valence": 2, "clip": "up"}]
    assert described(extract_one(manifest)) == [("", 2, about[0]), ("", 4, about[1])]
    assert described(extract_one(manifest, label_column="clip")) == [("up", 2, about[0]), ("up", 4, about[1])]
    assert extract_one(manifest, ignore_columns=["clip"]).trials[1].metadata == {"Valence": 2}
    assert "Valence, arousal, clip" in raytl("extract", manifest, "--dry-run").out


def test_a_files_metadata_goes_to_each_of_its_trials(tmp_path):
    write_edf(tmp_path / "a.edf", noise(), annotations=[(0, 2, "joy"), (3, 3, "fear")])
    write_edf(tmp_path / "b.edf", noise())
    np.savez(tmp_path / "c.npz", data=[noise(2), noise(2)], fs=128, channels=NAMES)
    rows = [["a.edf", 1, 1], ["b.edf", 1, 2], ["c.npz", 1, 3]]
    person = extract_one(write_rows(tmp_path / "list.csv", ["path", "subject", "day"], *rows))
    found = [(trial.label, trial.metadata["day"]) for trial in person.trials]
    assert found == [("joy", 1), ("fear", 1), ("", 2), ("", 3), ("", 3)]


def test_a_tables_metadata_is_no_feature_and_parts_its_trials(tmp_path):
    rows = [[1, 1 + i // 8, "ab"[i // 8], [2.5, 7, 7][i // 4], i * 5 % 12 / 7] for i in range(12)]
    table = write_rows(tmp_path / "t.csv", ["who", "take", "mood", "arousal", "x"], *rows)
    options = {"subject_column": "who", "metadata_columns": ["Arousal"], "ignore_columns": ["take"]}
    plan, [person] = extract_all(table, **options)
    assert plan.layout.feature_names == ["x"]
    assert described(person) == [("", 4, {"arousal": 2.5}), ("", 8, {"arousal": 7})]
    last = described(extract_one(table, label_column="mood", **options))[1:]
    assert last == [("a", 4, {"mood": "a", "arousal": 7}), ("b", 4, {"mood": "b", "arousal": 7})]
    with pytest.raises(InputError, match="arousal changes within trial 1 of subject 1"):
        extract_one(table, trial_column="take", **options)
    with pytest.raises(InputError, match="Did you mean 'arousal'"):
        plan_of(table, subject_column="who", metadata_columns=["arosal"])
    assert (
        "from row to row" in extract_one(table, subject_column="who", metadata_columns=["x", "take"]).notes[0]
    )
    printed = raytl("extract", table, "--subject-column", "who", "--metadata-column", "arousal", "--dry-run")
    assert "Metadata:      arousal" in printed.out


def test_a_rating_may_stand_in_one_row_of_its_trial(tmp_path):
    rows = [[1, i // 3, "" if i % 3 else "\uff17.5", i / 7] for i in range(6)]
    table = write_rows(tmp_path / "t.csv", ["who", "take", "arousal", "x"], *rows)
    person = extract_one(table, subject_column="who", trial_column="take", metadata_columns=["arousal"])
    assert described(person) == [("", 3, {"arousal": 7.5})] * 2


@pytest.mark.parametrize("labelled", [True, False])
def test_bids_events_and_sidecars(tmp_path, labelled):
    stem = "sub-1/ses-a/eeg/sub-1_ses-a_task-film_run-2"
    write_edf(tmp_path / f"{stem}_eeg.edf", noise(), [*NAMES[:3], "Ear"])
    events = [
        ["onset", "duration", "valence", "trial_type"],
        [0, 2, 7.5, "joy"],
        [2, 1, "n/a", "n/a"],
        [3, 3, 1, "fear"],
    ]
    tables = {
        f"{stem}_events.tsv": [row[: 3 + labelled] for row in events],
        f"{stem}_channels.tsv": [["name", "type", "status"], ["Cz", "EEG", "bad"], ["Ear", "EEG", "good"]],
        "participants.tsv": [["participant_id", "age"], ["sub-0", 20], ["sub-1", 31]],
        "sub-1/sub-1_sessions.tsv": [
            ["session_id", "acq_time", "sleep"],
            ["ses-a", "2020-01-01T10:00", "poor"],
        ],
        "sub-1/ses-a/sub-1_ses-a_scans.tsv": [["filename", "cap"], [f"{stem[12:]}_eeg.edf", "B"]],
    }
    for name, rows in tables.items():
        write_rows(tmp_path / name, *rows, delimiter="\t")
    (tmp_path / "task-film_eeg.json").write_text(json.dumps({"EEGReference": "FCz"}))
    plan, [person] = extract_all(tmp_path)
    about = {"age": 31, "sleep": "poor", "cap": "B", "task": "film", "run": 2}
    assert described(person) == [
        (label * labelled, n, about | {"valence": valence} | ({"trial_type": label} if labelled else {}))
        for label, n, valence in [("joy", 2, 7.5), ("fear", 3, 1)]
    ]
    [header] = plan.subjects[0].headers
    assert (header.reference, header.bads, header.eeg[-1]) == ("FCz", ("Cz",), "Ear")
    assert described(extract_one(tmp_path, pattern="sub-{subject}_*_eeg.edf")) == described(person)


@needs_data
def test_the_real_events_of_a_bids_set(tmp_path):
    shutil.copytree(DATA / "open-emotion/faced/sub-004", tmp_path / "sub-004", copy_function=shutil.copyfile)
    write_edf(tmp_path / "sub-004/eeg/sub-004_task-watchingVideoClips_eeg.edf", noise(4800, 128, 1), ["Cz"])
    trials = extract_one(tmp_path, format="bids", label_column="binary_label").trials
    assert sorted(trial.metadata["video_index"] for trial in trials) == list(range(1, 29))
    assert (trials[0].label, trials[0].metadata["Valence"]) == ("positive", pytest.approx(6.1247151))


def test_the_metadata_of_mnes_epochs(tmp_path):
    import mne
    import pandas as pd

    table = pd.DataFrame(
        {"arousal": np.float32([6.1, np.nan, 2]), "clip": ["up", "it", None], "n": [1, 2, 3]}
    )
    events = np.array([[0, 0, 1], [256, 0, 2], [512, 0, 1]])
    settings = {"baseline": None, "preload": True, "verbose": "error"}
    epochs = mne.Epochs(make_raw(noise(7)), events, tmin=0, tmax=1, metadata=table, **settings)
    expected = [{"arousal": 6.1, "clip": "up", "n": 1}, {"clip": "it", "n": 2}, {"arousal": 2, "n": 3}]
    assert [trial.metadata for trial in extract_arrays(epochs)[0].trials] == expected
    epochs.save(tmp_path / "1-epo.fif", verbose="error")
    found = extract_one(tmp_path, pattern="{subject}-epo.fif", events=[1]).trials
    assert [trial.metadata["n"] for trial in found] == [1, 3]
    joined, _ = extract_arrays(epochs, trials=[1, 2, 1])
    assert joined.trials[0].metadata == {}
    assert "arousal, clip, n, which differs" in joined.notes[0]


@pytest.mark.parametrize(
    ("settings", "reference"),
    [(None, ""), ({}, "average"), ({"projection": True}, "average"), ({"ref_channels": ["Cz"]}, "custom")],
)
def test_what_mne_says_of_reference_filters_and_bad_channels(tmp_path, settings, reference):
    raw = make_raw(noise())
    raw.info["bads"] = ["T7"]
    if settings is not None:
        raw.filter(2, 40, verbose="error").set_eeg_reference(**settings, verbose="error").apply_proj(
            verbose="error"
        )
    raw.save(tmp_path / "1_a.fif", verbose="error")
    [header] = plan_of(tmp_path, pattern="{subject}_{label}.fif").subjects[0].headers
    edges = (2, 40) if reference else (None, None)
    assert (header.reference, header.highpass, header.lowpass, header.bads) == (reference, *edges, ("T7",))


def test_the_filters_of_an_edf(tmp_path):
    import edfio

    edfio.Edf([edfio.EdfSignal(noise()[0], 128, label="Cz", prefiltering="HP:0.5Hz LP:45Hz")]).write(
        tmp_path / "1_a.edf"
    )
    [header] = plan_of(tmp_path, pattern="{subject}_{label}.edf").headers
    assert (header.highpass, header.lowpass) == (0.5, 45)
