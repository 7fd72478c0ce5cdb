"""A warning names the real cause."""

import numpy as np
import pytest

from raytl.errors import InputError
from tests.commands import raytl
from tests.signals import extract_all, extract_one, noise, plan_of, write_edf, write_rows


@pytest.mark.parametrize(
    ("names", "alike"),
    [
        (["Kim", "Kim."], True),
        (["s_1", "S-01"], True),
        (["P1", "\uff30\uff11"], True),
        (["1-11", "11-1"], False),
        (["\u0915\u093e", "\u0915\u093f"], False),
    ],
)
def test_subjects_that_are_spelled_nearly_alike(tmp_path, names, alike):
    rows = [[write_edf(tmp_path / f"{i}.edf", noise(2)).name, name, "calm"] for i, name in enumerate(names)]
    notes = plan_of(write_rows(tmp_path / "list.csv", ["path", "subject", "label"], *rows)).notes
    assert any(f"{names[0]!r} and {names[1]!r} differ only" in note for note in notes) == alike


def test_events_that_are_too_short_are_not_misspelt(tmp_path):
    write_edf(tmp_path / "1.edf", noise(), annotations=[(0, 0, "joy"), (0.5, 0, "go"), (3, 0, "fear")])
    said = " ".join(extract_one(tmp_path, pattern="{subject}.edf", events=["joy", "fear", "sad"]).notes)
    for part in ("event go ends trials", "event joy occurs, but", "event sad. Check its spelling"):
        assert part in said
    with pytest.raises(InputError, match=r"event go ends trials.*--event-duration"):
        extract_one(tmp_path, pattern="{subject}.edf", events=["joy"])


@pytest.mark.parametrize("pattern", ["{subject}_*_{label}.edf", "*_{subject}_{label}.edf"])
def test_one_flat_file_among_sound_ones_is_no_matter_of_the_unit(tmp_path, pattern):
    for index, size in enumerate([1, 1, 1e-4]):
        write_edf(tmp_path / f"{index}_x_{index}.edf", size * noise(2))
    [note] = extract_all(tmp_path, pattern=pattern)[1][-1].notes
    assert "2_x_2.edf" in note
    assert "nearly flat" in note
    assert "--unit" not in note


@pytest.mark.parametrize("sound", [True, False])
def test_a_pattern_with_a_label_is_not_asked_for_labels(tmp_path, sound):
    write_edf(tmp_path / "1_calm.edf", noise(2) if sound else np.zeros((4, 256)), annotations=[(0, 0, "go")])
    printed = raytl(
        "extract", tmp_path, "--dry-run", "--pattern", "{subject}_{label}.edf", status=2 - 2 * sound
    )
    assert "labels" not in printed.out


@pytest.mark.parametrize("onsets", [(-9000, -4000), (1000, 4000)])
def test_bids_onsets_on_another_clock_or_in_milliseconds(tmp_path, onsets):
    write_edf(tmp_path / "sub-1/eeg/sub-1_task-a_eeg.edf", noise())
    rows = [["onset", "duration", "trial_type"], *zip(onsets, "00", "ab", strict=True)]
    write_rows(tmp_path / "sub-1/eeg/sub-1_task-a_events.tsv", *rows, delimiter="\t")
    with pytest.raises(InputError, match="another clock than the EEG, or in another unit"):
        extract_one(tmp_path)
