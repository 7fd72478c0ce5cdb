"""What a device sends beside its EEG means the same in every format."""

import numpy as np
import pytest

from raytl.errors import InputError
from raytl.extraction import extract_arrays
from tests.exports import ROWS, SIGNAL, N, assert_signal, read_folder, rows_of, trials_of, write_xdf
from tests.signals import NAMES, make_raw, noise, write_edf, write_rows

FORMATS = pytest.mark.parametrize("kind", ["csv", "bdf", "xdf", "fif", "npz"])


def write(tmp_path, kind, beside, signal=SIGNAL, names=NAMES, stamps=ROWS / 256, stem="a-calm"):
    path, labels = tmp_path / f"{stem}.{kind}", [*names, *beside]
    data = np.vstack([*signal, *beside.values()])
    if kind == "csv":
        write_rows(path, ["time", *labels], *rows_of(stamps, *data))
    elif kind == "bdf":
        write_edf(path, data, labels, 256)
    elif kind == "xdf":
        write_xdf(
            path, ({"type": "EEG", "nominal_srate": 256}, [{"label": n} for n in labels], stamps, data.T)
        )
    elif kind == "fif":
        data[len(names) :] *= 1e6
        raw = make_raw(data, labels, 256, types=["eeg"] * len(names) + ["misc"] * len(beside))
        raw.save(path, verbose="error")
    else:
        np.savez(path, data=data, fs=256, channels=labels)


@FORMATS
def test_the_end_of_an_interval_starts_no_trial(tmp_path, kind):
    columns = np.zeros((3, N))
    marks = {256: (1, 2, 7), 768: (-1, 2, 7), 769: (2, 2, 7), 1100: (-2, 2, 7), 1536: (3, 1, 9)}
    columns[:, list(marks)] = np.transpose(list(marks.values()))
    write(tmp_path, kind, dict(zip(["MarkerIndex", "MarkerType", "MarkerValueInt"], columns, strict=True)))
    assert trials_of(read_folder(tmp_path, events=[])[1]) == [("7", 2), ("7", 1), ("9", 2)]


@FORMATS
@pytest.mark.parametrize("name", ["VALID", "Interpolated"])
def test_a_flag_for_invalid_samples_counts_at_any_share(tmp_path, kind, name):
    write(tmp_path, kind, {name: ((ROWS < 512) == (name == "VALID")) * 1.0})
    _, person = read_folder(tmp_path)
    assert_signal(person, signal=SIGNAL[:, :512])
    assert "1536 of 2048 samples" in person.notes[0]


def test_a_file_without_one_valid_sample(tmp_path):
    write(tmp_path, "csv", {"Valid": 0 * ROWS})
    with pytest.raises(InputError, match="every sample as invalid"):
        read_folder(tmp_path)


@pytest.mark.parametrize("kind", ["csv", "xdf"])
@pytest.mark.parametrize("period", [256, N])
def test_a_whole_counter_outweighs_small_steps_of_the_clock(tmp_path, kind, period):
    stamps = ROWS / 256 + 0.02 * (ROWS >= 300) - 0.15 * (ROWS >= 900) + 1.0 * (ROWS >= 1500)
    write(tmp_path, kind, {"Counter": ROWS % period}, stamps=stamps)
    assert_signal(read_folder(tmp_path)[1], cuts=[1500])


def test_the_numbers_of_the_rows_do_not(tmp_path):
    write(tmp_path, "csv", {"index": ROWS}, stamps=ROWS / 256 + 0.02 * (ROWS >= 300))
    assert_signal(read_folder(tmp_path)[1], cuts=[300])


@FORMATS
def test_a_flat_reference_costs_no_window(tmp_path, kind):
    write(tmp_path, kind, {}, np.vstack([SIGNAL, 0 * ROWS]), [*NAMES, "FCz"])
    plan, person = read_folder(tmp_path)
    assert "FCz" in plan.notes[0]
    assert_signal(person)
    with pytest.raises(InputError, match="do without FCz, name the others in --channels"):
        read_folder(tmp_path, channels=["Cz", "FCz"])


def test_nor_does_it_in_memory():
    signal, names = np.vstack([SIGNAL, 0 * ROWS]), [*NAMES, "FCz"]
    assert_signal(extract_arrays(signal, sfreq=256, channels=names)[0])
    assert_signal(extract_arrays(make_raw(signal, names, 256))[0])


@FORMATS
@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["EEG 5", "EEG X1", "EEG A1", "EOG"], ["5", "X1"]), (["EEG", "X2", "M1", "ECG"], ["EEG"])],
)
def test_electrodes_without_a_position_are_still_eeg(tmp_path, kind, labels, expected):
    write(tmp_path, kind, {}, noise(8, 256, 8), [*NAMES, *labels])
    assert read_folder(tmp_path)[0].layout.channels == [*NAMES, *expected]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("csv", ["X", "Y", "Z", "PPG1"]),
        ("csv", ["Alpha_TP9", "Beta_TP9", "Mellow", "Concentration"]),
        ("csv", ["POW.AF3.Theta", "PM.Stress.Scaled", "PM.Focus.Raw", "MOT.Q0"]),
        ("bdf", ["Q0", "ACCX", "MAGX", "ECG"]),
        ("xdf", ["ambient", "infrared", "red", "GSR"]),
    ],
)
def test_an_export_without_eeg_is_called_that(tmp_path, kind, names):
    write(tmp_path, kind, {}, names=names, stamps=ROWS / 8)
    with pytest.raises(InputError, match="holds no EEG"):
        read_folder(tmp_path)


@pytest.mark.parametrize("kind", ["csv", "bdf", "xdf", "fif"])
def test_the_label_column_is_used_or_named_as_missing(tmp_path, kind):
    write(tmp_path, kind, {"Mood": np.repeat([0, 1, 2], [256, 1024, 768])})
    assert trials_of(read_folder(tmp_path, events=[1, 2], label_column="mood")[1]) == [("1", 4), ("2", 3)]
    with pytest.raises(InputError, match="'Mod'") as error:
        read_folder(tmp_path, events=[], label_column="Mod")
    assert "with --label-column" not in str(error.value)
