"""Studies that choose labels, bands and source stores."""

import pytest

from raytl.errors import InputError
from raytl.storage.run import open_run
from raytl.workflows.study.load import load_study
from tests.commands import raytl
from tests.layouts import write_deap
from tests.stores import make_store

STUDY = """
data: {path: own}
source_store: lab
label: "Down=-1; Up=1"
Bands: alpha; beta
exclude: 2
methods: [pooled]
sweeps:
  - {vary: bands, values: [[gamma]]}
  - {vary: label, values: ["a=-1;b=0,1"]}
"""


def test_a_study_of_stores_extracts_nothing(tmp_path):
    make_store(tmp_path / "own", n_subjects=2)
    make_store(tmp_path / "lab", n_subjects=2, random_state=1)
    (tmp_path / "study.yaml").write_text(STUDY)
    raytl("run", tmp_path / "study.yaml", "--out", out := tmp_path / "out", "--no-report")
    runs = [open_run(out), *(open_run(out / s["points"][0]["run"]) for s in open_run(out).extras["sweeps"])]
    assert [(run.header["classes"], run.header["store"]["layout"]["bands"]) for run in runs] == [
        (["Down", "Up"], ["alpha", "beta"]),
        (["Down", "Up"], ["gamma"]),
        (["a", "b"], ["alpha", "beta"]),
    ]
    assert runs[0].header["store"]["subjects"] == ["1", "lab:1", "lab:2"]
    assert {path.name for path in out.iterdir()}.isdisjoint({"store", "stores"})
    with pytest.raises(InputError, match=r"needs features.window = 2.0, and the store .* with 1.0"):
        load_study(str(tmp_path / "study.yaml"), assignments=["features.window=2"])


def test_one_store_of_deap_serves_both_ratings(tmp_path):
    deap, store = write_deap(tmp_path / "deap", 1, seconds=1, n_trials=4), str(tmp_path / "store")
    raytl("extract", deap, "--bands", "theta,alpha,beta,gamma", "--out", store)
    found = [load_study("wganda", data=store, variant=name).label for name in (None, "deap-arousal")]
    assert found == ["valence>5", "arousal>5"]
    study = load_study("jda", data=str(deap), assignments=["data.threshold=4"])
    assert (study.label, study.data.rating, study.data.threshold, study.data.gap) == (
        None,
        "quadrants",
        4,
        0.2,
    )
