from statistics import fmean, median

import pytest

from raytl.errors import InputError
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


def test_poor_trials_stop_early_and_the_best_complete_one_wins(result):
    trials = result["trials"]
    stopped = [trial for trial in trials if trial["status"] == "stopped"]
    assert len(trials) == 14
    assert stopped
    for trial in stopped:
        k = len(trial["folds"])
        earlier = [t for t in trials[: trial["number"] // 4 * 4] if t["status"] == "complete"]
        assert 2 <= k < 6
        assert trial["score"] < median(fmean(t["folds"][:k]) for t in earlier)
    assert result["score"] == max(trial["score"] for trial in trials if trial["status"] == "complete")
    assert all(type(t["params"]["n_sources"]) is int and t["params"]["n_sources"] <= 5 for t in trials)


def test_the_order_in_which_trials_end_changes_nothing(objective, result):
    search = Search(objective)
    while not search.exhausted:
        for trial in reversed(list(iter(search.ask, None))):
            search.tell(trial.number, list(objective.scores(trial))[-1])
    assert search.result() == result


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
