from dataclasses import replace

import pytest

from raytl.evaluation.settings import MethodSpec
from tests.report.runs import FORMULA, LONG, MARKUP, SCRIPT, Report
from tests.stores import make_store, run_evaluation


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A within-trial run with all that a study attaches, and with awkward names throughout."""
    folder = tmp_path_factory.mktemp("study")
    names = [MARKUP, FORMULA, "被験者\x07", LONG]
    store = make_store(folder / "store", names=names, labels=("-1", SCRIPT, LONG), n_trials=3, n_windows=30)
    methods = {
        "pooled": MethodSpec(name="pooled"),
        MARKUP: MethodSpec(name="tca"),
        FORMULA: MethodSpec(name="ms-stm", params={"n_sources": 2}, seen=(MARKUP,)),
    }
    scores = {MARKUP: {"a": 0.5, "b": 0.7}, "only swept": {"a": 0.9}, "failed": {}}
    points = [
        {"value": value, "within_trial": value == 8, "scores": scores, "target_data": {"only swept": "none"}}
        for value in (2, 8)
    ]
    trials = [
        {"number": i, "params": {"beta": 10.0**-i, "kind": kind}, "score": score, "status": status}
        for i, (kind, score, status) in enumerate(
            [(SCRIPT, 0.6, "complete"), (None, 0.9, "stopped"), (True, 0.7, "complete"), (1, None, "failed")]
        )
    ]
    extras = {
        "title": SCRIPT,
        "sweeps": [
            {"name": "calibration", "points": points},
            {"name": f"../{SCRIPT}", "points": [{**points[0], "value": v} for v in (None, [1, 2], {"a": 1})]},
        ],
        "searches": {
            FORMULA: {"params": trials[2]["params"], "score": 0.7, "seen": [MARKUP], "trials": trials}
        },
        "published": {
            "source": MARKUP,
            "rows": [
                {"method": "pooled", "paper": 0.5673, "measured": 0.6, "note": SCRIPT},
                {"method": "not run", "paper": 0.9, "measured": None, "note": ""},
            ],
            "stricter": ["No test label chose a setting."],
        },
    }
    return replace(run_evaluation(store, folder / "run", methods, calibration=5), extras=extras)


@pytest.fixture(scope="session")
def report(study):
    return Report(study)
