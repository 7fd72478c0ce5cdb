import math
from dataclasses import replace
from itertools import product
from statistics import fmean, median
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import ttest_rel

from raytl.errors import InputError
from raytl.evaluation.fold import run_fold
from raytl.evaluation.protocols import Domain, Fold
from raytl.evaluation.search import Objective, Search
from raytl.evaluation.settings import Design, MethodSpec, Range, SearchOptions
from raytl.evaluation.spaces import SPACES, space_of
from raytl.evaluation.workspace import Workspace
from raytl.storage.cache import cache_in
from raytl.storage.files import Location
from tests.stores import make_store


@pytest.fixture(scope="module")
def objective(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    workspace = Workspace.of(
        make_store(folder / "store", n_subjects=6), Design(calibration=8), cache_in(Location.of(folder))
    )
    return Objective.of(workspace, MethodSpec(name="ms-stm", search=SearchOptions(trials=14)), seed=0)


@pytest.fixture(scope="module")
def result(objective):
    search = Search(objective)
    search.run()
    return search.result()


def test_poor_trials_stop_early_and_the_best_complete_one_meets_the_defaults(result):
    trials = result["trials"]
    stopped = [trial for trial in trials if trial["status"] == "stopped"]
    assert len(trials) == 14
    assert stopped
    for trial in stopped:
        k = len(trial["folds"])
        earlier = [t for t in trials[: trial["number"] // 4 * 4] if t["status"] == "complete"]
        assert 2 <= k < 6
        assert trial["score"] < median(fmean(t["folds"][:k]) for t in earlier)
    defaults, *others = trials
    assert defaults["params"] == {"beta": None, "gamma": None, "n_sources": 7}
    best = trials[result["gain"]["trial"]]
    assert best["score"] == max(trial["score"] for trial in others if trial["status"] == "complete")
    mean, margin = result["gain"]["mean"], result["gain"]["margin"]
    interval = ttest_rel(best["folds"], defaults["folds"]).confidence_interval(1 - 0.05 / 13)
    assert (mean - margin, mean + margin) == pytest.approx(interval)
    assert all(type(t["params"]["n_sources"]) is int and t["params"]["n_sources"] <= 5 for t in others)


def test_the_order_in_which_trials_end_changes_nothing(objective, result):
    search = Search(objective)
    while not search.exhausted:
        for trial in reversed(list(iter(search.ask, None))):
            while trial.status == "running":
                k = len(trial.scores)
                search.tell(trial.number, k, objective.score(trial.params, k)["score"])
    assert search.result() == result


def searched(objective, score, method="ms-stm", **options):
    """The result of a search in which `score(params, k)` takes the place of the folds."""

    class Scripted(Objective):
        def score(self, params, k):
            return {"score": score(params, k), "marks": []}

    spec = MethodSpec(name=method, search=SearchOptions(**options))
    search = Search(Scripted(objective.workspace, spec, 0, objective.folds))
    search.run()
    return search.result()


@pytest.mark.parametrize(
    ("gains", "options", "chosen"),
    [
        ([2, 3, 2, 1, 2, 3], {}, 0.5),
        ([20, -5, 9, -4, 1, 3], {}, None),  # twice the gain, but not for everyone
        ([20, -5, 9, -4, 1, 3], {"defaults": False}, 0.5),
        ([-2, -3, -2, -1, -2, -3], {}, None),
        ([0] * 6, {}, None),
        ([math.nan] * 6, {}, None),
    ],
)
def test_the_defaults_stay_unless_a_trial_beats_them_by_more_than_noise(objective, gains, options, chosen):
    def score(params, k):
        return 0.5 + 0.05 * k + (gains[k] / 100 if params["beta"] else 0)

    assert searched(objective, score, space={"beta": [0.5]}, **options)["params"] == {"beta": chosen}


def test_the_best_of_many_trials_rarely_wins_by_luck(objective):
    rng, space = np.random.default_rng(0), {"n_sources": list(range(8, 27))}
    found = [searched(objective, lambda *_: rng.normal(0.5, 0.05), space=space) for _ in range(60)]
    assert sum(each["chosen"] != 0 for each in found) <= 3  # without the correction, about 10


def test_defaults_that_break_down_are_replaced(objective):
    found = searched(objective, lambda params, k: params["beta"] or math.nan, space={"beta": [0.5, 0.6]})
    assert (found["params"], found["gain"]) == ({"beta": 0.6}, None)


def test_the_sessions_of_one_subject_count_once(objective):
    folds = [Fold(Domain(subject, session)) for subject in "ab" for session in "12"]
    assert replace(objective, folds=folds).by_unit([1, 2, 3, 5]) == {"a": 1.5, "b": 4}
    assert len(replace(objective, folds=folds[:2]).by_unit([1, 2])) == 2  # unless there is no other


@pytest.mark.parametrize(
    ("options", "n_points"),
    [
        ({"space": {"beta": [0.1, 1, 1.0], "gamma": [0, 1]}, "trials": 4}, 4),
        ({"space": {"n_sources": [6, 7], "voting": ["hard", "soft"]}, "trials": 20}, 3),  # one is the default
        ({"space": {"n_sources": {"low": 1, "high": 30, "log": True}}, "trials": 29}, 28),
        ({"space": "paper", "trials": 30}, 29),
        ({"space": "paper", "grid": True}, 256),
    ],
)
def test_no_point_is_scored_twice_and_a_grid_that_fits_is_scored_whole(objective, options, n_points):
    trials = searched(objective, lambda p, k: 1 / (2 + (p.get("beta") or p.get("n_sources") or 0)), **options)
    points = [tuple(trial["params"].values()) for trial in trials["trials"]]
    assert len(points) == len(set(points)) == n_points + 1
    if options.get("grid"):
        assert set(points[1:]) == set(product([i / 5 for i in range(16)], repeat=2))
        assert {trial["status"] for trial in trials["trials"]} == {"complete"}


def test_a_continuous_space_has_no_grid(objective):
    with pytest.raises(InputError, match="a list of values, or a step"):
        searched(objective, None, grid=True)


@pytest.mark.parametrize(("budget", "n_folds"), [(1, [6]), (14.5, [6, 6, 3])])
def test_a_time_budget_ends_the_search_but_not_its_first_trial(objective, monkeypatch, budget, n_folds):
    scored = []
    monkeypatch.setattr("raytl.evaluation.search.time", SimpleNamespace(monotonic=lambda: len(scored)))
    found = searched(objective, lambda *fold: scored.append(fold) or 0.5, time_budget=budget)
    assert ([len(trial["folds"]) for trial in found["trials"]], found["out_of_time"]) == (n_folds, True)


def test_the_metric_is_the_one_asked_for(objective):
    params = {"beta": 0.1, "gamma": 0.1}
    fold = run_fold(objective.workspace, objective.spec.with_params(params), 0, objective.folds[0])["scores"]
    assert fold["auc"] != fold["macro_f1"]
    for metric in ("auc", "macro_f1"):
        spec = MethodSpec(name="ms-stm", search=SearchOptions(metric=metric))
        assert replace(objective, spec=spec).score(params, 0)["score"] == fold[metric]


@pytest.mark.parametrize(("name", "space"), [(name, space) for name in SPACES for space in SPACES[name]])
def test_every_built_in_space_suits_its_method(name, space):
    spec = MethodSpec(name=name, search=SearchOptions(space=space))
    ranges = space_of(spec, n_sources=3, n_features=20)
    for end in ("low", "high"):
        params = {key: getattr(values, end) for key, values in ranges.items()}
        assert spec.with_params(params).build(0).get_params().items() >= params.items()


def test_a_set_parameter_is_not_searched():
    assert set(space_of(MethodSpec(name="ms-stm", params={"beta": 1}, search=SearchOptions()), 5, 20)) == {
        "gamma",
        "n_sources",
    }


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"bata": [1]}, "Did you mean 'beta'"),
        ({"beta": Range(low=-1, high=1)}, "beta should be"),
        ("papr", "'paper'"),
    ],
)
def test_a_bad_space_is_refused_before_any_trial(space, message):
    with pytest.raises(InputError, match=message):
        space_of(MethodSpec(name="ms-stm", search=SearchOptions(space=space)), 5, 20)


def test_a_search_keeps_the_marks_of_its_folds(objective, result):
    workspace = Workspace.of(
        objective.workspace.store, Design(calibration=8, smooth="trial:mean:3"), objective.workspace.cache
    )
    search = Search(Objective.of(workspace, MethodSpec(name="pooled", search=SearchOptions(trials=1)), 0))
    search.run()
    assert (result["marks"], search.result()["marks"]) == ([], ["trial-smoothed"])
