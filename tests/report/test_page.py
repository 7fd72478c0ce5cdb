import re
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from raytl.evaluation.settings import MethodSpec, SearchOptions
from raytl.methods.registry import METHODS
from raytl.report import write_report
from raytl.report.facts.ranking import find
from raytl.report.papers import PAPERS
from raytl.report.sections.comparisons import losses
from raytl.storage.files import Location
from raytl.storage.run import Run, folds_in
from tests.commands import raytl, refused
from tests.report.runs import FORMULA, MARKUP, SCRIPT, Report, scored
from tests.stores import make_store, run_evaluation


class Guesser:
    """A user's method: no probabilities and no details."""

    def fit(self, X, y, domains):
        self.label = y[0]

    def adapt(self, X, y, unlabelled=None):
        return self

    def predict(self, X):
        return np.full(len(X), self.label)


def kinds(report):
    return {name.split("-")[0] for name in report.figures}


def test_a_study_gets_every_figure(report):
    expected = "scores gain confusion roc reliability sources tsne components stm scalp sweep search beta"
    assert kinds(report) == {*expected.split(), "mapped"}
    assert all(
        "Component 3" in text for name, text in report.figures.items() if name.startswith("components")
    )
    assert "56.7 60.0 +3.3" in report.text
    assert "No test label chose a setting." in report.text
    assert "only swept (target data: none)" in report.figures["sweep-calibration"]
    assert "hollow: within-trial" in report.figures["sweep-calibration"]


def test_every_figure_of_a_method_says_what_flatters_it(report):
    for name, text in report.figures.items():
        if not name.startswith(("scalp", "sweep")):
            assert "target data" in text, name
            assert ("within-trial" in text) == (FORMULA in text), name  # the one method that calibrates
            assert ("seen by search" in text) == (FORMULA in text), name


def test_names_stay_text(report):
    assert all(name in report.text for name in (MARKUP, SCRIPT, FORMULA, "被験者"))
    assert "-1 " in report.figures["confusion-pooled"]
    assert FORMULA in report.figures["scores"]


def test_the_files_are_the_same_each_time_whatever_the_users_style(study, report):
    before = report.files()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        write_report(study)
        assert matplotlib.rcParams["font.size"] == 30
    assert report.files() == before


def test_those_who_got_worse_are_named_for_each_baseline():
    run = scored({"new": [0.7, 0.5, 0.6], "pooled": [0.6, 0.6, 0.6], "calibration-only": [0.8, 0.8, 0.1]})
    _, pooled, calibration = losses(find(run))
    said = [" ".join(" ".join(table.rows[0][1:]).split()) for table in (pooled, calibration)]
    assert [text.replace("\N{MINUS SIGN}", "-") for text in said] == [
        "1 of 3 s1 (-10.0)",
        "2 of 3 s1 (-30.0), s0 (-10.0)",
    ]


def test_a_method_without_labels_is_not_set_against_a_baseline_that_had_them():
    run = scored({"new": [0.7, 0.5], "blind": [0.6, 0.4], "calibration-only": [0.8, 0.8]})
    for row in run.rows:
        row["uses_labels"] = row["method"] != "blind"
    _, table = losses(find(run))
    assert [row[0].name for row in table.rows] == ["new"]


def test_the_control_the_intervals_and_the_papers_are_on_the_page(study, report):
    control = np.mean([row["control"] for row in study.rows if row["method"] == FORMULA])
    assert re.search(rf"Two halves of one trial.*? {100 * control:.1f} ", report.text)
    first = study.rows[0]
    assert f"{100 * first['interval_low']:.0f} to {100 * first['interval_high']:.0f}" in report.text
    bibliography = report.page.with_name("references.bib").read_text()
    assert re.findall(r"@\w+\{(\w+),", bibliography) == [
        "zheng2015transfer",
        "pan2011domain",
        "li2020multisource",
    ]
    assert "author = {Li, J. and Qiu, S. and" in report.text


def test_only_baselines_and_our_own_method_lack_a_paper():
    cited = {name for paper in PAPERS for name in paper.methods.split()}
    assert cited ^ METHODS.keys() == {"pooled", "calibration-only", "fine-tune", "auto"}


