"""Files that were renamed or cut, and still hold every sample."""

import pytest

from tests.exports import MARKED, SIGNAL, assert_signal, read_folder, trials_of
from tests.signals import extract_one, make_raw


@pytest.mark.parametrize("old_name_in_use", [False, True])
def test_brainvision_files_that_were_renamed(tmp_path, old_name_in_use):
    marks = [(1, 0, "Stimulus/S  1"), (5, 0, "Stimulus/S  2")]
    make_raw(SIGNAL, sfreq=256, annotations=marks).export(tmp_path / "take.vhdr", verbose="error")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("s1"))
    if old_name_in_use:
        make_raw(SIGNAL * 3, sfreq=256).export(tmp_path / "take.vhdr", verbose="error")
    person = extract_one(tmp_path, pattern="s{subject}.vhdr")
    assert trials_of(person) == [(f"S {label}", n) for label, n in MARKED]
    assert_signal(person, signal=SIGNAL[:, 256:])
    assert "take.eeg, take.vmrk, but the files were renamed" in person.notes[0]


@pytest.mark.parametrize("n_bytes", [5, 16, 30])
def test_a_fif_file_that_is_cut_after_its_samples(tmp_path, n_bytes):
    make_raw(SIGNAL, sfreq=256).save(path := tmp_path / "a-calm.fif", verbose="error")
    path.write_bytes(path.read_bytes()[:-n_bytes])
    _, person = read_folder(tmp_path)
    assert_signal(person)
    assert "cut off after its last sample" in person.notes[0]
