"""`evaluate --live` scores what `train`, `calibrate` and a stream deliver."""

import json
from dataclasses import replace

import numpy as np
import pytest

from raytl.methods.registry import METHODS
from raytl.models import load_model
from raytl.storage.run import open_run
from tests.budget import quick_spec
from tests.commands import raytl, read_csv, refused
from tests.recordings import LABELS, PATTERN, write_recordings
from tests.stores import (
    make_store,
    run_evaluation,
    simulate_subjects,
    with_arrays,
    with_covariances,
    write_store,
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("live")
    raytl(
        "extract", write_recordings(home / "raw"), "--pattern", PATTERN, "--out", home / "store", "--samples"
    )
    return home


@pytest.mark.parametrize(("turn", "name"), list(enumerate(METHODS)))
def test_each_prediction_equals_the_streams(home, tmp_path, turn, name):
    options = ["--method", name, "--smooth", ("mean:3", "lds", "none")[turn % 3]]
    options += [
        word
        for key, value in quick_spec(name).params.items()
        for word in ("--set", f"{key}={json.dumps(value)}")
    ]
    scope = ["--targets", 4, "--calibration", 8, "--live", "--no-report"]
    raytl("evaluate", home / "store", "--out", tmp_path / "run", *scope, *options)
    raytl("train", home / "store", "--out", tmp_path / "model", "--exclude", 4, *options)
    personal = load_model(tmp_path / "model").calibrate(
        home / "raw", pattern="s4-{label}-1.csv", calibration=8
    )
    stream, proba = personal.stream(256), []
    for i, label in enumerate(LABELS):
        stream.gap(100.0 * i)
        proba.append(
            stream.push(np.loadtxt(home / f"raw/s4-{label}-2.csv", delimiter=",", skiprows=1).T[1:])[2]
        )
    run = open_run(tmp_path / "run")
    np.testing.assert_allclose(run.fold(run.rows[0])["proba"], np.concatenate(proba), atol=1e-4)
    assert not run.rows[0]["uses_unlabelled"]


@pytest.mark.parametrize("live", [False, True])
def test_only_live_keeps_later_windows_from_changing_a_prediction(tmp_path, live):
    target, *sources = simulate_subjects(separation=0.3)
    moved = with_arrays(target, features=target.X + 3 * (np.arange(120) >= 90)[:, None].astype("f4"))
    methods, found = ["ms-stm-semi", "tca", "auto", "tests.probes:CentresItsBatch", "pooled"], []
    for i, version in enumerate([target, moved]):
        store = write_store(tmp_path / f"store{i}", with_covariances([version, *sources]))
        options = {"calibration": 8, "smooth": "mean:5", "targets": ["1"], "live": live}
        run = run_evaluation(store, tmp_path / f"run{i}", methods, **options)
        found.append([run.fold(row)["proba"][:30] for row in run.rows])
    assert [np.array_equal(*pair) for pair in zip(*found, strict=True)] == [live] * len(methods)


def test_a_run_says_what_it_had_that_a_live_user_lacks_or_else_its_delay(tmp_path):
    people = simulate_subjects(separation=5, shift=0)
    store = write_store(tmp_path / "store", [replace(p, time=p.time / 2) for p in people]).files.location
    options = [
        "--method",
        "knn=tests.probes:Nearest,tca",
        "--calibration",
        8,
        "--smooth",
        "mean:9",
        "--no-report",
    ]
    said = raytl("evaluate", store, "--out", tmp_path / "a", *options).out
    assert "not live: knn, tca saw the test windows in advance, without their labels, and smoothing" in said
    said = raytl("evaluate", store, "--out", tmp_path / "b", *options, "--live").out
    assert "not live" not in said
    assert "knn 2 s, misses 0 of 8" in said  # the fifth window, half a second apart, outvotes four
    assert "calibration without labels" in said
    row = read_csv(tmp_path / "b" / "scores.csv")[0]
    assert (row["live"], row["delay"], row["n_changes"], row["calibration_seconds"]) == (
        "True",
        "2.0",
        "2",
        "4.5",
    )


def test_what_no_stream_can_do_is_refused(tmp_path):
    live = ["evaluate", make_store(tmp_path / "store").files.location, "--out", tmp_path / "run", "--live"]
    assert "Use lds" in refused(*live, "--method", "pooled", "--smooth", "trial:lds")
    assert "--calibration N" in refused(*live, "--method", "tca")


@pytest.mark.parametrize(("smooth", "warns"), [("mean:12", False), ("mean:13", True), ("lds", True)])
def test_train_warns_of_a_smoother_that_outlasts_the_trials(home, tmp_path, smooth, warns):
    said = raytl("train", home / "store", "--out", tmp_path, "--method", "pooled", "--smooth", smooth).err
    assert ("longer than these trials last (12)" in said) == warns
