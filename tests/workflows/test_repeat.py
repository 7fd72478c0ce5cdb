"""A run is repeated from its study file, and gets more methods."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.naive_bayes import GaussianNB

import raytl as library
from raytl.errors import InputError
from raytl.evaluation.settings import Evaluation
from raytl.report.facts.ranking import find
from raytl.report.sections.repeat import repeat
from raytl.storage.run import open_run
from raytl.workflows.study.load import load_study
from raytl.workflows.study.schema import Study
from tests.commands import raytl, read_csv, refused

COLUMNS = {"subject_column": "who", "label_column": "mood", "trial_column": "clip"}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Three moods, of which person c never had the last."""
    rng = np.random.default_rng(0)
    rows = [
        {"who": who, "clip": f"c{clip}", "mood": "xyz"[clip % 3], "true": 10 * clip}
        | dict(zip(("f1", "f2", "f3"), rng.normal(size=3) + np.eye(3)[clip % 3], strict=True))
        for who in "abc"
        for clip in range(6)
        for _ in range(8 * (who != "c" or clip % 3 < 2))
    ]
    pd.DataFrame(rows).to_csv(file := tmp_path_factory.mktemp("raw") / "moods.csv", index=False)
    return file


@pytest.fixture(scope="module")
def store(table):
    return library.extract(table, **COLUMNS, metadata_columns=["true"], workers=0)


def test_chance_counts_the_classes_that_a_method_chooses_among(store):
    result = library.evaluate(store, methods="pooled", workers=0)
    assert result.scores["n_classes"].tolist() == [3, 3, 2]
    assert result.scores["chance"].tolist() == pytest.approx([1 / 3] * 3)
    assert result.tests["difference"].item() == pytest.approx(
        result.summary["balanced_accuracy"].item() - 1 / 3
    )
    assert any(note.startswith("fewer classes: the test windows of 1 ") for note in result.caveats)


def test_predictions_know_their_trials_when_the_store_is_gone(table):
    store = library.extract(table, **COLUMNS, metadata_columns=["true"], workers=0)
    result, path = library.evaluate(store, methods="pooled", workers=0), Path(store.path)
    del store
    assert not path.exists()
    windows = result.predictions()
    assert (windows["metadata_true"] == 10 * windows["trial_name"].str[1].astype(int)).all()
    assert (windows["time"] == windows.groupby(["target", "trial"]).cumcount()).all()
    for target, score in result.scores.set_index("target")["trial_balanced_accuracy"].items():
        trials = windows[windows["target"] == target].groupby("trial")
        said = trials[["p_x", "p_y", "p_z"]].mean().idxmax(axis=1).str[2:]
        assert score == pytest.approx(
            (said == trials["true"].first()).groupby(trials["true"].first()).mean().mean()
        )


def test_the_study_file_repeats_a_run_from_its_raw_files(table, store, tmp_path):
    best = tmp_path / "best.yaml"
    best.write_text("method: pooled\nparams: {C: 0.01}\nseen: [a]\n")
    options = {
        "calibration": 3,
        "smooth": "mean:2",
        "targets": ["a", "b"],
        "seed": 4,
        "permutations": 9,
        "label": "low=x;high=y,z",
        "sources": "b,c",
        "params": best,
    }
    library.evaluate(store, methods=["mine=pooled", "ms-stm"], out=tmp_path / "first", workers=0, **options)
    raytl("run", tmp_path / "first/study.yaml", "--out", tmp_path / "again", "--no-report")
    first, again = open_run(tmp_path / "first"), open_run(tmp_path / "again")
    assert again.header["id"] == first.header["id"]
    assert [row | {"seconds": 0} for row in again.rows] == [row | {"seconds": 0} for row in first.rows]
    assert again.p_permutation == first.p_permutation != {}
    assert first.rows[0]["seen_by_search"]
    shown = str(list(repeat(first, find(first))))
    assert (first.data_name, str(table) in shown, store.path in shown) == ("moods.csv", True, False)


def test_a_study_file_takes_every_setting_of_an_evaluation():
    assert set(Evaluation.model_fields) <= set(Study.model_fields)


def test_the_study_file_says_what_it_cannot_hold(store, tmp_path):
    library.evaluate(*store.load(), methods=["pooled", GaussianNB()], out=tmp_path, workers=0)
    assert re.match(
        "# The data were given in memory.*\n# GaussianNB was", (tmp_path / "study.yaml").read_text()
    )
    assert list(load_study(str(tmp_path / "study.yaml"), data="elsewhere").methods) == ["pooled"]
    with pytest.raises(InputError, match="give that object again"):
        library.evaluate(*store.load(), methods="tca", out=tmp_path, workers=0)


def test_naming_only_a_new_method_adds_it(store, tmp_path):
    command = ["evaluate", store.path, "--out", tmp_path, "--no-report", "--method"]
    raytl(*command, "pooled", "--set", "pooled.C=0.5")
    before = read_csv(tmp_path / "scores.csv")
    said = refused(*command, "b=pooled", "--smooth", "lds")
    assert "smooth was none, now lds" in said
    assert "{" not in said
    assert "3 of 6 folds are done already" in raytl(*command, "b=pooled").err
    assert read_csv(tmp_path / "scores.csv")[::2] == before
    assert len(open_run(tmp_path).header["command"].splitlines()) == 2
    raytl(*command, "b=pooled", "--overwrite")
    assert {row["method"] for row in read_csv(tmp_path / "scores.csv")} == {"b"}
