import pytest

from tests.commands import raytl
from tests.recordings import PATTERN, write_recordings


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """Recordings, their store, a model of subjects 1 to 3, and that model calibrated for subject 4."""
    home = tmp_path_factory.mktemp("models")
    store, model, raw = home / "store", home / "model", write_recordings(home / "raw")
    raytl("extract", raw, "--pattern", PATTERN, "--out", store, "--bandpass", "1-60")
    raytl("train", store, "--out", model, "--method", "ms-stm", "--exclude", 4, "--smooth", "mean:3")
    raytl("calibrate", model, raw, "--pattern", "s4-{label}-1.csv", "--out", home / "personal")
    return home
