import edfio
import mne
import numpy as np
import pytest

from raytl.errors import InputError
from raytl.readers.channels import canonical, scalp_channels
from tests.signals import (
    NAMES,
    extract_all,
    extract_one,
    features_of,
    labels_of,
    make_raw,
    noise,
    plan_of,
    write_edf,
    write_rows,
)

SIGNAL = noise(10)
EVENTS = [(1.0, 3.0, "happy"), (5.0, 0.0, "très triste"), (8.0, 0.0, "end")]
KINDS = [".edf", ".bdf", ".vhdr", ".set", "_raw.fif"]


def save(path, signal=SIGNAL, annotations=EVENTS):
    if path.suffix in (".edf", ".bdf"):
        write_edf(path, signal, annotations=annotations)
    elif path.suffix == ".fif":
        make_raw(signal, annotations=annotations).save(path, verbose="error")
    else:
        mne.export.export_raw(path, make_raw(signal, annotations=annotations), verbose="error")
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_labels_from_the_name_or_from_annotations(tmp_path, kind):
    save(tmp_path / f"p1_calm{kind}")
    pattern = "p{subject}_{label}" + kind
    plan, [named] = extract_all(tmp_path, pattern=pattern)
    assert (labels_of(named), plan.layout.channels, plan.notes) == (["calm"], NAMES, [])
    assert {path.name for path in tmp_path.iterdir()} == {
        url.rpartition("/")[2] for url in plan.subjects[0].files
    }
    np.testing.assert_allclose(named.X, features_of(SIGNAL), atol=5e-3)
    cut = extract_one(tmp_path, pattern=pattern, events=["happy", "très triste"])
    assert labels_of(cut) == ["happy", "très triste"]
    np.testing.assert_allclose(cut.X, named.X[[1, 2, 3, 5, 6, 7]], atol=1e-4)
    assert cut.time.tolist() == [0, 1, 2, 0, 1, 2]
    fixed = extract_one(tmp_path, pattern="p{subject}_*" + kind, event_duration=3.5)
    assert [trial.n_windows for trial in fixed.trials] == [3, 3, 2]


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_file_is_refused(tmp_path, kind):
    save(tmp_path / f"p1_calm{kind}")
    largest = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=r"p1_calm.*(truncated|Cannot read)|Cannot read p1_calm"):
        extract_all(tmp_path, pattern="p{subject}_{label}" + kind)


def test_order_case_prefix_and_unit_of_channels_do_not_matter(tmp_path):
    write_edf(tmp_path / "1_a.edf", SIGNAL)
    pulse = edfio.EdfSignal(noise(10, 512)[0], 512, label="ECG")
    write_edf(
        tmp_path / "2_a.edf", SIGNAL[::-1] / 1e3, ["o2", "CZ-REF", "EEG T3", "FP1."], unit="mV", extra=[pulse]
    )
    for subject, (unit, scale) in enumerate([("V", 1e-6), ("", 1), ("uv", 1), ("MV", 1e-3)], 3):
        write_edf(tmp_path / f"{subject}_a.edf", SIGNAL * scale, unit=unit)
    plan, people = extract_all(tmp_path, pattern="{subject}_{label}.edf")
    assert plan.layout.channels == NAMES
    assert "ECG" in plan.notes[0]
    for person in people:
        np.testing.assert_allclose(person.X, features_of(SIGNAL), atol=0.02)


def test_a_wrong_unit_is_noticed_and_can_be_set_right(tmp_path):
    write_edf(tmp_path / "1_a.edf", SIGNAL / 1e6, unit="uV")
    assert "Check --unit" in extract_one(tmp_path, pattern="{subject}_{label}.edf").notes[0]
    person = extract_one(tmp_path, pattern="{subject}_{label}.edf", unit="v")
    np.testing.assert_allclose(person.X, features_of(SIGNAL), atol=0.02)


