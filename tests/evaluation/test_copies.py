import json
from dataclasses import replace

import numpy as np
import pytest

from raytl.evaluation.settings import MethodSpec, SearchOptions
from tests import probes
from tests.commands import raytl, refused
from tests.shared import DATA, needs_data
from tests.stores import run_evaluation, simulate_subjects, with_arrays, write_store

NEAREST = "tests.probes:Nearest"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Person 5 is nearly person 2. Person 1's first trial stands again as their fourth, and in person 3."""
    people = simulate_subjects(n_subjects=5, n_trials=9, n_windows=30)
    noise = np.random.default_rng(0).normal(scale=0.2, size=people[1].X.shape).astype("f4")
    people[4] = with_arrays(people[4], features=2 * people[1].X + noise)
    people[0].X[90:120] = people[2].X[:30] = people[0].X[:30]
    return write_store(tmp_path_factory.mktemp("copies"), people)


def copies(store):
    groups = json.loads(raytl("inspect", store, "--json").out)["copies"]
    return [
        (group["subjects"], group["same_person"], group["exact"], len(group["trials"])) for group in groups
    ]


def test_copies_are_listed_and_reported(store, tmp_path):
    assert copies(store.files.location) == [(["1", "3"], False, True, 1), (["2", "5"], True, False, 9)]
    said = raytl("evaluate", store.files.location, "--out", tmp_path, "--method", "pooled").out
    for text in (said, (tmp_path / "report.html").read_text(), raytl("inspect", store.files.location).out):
        assert "Subjects 2 and 5 are near copies of one person" in text


@pytest.mark.parametrize("protocol", ["cross-subject", "cross-subject-pooled", "one-to-one"])
def test_no_copy_of_the_target_is_a_source_even_in_a_search(store, tmp_path, protocol):
    own = store.files.read(store.entries["1"], store.entries["1"].sessions).X[:, 0]
    spec = MethodSpec(name=NEAREST, search=SearchOptions(trials=1, folds=4, space={"k": [1]}))
    for target, sources in (("1", {"2", "3", "4", "5"}), ("5", {"1", "3", "4"})):
        probes.SEEN.clear()
        run_evaluation(
            store, tmp_path / target, {"knn": spec}, protocol=protocol, calibration=5, targets=[target]
        )
        assert {name for call in probes.SEEN for name in call.sources.domains} == sources
        assert any(np.isin(call.sources.X[:, 0], own).any() for call in probes.SEEN) == (target == "5")


def test_a_copy_of_a_calibration_trial_is_no_test(store, tmp_path):
    run = run_evaluation(store, tmp_path, [NEAREST], calibration=5, targets=["1", "4"])
    assert [run.fold(row)["window"].tolist() for row in run.rows] == [
        list(range(120, 270)),
        list(range(90, 270)),
    ]


def test_a_copied_session_is_no_source_of_its_own_person(tmp_path):
    person = simulate_subjects(n_subjects=1, n_sessions=3)[0]
    person.X[240:] = person.X[:120]
    probes.SEEN.clear()
    run_evaluation(
        write_store(tmp_path / "store", [person]),
        tmp_path / "run",
        [NEAREST],
        protocol="cross-session",
        calibration=5,
    )
    assert [sorted(set(call.sources.domains)) for call in probes.SEEN] == [["1/2"], ["1/1", "1/3"], ["1/2"]]


def test_a_model_leaves_out_the_copies_of_those_excluded(store, tmp_path):
    said = raytl("train", store.files.location, "--out", tmp_path, "--method", "pooled", "--exclude", 5)
    assert "3 source(s)" in said.out
    assert "subject 2" in said.err


def test_a_person_twice_cannot_be_evaluated(tmp_path):
    person = simulate_subjects(n_subjects=1)[0]
    store = write_store(tmp_path / "store", [person, replace(person, subject="2")]).files.location
    assert "A copy of the target is no source" in refused("evaluate", store, "--out", tmp_path / "run")


@needs_data
def test_extract_names_the_copies_in_the_real_tables(tmp_path):
    columns = ["--subject-column", "SUBJECT", "--label-column", "GAME", "--ignore-column", "WINDOW_INDEX"]
    said = raytl(
        "extract", DATA / "gameemo/bandpower.csv", *columns, "--log", "--out", tmp_path / "games"
    ).err
    assert "Subjects 4 and 18 are near copies of one person" in said
    assert copies(tmp_path / "games") == [([str(i), str(i + 14)], True, False, 4) for i in range(1, 5)]
    columns = [
        "--subject-column",
        "subject ID",
        "--trial-column",
        "VideoID",
        "--label-column",
        "user-definedlabeln",
    ]
    raytl("extract", DATA / "confused/EEG_data.csv", *columns, "--out", tmp_path / "confused")
    assert copies(tmp_path / "confused") == [(["0", "9"], False, True, 2), (["3", "8"], False, True, 1)]
