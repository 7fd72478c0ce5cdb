import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

from raytl.methods import MSSTM
from raytl.storage.run import open_run
from tests.commands import raytl, read_csv, refused, snapshot
from tests.stores import make_store, simulate_subjects, with_covariances, write_store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("evaluate") / "store"
    make_store(path)
    return path


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def evaluate(store, run, methods, *more, status=0):
    return raytl("evaluate", store, "--out", run, "--method", methods, "--no-report", *more, status=status)


def test_a_run_keeps_scores_predictions_and_settings(store, run):
    printed = evaluate(
        store, run, "pooled,few=ms-stm", "--calibration", 8, "--set", "few.n_sources=2", "--seed", 3
    )
    rows = read_csv(run / "scores.csv")
    assert [(row["method"], row["target"]) for row in rows] == [
        (m, t) for t in "1234" for m in ("pooled", "few")
    ]
    mean = np.mean([float(row["balanced_accuracy"]) for row in rows[1::2]])
    assert (
        next(line for line in printed.out.splitlines() if line.startswith("few")).split()[1]
        == f"{100 * mean:.1f}"
    )
    assert "Chance level: 33.3" in printed.out
    facts = json.loads(raytl("inspect", run, "--json", "--verify").out)
    assert (facts["seeds"], facts["parameters"]["few"]["n_sources"], facts["versions"]["numpy"]) == (
        [3],
        2,
        np.__version__,
    )

    # The plain estimator gives the same predictions as the engine, with its cache and its store.
    target, *sources = simulate_subjects()
    y = np.repeat([trial.label for trial in target.trials], 20)
    model = MSSTM(n_sources=2, random_state=3).fit(
        np.concatenate([s.X for s in sources]), np.tile(y, 3), np.repeat([2, 3, 4], 120)
    )
    calibration = np.flatnonzero(target.time[:60] < 8)
    saved = open_run(run).fold(open_run(run).rows[1])
    np.testing.assert_allclose(
        saved["proba"],
        model.adapt(target.X[calibration], y[calibration]).predict_proba(target.X[60:]),
        atol=1e-5,
    )
    assert float(rows[1]["accuracy"]) == np.mean(saved["true"] == saved["predicted"])


def test_a_run_resumes_and_grows_without_doing_work_again(store, run):
    evaluate(store, run, "ms-stm", "--calibration", 8, "--targets", "01,2")
    first, lost = (run / "folds" / f"{row['record']}.zarr.zip" for row in read_csv(run / "scores.csv"))
    accuracies = [row["accuracy"] for row in read_csv(run / "scores.csv")]
    lost.write_bytes(lost.read_bytes()[:100])
    (run / "results.json").unlink()
    assert "unfinished" in refused("report", run)
    before = snapshot(run / "cache") | {first: snapshot(run)[first]}
    printed = evaluate(store, run, "ms-stm,ensemble", "--calibration", 8, "--repeats", 1)
    assert f"{lost} is damaged" in printed.err
    assert snapshot(run).items() >= before.items()
    assert [row["accuracy"] for row in read_csv(run / "scores.csv")][:4:2] == accuracies


@pytest.mark.parametrize(
    "change", [["--calibration", 4], ["--smooth", "lds"], ["--set", "pooled.C=1e-6"], ["--seed", 1], []]
)
def test_a_changed_setting_or_input_is_never_answered_from_the_old_run(tmp_path, run, change):
    store = make_store(tmp_path / "store").files.location
    evaluate(store, run, "pooled", "--targets", 1)
    before = snapshot(run / "folds")
    if not change:
        write_store(store, simulate_subjects(random_state=5)[1:2])
    assert "--overwrite" in evaluate(store, run, "pooled", "--targets", 1, *change, status=2).err
    assert snapshot(run / "folds") == before
    evaluate(store, run, "pooled", "--targets", 1, *change, "--overwrite")
    evaluate(store, tmp_path / "fresh", "pooled", "--targets", 1, *change)
    assert not snapshot(run / "folds").keys() & before.keys()
    assert read_csv(run / "scores.csv")[0]["auc"] == read_csv(tmp_path / "fresh" / "scores.csv")[0]["auc"]


def test_a_fold_that_fails_is_reported_and_the_others_are_kept(store, run):
    printed = evaluate(
        store, run, "pooled,x=tests.probes:BreaksWithoutSubjectTwo", "--calibration", 5, status=1
    )
    assert "1 missing" in printed.out
    assert "x, target 2: The loss is not finite." in printed.err
    assert len(read_csv(run / "scores.csv")) == 7


def test_a_loss_that_turns_non_finite_fails_its_fold(store, run):
    printed = evaluate(store, run, "pooled,jda", "--targets", 1, "--set", "jda.learning_rate=1e30", status=1)
    assert "finite" in printed.err
    assert [row["method"] for row in read_csv(run / "scores.csv")] == ["pooled"]


