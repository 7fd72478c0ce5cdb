"""Which method gets the parameters of which search."""

import pytest
import yaml

from raytl.errors import InputError
from raytl.evaluation.settings import MOST_TRIALS, Evaluation, SearchOptions
from raytl.workflows.specs import calibration_of, method_specs

BOTH = ["default=ms-stm", "tuned=ms-stm"]


@pytest.fixture
def best(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(folder, beta=0.5, **more):
        (tmp_path / folder).mkdir()
        content = {"method": "ms-stm", "params": {"beta": beta}, "seen": ["1"], "calibration": 5, **more}
        (tmp_path / folder / "best.yaml").write_text(yaml.safe_dump(content))
        return folder

    return write


def betas(methods, *files):
    return {label: spec.params.get("beta") for label, spec in method_specs(methods, {}, files).items()}


def test_a_label_says_who_gets_a_file(best, caplog):
    a, b = best("a"), best("b=2", beta=2)
    assert betas(BOTH, f"tuned={a}") == {"default": None, "tuned": 0.5}
    assert betas(BOTH, f"tuned={a}", b) == {"default": 2, "tuned": 0.5}
    assert betas([], f"one={a}/best.yaml", f"two={b}") == {"one": 0.5, "two": 2}
    assert [spec.seen for spec in method_specs(BOTH, {}, [f"tuned={a}"]).values()] == [(), ("1",)]
    assert calibration_of(f"tuned={a}") == {"calibration": 5}
    assert not caplog.text


def test_what_is_ambiguous_or_unfinished_draws_a_warning(best, caplog):
    a, b = best("a"), best("b", beta=2, finished=False)
    assert betas(BOTH, a) == {"default": 0.5, "tuned": 0.5}
    assert "write --params tuned=" in caplog.text
    assert betas(["ms-stm"], a, b) == {"ms-stm": 2}
    assert "and not those in" in caplog.text
    assert caplog.text.count("unfinished search") == 1


@pytest.mark.parametrize(
    ("given", "message"), [("tund=a", "Did you mean 'tuned'"), ("pooled=a", "but pooled is pooled")]
)
def test_a_wrong_label_is_refused(best, given, message):
    best("a")
    with pytest.raises(InputError, match=message):
        method_specs([*BOTH, "pooled"], {}, [given])


def test_a_search_under_other_settings_is_pointed_out(best, caplog):
    design = {"protocol": "cross-subject-pooled", "live": True, "smooth": "mean:3"}
    methods = method_specs([], {}, [best("a", **design)])
    Evaluation(methods=methods, calibration=5, **design)
    assert not caplog.text
    Evaluation(methods=methods, calibration=5)
    for change in (
        "protocol was cross-subject-pooled",
        "live was True",
        "smooth was mean:3, and is now none",
    ):
        assert change in caplog.text


@pytest.mark.parametrize(("given", "seconds"), [(90, 90), ("90", 90), ("30m", 1800), ("1.5 H", 5400)])
def test_a_time_budget_has_units_and_lifts_the_count_of_trials(given, seconds):
    options = SearchOptions(time_budget=given)
    assert (options.time_budget, options.trials) == (seconds, MOST_TRIALS)
    assert SearchOptions(time_budget=given, trials=3).trials == 3