def test_no_window_spans_a_gap_of_a_discontinuous_edf(tmp_path):
    path = write_edf(tmp_path / "1_a.edf", SIGNAL[:, :512], annotations=[(3, 1, "late")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+8\x14\x14")
    path.write_bytes(content.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3\x15", b"+8\x15"))
    person = extract_one(tmp_path, pattern="{subject}_{label}.edf")
    assert person.time.tolist() == [0, 1, 7, 8]
    np.testing.assert_allclose(extract_one(tmp_path, pattern="{subject}_a.edf").X, person.X[3:], atol=1e-5)


def test_bad_stretches_and_joins_are_gaps(tmp_path):
    save(tmp_path / "1_a_raw.fif", annotations=[(1.5, 2.0, "BAD_motion"), (6.0, 0.0, "boundary")])
    assert extract_one(tmp_path, pattern="{subject}_{label}_raw.fif").time.tolist() == [
        0,
        3.5,
        4.5,
        6,
        7,
        8,
        9,
    ]


def test_triggers_and_epochs(tmp_path):
    codes = np.zeros((1, SIGNAL.shape[1]))
    codes[0, 256:260], codes[0, 768:770] = 7e6, 12e6
    raw = make_raw(np.vstack([SIGNAL, codes]), [*NAMES, "STI 014"], types=["eeg"] * 4 + ["stim"])
    raw.crop(1).save(tmp_path / "1_raw.fif", verbose="error")
    person = extract_one(tmp_path, pattern="{subject}_raw.fif")
    assert labels_of(person) == ["7", "12"]
    np.testing.assert_allclose(person.X, features_of(SIGNAL)[2:], atol=1e-4)

    events = mne.find_events(raw, verbose="error")
    epochs = mne.Epochs(
        raw, events, {"joy": 7, "fear": 12}, 0, 2, baseline=None, preload=True, verbose="error"
    )
    epochs.save(tmp_path / "1-epo.fif", verbose="error")
    epochs.pick("eeg").export(tmp_path / "1-epo.set", verbose="error")
    for extension in ("fif", "set"):
        person = extract_one(tmp_path, pattern="{subject}-epo." + extension)
        assert labels_of(person) == ["joy", "fear"]
        np.testing.assert_allclose(person.X, features_of(SIGNAL)[[2, 3, 6, 7]], atol=1e-4)


def test_the_status_channel_of_a_bdf(tmp_path):
    codes = np.full(SIGNAL.shape[1], 0x110000)
    codes[256:300] += 3
    limits = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(
        codes.astype(float), 128, label="Status", physical_range=limits, digital_range=limits
    )
    write_edf(tmp_path / "1.bdf", SIGNAL, extra=[status])
    person = extract_one(tmp_path, pattern="{subject}.bdf")
    assert labels_of(person) == ["3"]
    np.testing.assert_allclose(person.X, features_of(SIGNAL)[2:], atol=1e-3)


def test_bids(tmp_path):
    for session in ("01", "02"):
        stem = tmp_path / f"sub-A1/ses-{session}/eeg/sub-A1_ses-{session}_task-film"
        write_edf(stem.with_name(stem.name + "_eeg.edf"), SIGNAL)
    events = [
        ["onset", "duration", "trial_type"],
        ["1.000", "2.000", "sad"],
        [4, 1, "n/a"],
        [6, "n/a", "glad"],
    ]
    write_rows(stem.with_name(stem.name + "_events.tsv"), *events, delimiter="\t")
    kinds = [["name", "type"], ["Fp1", "VEOG"], *([name, "EEG"] for name in NAMES[1:])]
    write_rows(tmp_path / "task-film_channels.tsv", *kinds, delimiter="\t")
    write_edf(tmp_path / "derivatives/clean/sub-A2/eeg/sub-A2_task-film_eeg.edf", SIGNAL)
    plan, [person] = extract_all(tmp_path)
    assert (plan.format, plan.layout.channels, len(plan.subjects[0].files)) == ("bids", NAMES[1:], 4)
    assert [(t.session, t.label, t.n_windows) for t in person.trials] == [
        ("01", "film", 10),
        ("02", "sad", 2),
        ("02", "glad", 4),
    ]


def test_canonical_names_are_those_of_the_standard_montage():
    montage = next(name for name in mne.channels.get_builtin_montages() if name.endswith("_1005"))
    names = set(mne.channels.make_standard_montage(montage).ch_names) - {"T3", "T4", "T5", "T6"}
    assert {name for name in names if canonical(f"EEG {name.upper()}") != name} == set()
    spellings = ["EEG T3", "t7", "EEG.T7", "RAW_T7", " T3-A2", "T7..", "eeg t3-le", "T7 (µV)", "EEGT7"]
    assert set(map(canonical, spellings)) == {"T7"}
    assert [canonical(name) for name in ("FP1-t3", "EEG A2-A1", "left ear")] == [
        "Fp1-T7",
        "A2-A1",
        "left ear",
    ]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Fp1 A1 M2 A2-A1 ECG GYROX CQ_AF3 Fp1-F7 Light", "Fp1 Fp1-F7"),
        ("A1 A2 A3 A11 B1 B2 C1 EXG1 Status", "A1 A2 A3 A11 B1 B2 C1"),
        ("E1 E2 Cz EOG", "E1 E2 Cz"),
        ("left right AUX", "left right"),
    ],
)
def test_which_channels_are_eeg(names, expected):
    assert scalp_channels(names.split()) == expected.split()


def test_a_recording_without_any_label_is_refused(tmp_path):
    write_edf(tmp_path / "1.edf", SIGNAL)
    with pytest.raises(InputError, match=r"1\.edf.*no label.*--pattern"):
        extract_one(tmp_path, pattern="{subject}.edf")
    with pytest.raises(InputError, match=r"Cannot tell the subjects.*--pattern"):
        plan_of(tmp_path)


def test_a_bids_task_without_events(tmp_path):
    for task, rows in (("film", [[1, 3, "happy"]]), ("rest", [])):
        stem = f"sub-1/eeg/sub-1_task-{task}"
        write_edf(tmp_path / f"{stem}_eeg.edf", SIGNAL)
        write_rows(
            tmp_path / f"{stem}_events.tsv", ["onset", "duration", "trial_type"], *rows, delimiter="\t"
        )
    assert labels_of(extract_one(tmp_path)) == ["happy", "rest"]
    assert labels_of(extract_one(tmp_path, pattern="sub-{subject}/eeg/*_task-film_eeg.edf")) == ["happy"]
    chosen = extract_one(tmp_path, events=["happy", "sadd"])
    assert labels_of(chosen) == ["happy"]
    assert "task-rest_eeg.edf: dropped" in chosen.notes[0]
    assert "No trial has the event sadd" in chosen.notes[1]


def test_a_label_that_reads_as_an_artefact_is_not_lost_in_silence(tmp_path):
    write_edf(tmp_path / "1.edf", SIGNAL, annotations=[(0, 5, "bad mood"), (5, 5, "good mood")])
    assert "annotated bad mood" in extract_one(tmp_path, pattern="{subject}.edf").notes[0]