@pytest.mark.parametrize(
    ("protocol", "n_folds"),
    [
        ("cross-subject", 6),
        ("cross-subject-pooled", 3),
        ("cross-session", 6),
        ("one-to-one", 12),
        ("one-to-one-session", 6),
    ],
)
def test_every_protocol_runs_over_several_seeds(tmp_path, run, protocol, n_folds):
    make_store(tmp_path / "store", n_subjects=3, n_sessions=2, shift=0.2)
    evaluate(tmp_path / "store", run, "ms-stm", "--protocol", protocol, "--calibration", 10, "--repeats", 2)
    rows = read_csv(run / "scores.csv")
    assert (
        len({(row["target"], row["session"], row["source"], row["seed"]) for row in rows})
        == len(rows)
        == 2 * n_folds
    )
    assert np.mean([float(row["accuracy"]) for row in rows]) > 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "ms_stm"], "Did you mean 'ms-stm'"),
        (["--method", "no.such:Class"], "Cannot load the method"),
        (["--method", "ms-stm"], "--calibration N"),
        (["--method", "tca", "--set", "tca.muu=1"], "Did you mean 'mu'"),
        (["--method", "tca", "--set", "tca.mu=abc"], "mu should be a valid number"),
        (["--method", "tca", "--set", "kpca.mu=1"], "Unknown method in --set"),
        (["--method", "tca", "--set", "tca.mu"], "METHOD.PARAM=VALUE"),
        (["--targets", "9"], "Unknown subject"),
        (["--calibration", "-1"], "calibration should be"),
        (["--smooth", "mean"], "mean:N"),
        (["--protocol", "loso"], "'cross-subject'"),
        (["--protocol", "cross-session"], "a subject with two sessions"),
        (["--params", "absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_options_leave_nothing_behind(store, run, options, message):
    assert message in refused("evaluate", store, "--out", run, *options)
    assert not run.exists()


def test_stores_that_cannot_be_evaluated(tmp_path, run, store):
    lacking, *others = simulate_subjects(n_trials=3)
    write_store(tmp_path / "one", [lacking])
    write_store(tmp_path / "lacking", [replace(lacking, trials=lacking.trials[:2]), *others])
    assert "at least two subjects" in refused("evaluate", tmp_path / "one", "--out", run)
    assert "has no window of class 1" in refused(
        "evaluate", tmp_path / "lacking", "--out", run, "--calibration", 5, "--targets", 1
    )
    for n in (17, 25):
        assert "Lower --calibration" in refused(
            "evaluate", tmp_path / "lacking", "--out", run, "--calibration", n, "--targets", 2
        )
    assert "does not exist" in refused("evaluate", tmp_path / "absent", "--out", run)
    assert "already holds a raytl store" in refused("evaluate", store, "--out", store, "--overwrite")


def test_best_yaml_feeds_evaluate_and_train_and_marks_the_subjects_that_the_search_saw(store, run, tmp_path):
    search, space = (
        tmp_path / "search",
        ["--space", "beta={low: 1e-3, high: 1, log: true}", "--space", "n_sources=[1, 2]"],
    )
    command = ["tune", store, "--out", search, "--method", "ms-stm", "--holdout", 1, "--no-report", *space]
    raytl(*command, "--trials", 4)
    cached, short = snapshot(search / "cache"), read_csv(search / "trials.csv")
    raytl(*command, "--trials", 6)
    assert snapshot(search / "cache").items() > cached.items()
    assert read_csv(search / "trials.csv")[:4] == short
    assert raytl("report", search).out.strip() == f"{search}/report.html"
    assert "The defaults score" in (search / "report.html").read_text()
    assert (search / "figures/surface-beta-n-sources.svg").exists()
    assert "--overwrite" in refused(*command, "--trials", 6, "--seed", 1)
    best = yaml.safe_load((search / "best.yaml").read_text())
    assert (best["seen"], set(best["params"])) == (["2", "3", "4"], {"beta", "n_sources"})

    printed = raytl("evaluate", store, "--out", run, "--params", search / "best.yaml", "--no-report")
    assert "seen by search" in printed.out
    assert [row["seen_by_search"] for row in read_csv(run / "scores.csv")] == [
        "False",
        "True",
        "True",
        "True",
    ]
    raytl("train", store, "--out", tmp_path / "model", "--params", search)
    for made in (
        open_run(run).header["parameters"]["ms-stm"],
        json.loads(raytl("inspect", tmp_path / "model", "--json").out)["parameters"],
    ):
        assert made.items() >= best["params"].items()


def test_nested_search_leaves_baselines_unsearched(store, run):
    evaluate(
        store, run, "pooled,tca", "--nested", 2, "--space", "mu=[1, 9]", "--calibration", 5, "--targets", 1
    )
    plain, searched = (open_run(run).fold(row) for row in open_run(run).rows)
    assert "search" not in plain
    assert len(searched["search"]["trials"]) == 2


def test_a_target_without_a_class_is_pointed_out(tmp_path, run):
    rows = [
        f"{who},{label},{i + ord(label)}"
        for who in "123"
        for label in "ab"[: 1 + (who != "3")]
        for i in range(5)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["who,mood,x", *rows]))
    raytl(
        "extract",
        tmp_path / "t.csv",
        "--subject-column",
        "who",
        "--label-column",
        "mood",
        "--out",
        tmp_path / "s",
    )
    assert "windows of 1 target(s) lack a class" in evaluate(tmp_path / "s", run, "Pooled").out
    assert (
        "lack a class" not in evaluate(tmp_path / "s", tmp_path / "other", "pooled", "--targets", "1,2").out
    )


def test_one_label_cannot_name_two_methods(store, run):
    assert "label a to two methods" in refused("evaluate", store, "--out", run, "--method", "a=pooled,a=tca")


def test_a_failure_that_all_methods_share_is_told_once(store, run):
    methods = "a=tests.probes:BreaksWithoutSubjectTwo,b=tests.probes:BreaksWithoutSubjectTwo"
    said = evaluate(store, run, methods, "--targets", 2, "--calibration", 5, status=1).err
    assert said.count("not finite") == 1
    assert "a, b, target 2" in said


def test_targets_that_cannot_be_scored_are_skipped_and_named(tmp_path, run):
    lacking, short, *others = simulate_subjects(n_trials=3)
    lacking = replace(lacking, trials=lacking.trials[:2])
    short = replace(short, trials=[*short.trials[:2], replace(short.trials[2], n_windows=9)])
    store = write_store(tmp_path / "store", [lacking, short, *others]).files.location
    said = raytl("evaluate", store, "--out", run, "--method", "pooled,ms-stm", "--calibration", 5).out
    assert [row["target"] for row in read_csv(run / "scores.csv")] == ["3", "3", "4", "4"]
    for text in (said, (run / "report.html").read_text()):
        assert "Subject 1 has no window of class 1" in text
        assert "Subject 2 has one trial of class 1, with 9 windows" in text
        assert "missing:" not in text
    raytl(
        "tune", store, "--out", tmp_path / "search", "--method", "ms-stm", "--calibration", 5, "--trials", 1
    )
    assert read_csv(tmp_path / "search" / "trials.csv")[0]["folds"] == "2"


def test_tangent_features_need_covariances_and_the_message_says_how_to_get_them(store, run, tmp_path):
    for command in ("evaluate", "train"):
        options = ["--method", "pooled", "--features", "tangent"]
        assert "raytl extract --covariances" in refused(command, store, "--out", run, *options)
    wide = write_store(tmp_path / "wide", with_covariances(simulate_subjects())).files.location
    for features in ("stored", "tangent"):
        evaluate(wide, tmp_path / features, "pooled", "--features", features, "--targets", 1)
    stored, tangent = (read_csv(tmp_path / name / "scores.csv")[0] for name in ("stored", "tangent"))
    assert stored["brier"] != tangent["brier"]
    assert float(tangent["accuracy"]) > 0.6


def test_a_class_in_the_current_folder_and_any_classifier_are_methods(store, run, tmp_path, monkeypatch):
    (tmp_path / "my_own.py").write_text("from tests.probes import Nearest as Mine")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    methods = "my_own:Mine,knn=sklearn.neighbors:KNeighborsClassifier"
    options = ["--set", "knn.train_on=calibration", "--set", "knn.n_neighbors=1", "--calibration", 5]
    evaluate(store, run, methods, *options, "--targets", 1)
    mine, knn = read_csv(run / "scores.csv")
    assert (mine["accuracy"], knn["uses_labels"], knn["uses_unlabelled"]) == (
        knn["accuracy"],
        "True",
        "False",
    )


def test_a_missing_torch_is_told_before_any_work(store, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    for command in ("evaluate", "train", "tune"):
        assert ".[neural]" in refused(command, store, "--out", run, "--method", "jda")
    assert not run.exists()


def test_each_fold_keeps_the_versions_that_scored_it(store, run, monkeypatch):
    evaluate(store, run, "pooled", "--targets", 1)
    monkeypatch.setattr("raytl.workflows.evaluate._versions", lambda: {"raytl": "99"})
    evaluate(store, run, "pooled", "--targets", "1,2")
    first, second = (row["versions"] for row in read_csv(run / "scores.csv"))
    assert (f"numpy {np.__version__}" in first, second) == (True, "raytl 99")


def test_short_help_and_completion(monkeypatch):
    assert "--live" in raytl("evaluate", "-h").out
    for name, value in {
        "_RAYTL_COMPLETE": "complete_bash",
        "COMP_WORDS": "raytl evaluate --calibration-t",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert raytl("--").out.split() == ["--calibration-trials"]
