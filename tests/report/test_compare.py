import numpy as np
import pytest
from scipy import stats

import raytl as library
from raytl.errors import InputError
from tests.commands import raytl, read_csv, refused
from tests.stores import make_store, run_evaluation

METHODS = ["pooled", "calibration-only"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two runs on one store, and one on other people who have the same names."""
    folder = tmp_path_factory.mktemp("compared")
    first, second = (
        make_store(folder / name, n_subjects=n, n_features=6) for name, n in (("A", 6), ("B", 5))
    )
    run_evaluation(first, folder / "short", METHODS, calibration=2)
    run_evaluation(first, folder / "long", METHODS[1:], calibration=8, targets=list("12345"))
    run_evaluation(second, folder / "other", METHODS, calibration=2)
    return folder


def scores(folder, method):
    return np.array(
        [float(r["balanced_accuracy"]) for r in read_csv(folder / "scores.csv") if r["method"] == method]
    )


def test_runs_are_paired_over_the_people_that_they_share(runs):
    found = library.compare(runs / "short", runs / "long")
    assert found.table["n_subjects"].tolist() == [5] * 3
    assert "subject 6" in found.caveats[0]
    assert set(found.differences["setting"]) == {"calibration", "targets"}
    assert (len(found.tests), len(found.effects)) == (3, 0)
    for test in found.tests.itertuples():
        a, b = scores(runs / test.run, test.method)[:5], scores(runs / test.against_run, test.against)[:5]
        assert test.p_t == pytest.approx(stats.ttest_rel(a, b).pvalue)
        exact = stats.wilcoxon((a - b).round(9), method=stats.PermutationMethod())
        assert test.p_wilcoxon == pytest.approx(exact.pvalue)


def test_data_sets_are_never_paired_but_combined(runs, tmp_path):
    said = raytl("compare", runs / "short", runs / "other", "--out", tmp_path).out
    assert said.startswith("Over 2 data sets")
    assert all(row["run"] == row["against_run"] for row in read_csv(tmp_path / "tests.csv"))
    *_, combined = rows = read_csv(tmp_path / "effects.csv")[:3]
    assert [row["data_set"] for row in rows] == ["A", "B", "combined"]
    gaps = [
        scores(runs / r, combined["method"]) - scores(runs / r, combined["against"])
        for r in ("short", "other")
    ]
    weights = np.sqrt([6, 5])
    effect = np.average([each.mean() / each.std(ddof=1) for each in gaps], weights=weights)
    assert float(combined["effect_size"]) == pytest.approx(effect)
    assert len(list(tmp_path.glob("figures/forest-*.svg"))) == 3

    raytl("compare", runs / "short", runs / "other", "--out", tmp_path, "--data-sets", "one,one")
    assert len(read_csv(tmp_path / "tests.csv")) == 6
    assert not list(tmp_path.glob("figures/forest-*.svg"))


def test_mistakes_are_named_and_no_run_is_written_over(runs):
    short, long = runs / "short", runs / "long"
    assert "at least two" in refused("compare", short)
    assert "twice" in refused("compare", short, short)
    assert "is a store" in refused("compare", short, runs / "A")
    assert "one for each run" in refused("compare", short, long, "--data-sets", "a")
    assert "already holds other files" in refused("compare", short, long, "--out", short)
    with pytest.raises(InputError, match="not int"):
        library.compare(short, 1)
