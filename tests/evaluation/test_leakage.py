"""One or more tests for each rule in docs/evaluation.md."""

from dataclasses import replace

import numpy as np
import pytest

from raytl.evaluation.caveats import caveats
from raytl.evaluation.settings import MethodSpec, SearchOptions
from raytl.evaluation.summary import summarise
from raytl.methods.registry import METHODS
from tests import probes
from tests.budget import quick_spec
from tests.stores import (
    make_store,
    run_evaluation,
    simulate_subjects,
    with_arrays,
    with_samples,
    write_store,
)

NEAREST = "tests.probes:Nearest"


@pytest.fixture
def seen():
    probes.SEEN.clear()
    return probes.SEEN


def with_other_test_trials(subject):
    """The same windows. The test trials are cut elsewhere, and most windows get another label."""
    first, later = subject.trials[:3], subject.trials[3:]
    recut = zip(np.roll([trial.label for trial in later], 1).tolist(), (9, 24, 27), strict=True)
    return replace(
        subject, trials=first + [replace(later[0], label=label, n_windows=n) for label, n in recut]
    )


def test_the_test_trials_labels_and_lengths_change_no_prediction_of_any_method(tmp_path):
    target, *sources = with_samples(simulate_subjects())
    methods = {name: quick_spec(name) for name in METHODS}
    methods["searched"] = MethodSpec(name="ms-stm", search=SearchOptions(trials=3))
    runs = [
        run_evaluation(
            write_store(tmp_path / f"store{i}", [version, *sources]),
            tmp_path / f"run{i}", methods, calibration=8, smooth="lds", targets=["1"],
        )
        for i, version in enumerate([target, with_other_test_trials(target)])
    ]  # fmt: skip
    assert [row["method"] for row in runs[0].rows] == list(methods)
    for honest, recut in zip(runs[0].rows, runs[1].rows, strict=True):
        one, other = runs[0].fold(honest), runs[1].fold(recut)
        assert (one["true"] != other["true"]).mean() > 0.6
        np.testing.assert_array_equal(one["proba"], other["proba"], err_msg=honest["method"])


@pytest.mark.parametrize("smooth", ["none", "trial:lds"])
def test_features_that_carry_only_a_trials_identity_score_at_chance(tmp_path, smooth):
    rng = np.random.default_rng(0)
    subjects = [
        with_arrays(
            s,
            features=(
                np.repeat(rng.normal(size=(30, 20)), 6, axis=0) + 0.01 * rng.normal(size=(180, 20))
            ).astype("f4"),
        )
        for s in simulate_subjects(n_subjects=8, n_trials=30, n_windows=6)
    ]
    methods = [NEAREST, "calibration-only", "ms-stm", "ms-stm-semi", "auto"]
    run = run_evaluation(
        write_store(tmp_path / "store", subjects), tmp_path / "run", methods, calibration=3, smooth=smooth
    )
    for summary in summarise(run):  # 216 test trials: the standard error is 0.032
        assert summary.mean() == pytest.approx(1 / 3, abs=0.1), summary.method


def test_those_features_score_perfectly_within_a_trial_and_the_result_is_marked(tmp_path):
    rng = np.random.default_rng(0)
    subjects = [
        with_arrays(s, features=np.repeat(rng.normal(size=(3, 20)), 20, axis=0).astype("f4"))
        for s in simulate_subjects(n_trials=3)
    ]
    run = run_evaluation(
        write_store(tmp_path / "store", subjects, smoothed=True), tmp_path / "run", [NEAREST], calibration=5
    )
    assert {(row["accuracy"], row["split"], row["n_test"]) for row in run.rows} == {(1.0, "within-trial", 30)}
    assert [note.partition(":")[0] for note in caveats(run)] == [
        "not live",
        "within-trial",
        "control",
        "pre-smoothed",
    ]


