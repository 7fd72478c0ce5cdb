"""What `predict --overwrite` may replace."""

import shutil

import pybv
import pytest

from tests.commands import raytl, refused
from tests.recordings import PATTERN, write_recordings
from tests.signals import noise


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    raw = write_recordings(folder / "raw", n_subjects=2, seconds=4)
    raytl("extract", raw, "--pattern", PATTERN, "--out", folder / "store")
    raytl("train", folder / "store", "--method", "pooled", "--out", folder / "model")
    return folder


def test_no_link_lets_it_replace_its_recording_or_its_model(trained, tmp_path):
    recording = shutil.copy(trained / "raw/s1-0-1.csv", tmp_path / "recording.csv")
    (tmp_path / "link.csv").symlink_to(recording)
    (tmp_path / "hard.csv").hardlink_to(recording)
    (tmp_path / "folder").symlink_to(tmp_path)
    (tmp_path / "header.csv").symlink_to(trained / "model/zarr.json")
    for given, out in [
        ("link.csv", "recording.csv"),
        ("recording.csv", "link.csv"),
        ("recording.csv", "hard.csv"),
        ("recording.csv", "folder/recording.csv"),
    ]:
        words = ["predict", trained / "model", tmp_path / given, "--out", tmp_path / out, "--overwrite"]
        assert "holds the recording" in refused(*words)
    for out in (tmp_path / "header.csv", *trained.glob("model/*zarr*")):
        assert "saved model" in refused("predict", trained / "model", recording, "--out", out, "--overwrite")
    assert recording.read_bytes() == (trained / "raw/s1-0-1.csv").read_bytes()


def test_the_other_files_of_a_recording_are_safe_too(trained, tmp_path):
    names = ["TP9", "AF7", "AF8", "TP10"]
    pybv.write_brainvision(
        data=noise(sfreq=256) * 1e-6, sfreq=256, ch_names=names, fname_base="a", folder_out=tmp_path
    )
    words = ["predict", trained / "model", tmp_path / "a.vhdr", "--overwrite", "--out"]
    for part in ("a.eeg", "a.vmrk"):
        assert "holds the recording" in refused(*words, tmp_path / part)
    (tmp_path / "a.csv").write_text("earlier")
    raytl(*words, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("time,label")
