"""What a released raytl stored opens whole. If this fails, write a migration; leave the archives alone."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from raytl.models import load_model
from tests.commands import raytl, read_csv
from tests.released.make import NEW_PERSON, RECORDING, SPOILED

N_MODELS = {"format-1": 28, "format-2": 45, "format-3": 48}


@pytest.fixture(scope="module", params=list(N_MODELS))
def old(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param, numbered=False)
    with tarfile.open(Path(__file__).with_name(f"{request.param}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_a_store_and_a_search_still_feed_an_evaluation(old, tmp_path):
    assert json.loads(raytl("inspect", old / "store", "--json", "--verify").out)["n_windows"] == 192
    assert json.loads(raytl("inspect", old / "search", "--json").out)["finished"]
    options = ["--method", "pooled,ms-stm", "--params", old / "search", "--calibration", 4, "--no-report"]
    raytl("evaluate", old / "store", "--out", tmp_path, *options)
    then, now = (
        [row["accuracy"] for row in read_csv(run / "scores.csv")[::2]] for run in (old / "run", tmp_path)
    )
    assert now == then


def test_a_run_still_gives_its_scores_and_its_report(old):
    scores = json.loads(raytl("inspect", old / "run", "--json", "--verify").out)["scores"]
    assert [row["auc"] for row in scores] == [
        float(row["auc"]) for row in read_csv(old / "run" / "scores.csv")
    ]
    raytl("report", old / "run")
    assert "ms-stm" in (old / "run" / "report.html").read_text()


def test_a_run_can_still_be_compared(old, tmp_path):
    raytl("evaluate", old / "store", "--out", tmp_path / "new", "--method", "pooled", "--no-report")
    assert (
        "which are paired" in raytl("compare", old / "run", tmp_path / "new", "--out", tmp_path / "both").out
    )
    assert len(read_csv(tmp_path / "both/tests.csv")) == 3


def test_models_still_calibrate_and_predict_as_they_did(old):
    folders = sorted((old / "models").iterdir())
    assert len(folders) == N_MODELS[old.name]
    for folder in folders:
        saved = load_model(folder / "personal")
        again = load_model(folder / "model").calibrate(old / "raw", pattern=NEW_PERSON)
        for recording, table in [(RECORDING, "predictions.csv"), (SPOILED, "spoiled.csv")]:
            if (recording, old.name) == (SPOILED, "format-1"):  # which repaired nothing
                continue
            rows = read_csv(folder / table)
            expected = [[float(row[key]) for key in row if key.startswith("p_")] for row in rows]
            for model, tolerance in ((saved, 1e-4), (again, 2e-2)):
                found = model.predict(old / recording)
                np.testing.assert_allclose(found.proba, expected, atol=tolerance, err_msg=folder.name)
                assert list(found.quality) == [
                    row.get("quality", q) for row, q in zip(rows, found.quality, strict=True)
                ]


@pytest.mark.parametrize("old", ["format-2"], indirect=True)
@pytest.mark.parametrize("name", ["13-auto", "28-mups"])
def test_a_personal_model_can_still_be_added_to(old, name):
    model, both = load_model(old / "models" / name / "model"), "s4-{label}-{trial}.csv"
    added = model.calibrate(
        old / "raw", pattern="s4-{label}-2.csv", add_to=load_model(old / "models" / name / "personal")
    )
    afresh = model.calibrate(old / "raw", pattern=both)
    np.testing.assert_allclose(
        added.predict(old / RECORDING).proba, afresh.predict(old / RECORDING).proba, atol=2e-2
    )


@pytest.mark.parametrize("old", ["format-1"], indirect=True)
def test_smoothing_of_format_1_was_by_trial_and_is_marked_so(old, tmp_path):
    """The archive's outputs are unsmoothed, and format 1 differed with `--smooth` in nothing but this key."""
    run, personal = (
        shutil.copytree(old / name, tmp_path / new)
        for name, new in [("run", "r"), ("models/0-pooled/personal", "p")]
    )
    for header in (run / "zarr.json", personal / "zarr.json"):
        header.write_text(re.sub(r'"smooth": ?"none"', '"smooth": "lds"', header.read_text()))
    raytl("report", run)
    assert {row["marks"] for row in read_csv(run / "scores.csv")} == {"trial-smoothed"}
    assert "trial-smoothed" in (run / "figures" / "scores.svg").read_text()
    assert json.loads(raytl("inspect", personal, "--json").out)["smooth"] == "trial:lds"