def test_a_windows_position_does_not_give_its_label_away(tmp_path):
    store = make_store(tmp_path / "store", n_windows=60)
    run = run_evaluation(store, tmp_path / "run", ["tests.probes:CountsPositions"], calibration=5)
    assert summarise(run)[0].mean() == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize("smooth", ["trial:mean:15", "trial:lds"])
def test_smoothing_carries_nothing_between_calibration_and_test(tmp_path, seen, smooth):
    target, *sources = simulate_subjects(n_trials=3)
    early = target.time < 5
    for i, rows in enumerate([np.zeros_like(early), early, ~early]):
        store = write_store(
            tmp_path / f"store{i}",
            [with_arrays(target, features=target.X + 100 * rows[:, None].astype("f4")), *sources],
        )
        options = {"calibration": 5, "smooth": smooth, "targets": ["1"], "control": False}
        run_evaluation(store, tmp_path / f"run{i}", [NEAREST], **options)
    plain, moved_calibration, moved_test = seen
    assert not np.allclose(plain.X_cal, target.X[early])
    np.testing.assert_array_equal(plain.unlabelled, moved_calibration.unlabelled)
    np.testing.assert_array_equal(plain.X_cal, moved_test.X_cal)


def test_a_method_gets_only_what_it_declares_and_never_the_target_as_a_source(tmp_path, seen):
    store = make_store(tmp_path / "store", n_sessions=2)
    run = run_evaluation(
        store, tmp_path / "run", [NEAREST, "tests.probes:DeclaresNothing"], calibration=4, targets=["2"]
    )
    greedy, modest = seen[:2]
    assert (len(greedy.X_cal), len(greedy.unlabelled)) == (12, 60)
    assert (modest.X_cal, modest.y_cal, modest.unlabelled) == (None, None, None)
    assert set(greedy.sources.domains) == {"1/1", "3/1", "4/1"}
    assert [s.target_data for s in summarise(run)] == ["calibration + unlabelled", "none"]
    windows = [run.fold(row)["window"] for row in run.rows[:2]]
    np.testing.assert_array_equal(*windows)


def test_scaling_on_the_targets_windows_is_declared(tmp_path):
    methods = {
        mode: MethodSpec(name="pooled", params={"standardize": mode})
        for mode in ("none", "subject", "calibration")
    }
    run = run_evaluation(
        make_store(tmp_path / "store"), tmp_path / "run", methods, calibration=5, targets=["1"]
    )
    assert [s.target_data for s in summarise(run)] == ["none", "unlabelled", "calibration"]


def test_a_nested_search_never_loads_the_target(tmp_path, seen):
    subjects = simulate_subjects()
    spec = MethodSpec(name=NEAREST, search=SearchOptions(trials=2, space={"k": [1, 3]}))
    run = run_evaluation(
        write_store(tmp_path / "store", subjects),
        tmp_path / "run",
        {"knn": spec},
        calibration=5,
        targets=["1"],
    )
    *searching, final = seen
    assert len(searching) >= 3
    for call in searching:
        assert not np.isin(
            np.concatenate([call.sources.X, call.X_cal, call.unlabelled])[:, 0], subjects[0].X[:, 0]
        ).any()
    assert np.isin(final.X_cal[:, 0], subjects[0].X[:, 0]).all()
    assert run.fold(run.rows[0])["search"]["seen"] == ["2", "3", "4"]


def test_summaries_count_subjects_not_windows_or_sessions(tmp_path):
    many = simulate_subjects(n_sessions=3, n_windows=40)[0]
    store = write_store(tmp_path / "store", [many, *simulate_subjects(n_windows=10, random_state=1)[1:]])
    run = run_evaluation(store, tmp_path / "run", ["pooled"])
    scores = [row["balanced_accuracy"] for row in run.rows]
    subjects = [np.mean(scores[:3]), *scores[3:]]
    assert len(scores) == 6
    assert summarise(run)[0].mean() == pytest.approx(np.mean(subjects))
    assert summarise(run)[0].spread() == pytest.approx(np.std(subjects, ddof=1))