def test_smoothing_by_trial_is_marked_everywhere_and_figures_go_to_print_under_new_names(tmp_path):
    store, run = make_store(tmp_path / "store", n_subjects=2).files.location, tmp_path / "run"
    options = ["--smooth", "trial:lds", "--calibration", 8, "--curve", "--no-report"]
    said = raytl("evaluate", store, "--out", run, "--method", "calibration-only", *options).out
    assert "Unknown class '2'" in refused("report", run, "--class-names", "2=glad")
    assert "one name" in refused("report", run, "--class-names", "1=0")
    assert "pdf" in refused("report", run, "--figures", "jpeg")
    raytl("report", run, "--class-names", "-1=sad,1=glad", "--figures", "pdf")
    files = [*run.glob("figures/*.svg"), *run.glob("table.*"), run / "scores.csv"]
    assert len(files) == 10
    assert all("trial-smoothed" in text for text in [said, *(file.read_text() for file in files)])
    assert all(
        ">glad<" in (run / f"figures/{name}.svg").read_text() for name in ("scalp", "roc-calibration-only")
    )
    assert "Seconds of calibration per class" in (run / "figures/calibration-curve.svg").read_text()
    for file in run.glob("figures/*.svg"):
        pdf = file.with_suffix(".pdf").read_bytes()
        assert round(float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) / 72 * 25.4) in (89, 120, 183)
        assert b"/Type3" not in pdf


def test_one_target_of_two_subjects_with_nine_classes_no_channels_and_a_users_method(tmp_path):
    labels = tuple(f"class {i}" for i in range(9))
    store = make_store(tmp_path / "store", n_subjects=2, labels=labels, n_trials=9, n_features=12)
    report = Report(
        run_evaluation(store, tmp_path / "run", ["tests.report.test_page:Guesser"], targets=["1"])
    )
    assert kinds(report) == {"scores", "confusion", "roc", "reliability"}
    assert "scored 11.1% balanced accuracy" in report.text
    assert "This run has no baseline" in report.text


@pytest.mark.parametrize(
    ("protocol", "method", "scale"),
    [("one-to-one", "pooled", "Balanced accuracy"), ("cross-session", "ensemble", "Score on calibration")],
)
def test_other_protocols_with_sessions_and_seeds(tmp_path, protocol, method, scale):
    store = make_store(tmp_path / "store", n_subjects=2, n_sessions=2, labels=("a", "b"), n_trials=4)
    run = run_evaluation(store, tmp_path / "run", [method], protocol=protocol, seeds=[0, 1], calibration=4)
    report = Report(run)
    assert scale in report.figures[f"sources-{method}"]
    assert "Over 2 subjects" in report.text
    assert "few subjects" in report.text
    assert "within-trial" not in report.figures["scores"]


def test_nested_searches_and_training_curves(tmp_path, monkeypatch):
    spec = MethodSpec(name="pooled", search=SearchOptions(trials=2, folds=1))
    store = make_store(tmp_path / "store", n_subjects=3, n_features=6)
    run, fold = run_evaluation(store, tmp_path / "run", {"pooled": spec}, targets=["2"]), Run.fold
    details = {"curves": {"critic": np.geomspace(1, 0.1, 50), "pretraining": np.ones(1)}}
    monkeypatch.setattr(Run, "fold", lambda run, row: fold(run, row) | {"details": details})
    report = Report(run)
    assert "chosen for target 2: C =" in report.figures["search-pooled"]
    assert "critic" in report.figures["training-pooled"]


def test_failed_folds_and_lost_records_are_reported_on_a_remote_run(study, tmp_path):
    failed, lost, *kept = (row for row in study.rows if row["method"] == "pooled")
    remote = Location.of(f"memory://{tmp_path.name}")
    for row in kept:
        folds_in(remote).file(row["record"]).write(folds_in(study.location).file(row["record"]).read())
    run = replace(
        study, location=remote, rows=[lost, *kept], failures=[failed | {"error": "It broke."}], extras={}
    )
    page = write_report(run).read().decode()
    assert all(text in page for text in ("It broke.", "1 fold failed", "missing:", "lack 1 fold record"))
    assert "scores.svg" in (remote / "figures").names()
    remote.remove()


def test_a_run_without_any_score_still_gets_a_page(study, tmp_path):
    report = Report(replace(study, location=Location.of(tmp_path), rows=[]))
    assert "No fold was scored." in report.text
    assert not report.figures


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, raytl.report; print({'matplotlib', 'mne', 'numpy', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
