"""Labels, channels, bands, people and further stores, chosen when a study runs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import raytl as rt
from raytl.common.windows import matrices
from raytl.errors import InputError
from raytl.evaluation.checks import check_inputs
from raytl.evaluation.protocols import Domain
from raytl.evaluation.settings import Design, MethodSpec, Selection
from raytl.evaluation.view import View
from raytl.evaluation.workspace import Workspace
from raytl.extraction.montage import interpolation
from raytl.methods import Baseline
from raytl.storage.cache import cache_in
from raytl.storage.files import Location
from tests.commands import raytl, read_csv, refused
from tests.stores import CHANNELS, run_evaluation, simulate_subjects, with_arrays, with_samples, write_store

PEOPLE = with_samples(simulate_subjects(n_windows=8))
RATINGS = {"-1": 2.5, "0": 5.0, "1": 8.0}
ARRAYS = ["features", "covariances", "signal"]


def labelled(person, label):
    return replace(person, trials=[replace(trial, label=label(trial)) for trial in person.trials])


def rated(person, shift=0.0):
    """Without labels."""
    trials = [replace(t, label="", metadata={"arousal": RATINGS[t.label] + shift}) for t in person.trials]
    return replace(person, trials=trials)


def url(store):
    return store.files.location.url


def answers(run):
    assert not run.failures
    return np.concatenate([run.fold(row)["proba"] for row in run.rows])


def workspace_of(store, **design):
    return Workspace.of(store, Design(**design), cache_in(Location.of(url(store) + "-cache")))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return write_store(tmp_path_factory.mktemp("view") / "store", PEOPLE)


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    return write_store(tmp_path_factory.mktemp("view") / "ratings", list(map(rated, PEOPLE)))


def test_a_rule_scores_as_a_store_with_those_labels_does(ratings, tmp_path):
    people = [labelled(p, lambda t: {"-1": "low", "0": "", "1": "high"}[t.label]) for p in PEOPLE]
    people = [p.only(np.repeat([bool(t.label) for t in p.trials], 8)) for p in people]
    plain = run_evaluation(write_store(tmp_path / "store", people), tmp_path / "a", ["ms-stm"], calibration=4)
    run = run_evaluation(ratings, tmp_path / "b", ["ms-stm"], calibration=4, label="arousal>5 gap 1")
    np.testing.assert_array_equal(answers(run), answers(plain))
    assert run.header["classes"] == ["high", "low"]
    assert run.fold(run.rows[0])["window"].tolist() == [*range(24, 32), *range(40, 48)]  # rows of the store
    assert run.header["store"]["counts"]["3"] == {"high": [2, 16], "low": [2, 16], "": [2, 16]}


@pytest.mark.parametrize(
    ("first", "second"),
    [({"label": "a=-1;b=0,1"}, {"label": "a=-1,0;b=1"}), ({"channels": "TP9,AF7"}, {"channels": "TP9,AF8"})],
)
def test_no_source_is_taken_from_the_cache_of_another_choice_of_the_same_shape(
    store, tmp_path, first, second
):
    def run(out, choice):
        return run_evaluation(store, tmp_path / out, ["ensemble"], calibration=4, overwrite=True, **choice)

    run("again", first)
    np.testing.assert_array_equal(answers(run("again", second)), answers(run("fresh", second)))


def test_a_class_goes_with_the_only_subject_who_has_it(tmp_path):
    store = write_store(tmp_path / "store", [*PEOPLE[:3], labelled(PEOPLE[3], lambda trial: "typo")])
    assert workspace_of(store, exclude=4).store.classes == ["-1", "0", "1"]


def test_the_median_is_each_persons_own(tmp_path):
    store = write_store(tmp_path / "store", [rated(person, 10.0 * i) for i, person in enumerate(PEOPLE)])
    for entry in View.chosen(store, Selection(label="arousal>median")).entries.values():
        assert [trial.label for trial in entry.trials] == ["low", "low", "high"] * 2


def test_the_commands_take_a_rule_and_ask_for_one(ratings, tmp_path):
    for command in ("evaluate", "tune", "train"):
        words = [command, url(ratings), "--method", "pooled", "--out", tmp_path / command]
        words += {"tune": ["--trials", 2, "--no-report"], "evaluate": ["--no-report"]}.get(command, [])
        assert "no labels. Make them with --label from its columns: arousal" in refused(*words)
        assert "Did you mean 'arousal'" in refused(*words, "--label", "arosal>5")
        assert "only the class low" in refused(*words, "--label", "arousal>9")
        assert "value in --label: '7'" in refused(*words, "--label", "arousal:a=2.5;b=7,8")
        assert not (tmp_path / command).exists()
        printed = raytl(*words, "--label", "arousal>5", "--bands", "alpha", "--exclude", 4).out
        assert command != "evaluate" or ["3", "2", "(16)", "4", "(32)"] in map(
            str.split, printed.splitlines()
        )
    assert {row["target"] for row in read_csv(tmp_path / "evaluate/scores.csv")} == {"1", "2", "3"}
    assert "label: arousal>5" in (tmp_path / "tune/best.yaml").read_text()
    model = json.loads(raytl("inspect", tmp_path / "train", "--json").out)
    assert (model["label"], model["sources"], model["n_features"]) == ("arousal>5", ["1", "2", "3"], 4)


@pytest.mark.parametrize(
    ("n_trials", "label", "message"),
    [
        (30, lambda person, i: f"{1.1 + i / 4.1:.3f}", "continuous rating, with 30 values"),
        (6, lambda person, i: str(17 * person + i), "--label 'label>28'"),
        (102, lambda person, i: f"clip{i}", "102 classes, and the limit is 100"),
        (24, lambda person, i: str(9.25 + i % 12 / 2), None),  # flicker rates
        (9, lambda person, i: str(i), None),
    ],
)
def test_ratings_and_too_many_classes_are_refused(tmp_path, n_trials, label, message):
    people = enumerate(simulate_subjects(n_trials=n_trials, n_windows=1))
    people = [labelled(person, lambda t, k=k: label(k, int(t.name) - 1)) for k, person in people]
    store = write_store(tmp_path / "store", people)
    if not message:
        assert View.chosen(store, Selection()).classes == store.classes
        return
    with pytest.raises(InputError, match=message):
        View.chosen(store, Selection())
    first, second = store.classes[:2]
    assert View.chosen(store, Selection(label=f"{first};{second}")).classes == [first, second]


def test_a_column_that_is_called_a_rating_is_refused_even_in_whole_numbers(tmp_path):
    people = simulate_subjects(n_trials=9, n_windows=1)
    people = [
        replace(p, trials=[replace(t, metadata={"arousal": float(t.name)}) for t in p.trials]) for p in people
    ]
    with pytest.raises(InputError, match="--label 'arousal>5' or --label 'arousal>median'"):
        View.chosen(write_store(tmp_path / "store", people), Selection(label="arousal"))


def test_a_regressor_is_refused(store):
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline

    for method in (Ridge(), make_pipeline(Ridge()), "sklearn.linear_model:Ridge"):
        with pytest.raises(InputError, match=r"is a regressor.*--label 'arousal>5'"):
            rt.evaluate(url(store), methods=[method], workers=0)


def test_channels_and_bands_are_those_columns_of_every_array(store):
    view = View.chosen(store, Selection(channels="af8,EEG TP9", bands="Gamma,theta"))
    assert view.layout.feature_names == ["AF8_theta", "AF8_gamma", "TP9_theta", "TP9_gamma"]
    found, whole = view.read("2", ARRAYS).arrays, PEOPLE[1].arrays
    np.testing.assert_array_equal(found["features"], whole["features"][:, [11, 14, 1, 4]])
    expected = matrices(whole["covariances"])[:, [1, 4]][:, :, [2, 0]][..., [2, 0]]
    np.testing.assert_array_equal(matrices(found["covariances"]), expected.astype(np.float32))
    with pytest.raises(InputError, match="--bands cannot filter a stored signal"):
        check_inputs(workspace_of(store, bands="alpha"), {"own": Baseline(None, input="signal")})
    signal = View.chosen(store, Selection(channels="AF8,TP9")).read("2", ARRAYS).arrays["signal"]
    np.testing.assert_array_equal(signal, whole["signal"][:, [2, 0]].astype(np.float32))


def test_an_interpolated_channel_follows_the_matrix(store):
    wanted = ["Fpz", "TP9"]
    found = View.chosen(store, Selection(channels=wanted)).read("1", ARRAYS).arrays
    matrix, whole = interpolation(CHANNELS, wanted), PEOPLE[0].arrays
    features = np.einsum("wc,ncb->nwb", matrix, whole["features"].reshape(-1, 4, 5))
    covariances = np.einsum("wc,nbcd,vd->nbwv", matrix, matrices(whole["covariances"]), matrix)
    np.testing.assert_allclose(found["features"], features.reshape(-1, 10), atol=1e-5)
    np.testing.assert_allclose(matrices(found["covariances"]), covariances, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(found["signal"], np.einsum("wc,nct->nwt", matrix, whole["signal"]), atol=1e-3)


def test_only_the_named_subjects_are_sources(store, tmp_path):
    run = run_evaluation(store, tmp_path / "run", ["ms-stm"], calibration=4, sources="1,02", exclude="4")
    found = {row["target"]: list(run.fold(row)["details"]["source_scores"]) for row in run.rows}
    assert found == {"1": ["2"], "2": ["1"], "3": ["1", "2"]}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--channels AF7,Cz", "Unknown channel of"),
        ("--bands alfa", "Did you mean 'alpha'"),
        ("--sources 9", "Unknown subject"),
        ("--exclude 1 --targets 1", "--exclude leaves out the target 1"),
        ("--sources 1 --protocol cross-session", "neither --sources nor --source-store"),
        ("--source-store {store}", "is given twice"),
    ],
)
def test_a_choice_that_the_store_cannot_meet_is_refused(store, tmp_path, words, message):
    words = words.format(store=url(store)).split()
    assert message in refused("evaluate", url(store), "--out", tmp_path / "run", *words)


def test_trials_that_a_rule_leaves_out_take_only_their_own_dropped_windows(tmp_path):
    # The first window of each trial is dropped, and so is the whole third trial.
    person = with_arrays(rated(PEOPLE[0]), quality=np.ones((48, 4, 6)))
    person = person.dropping((np.arange(48) % 8 == 0) | (np.arange(48) // 8 == 2))
    workspace = workspace_of(write_store(tmp_path / "store", [person]), label="arousal>5 gap 1")
    target = workspace.target(Domain("1", "1"))
    np.testing.assert_array_equal(target.X, PEOPLE[0].X[np.arange(48) // 8 % 3 != 1].astype(np.float32))
    assert target.y[::8].tolist() == ["low", "high", "low", "high"]
    assert [len(set(part)) for part in target.trial.reshape(4, 8)] == [1] * 4


def reversed_channels(person):
    return replace(person, arrays={"features": person.X.reshape(-1, 4, 5)[:, ::-1].reshape(-1, 20)})


def test_another_store_serves_as_the_same_people_in_one_store_would(store, tmp_path):
    """Its people have the target's name, its channels another order and spelling, its classes other names."""
    names = {"-1": "sad", "0": "calm", "1": "glad"}
    others = [replace(reversed_channels(p), subject=str(i + 1)) for i, p in enumerate(PEOPLE[1:])]
    others = [labelled(person, lambda trial: names[trial.label]) for person in others]
    lab = write_store(tmp_path / "lab", others, channels=[name.lower() for name in CHANNELS[::-1]])
    own, rule = write_store(tmp_path / "own", PEOPLE[:1]), "-1=-1,sad;0=0,calm;1=1,glad"
    with pytest.raises(InputError, match=r"classes differ.*calm, glad, sad.*--label"):
        workspace_of(own, source_store=url(lab))
    run = run_evaluation(own, tmp_path / "a", ["ms-stm"], calibration=4, source_store=url(lab), label=rule)
    usual = run_evaluation(store, tmp_path / "b", ["ms-stm"], calibration=4, targets=("1",))
    np.testing.assert_allclose(answers(run), answers(usual), atol=1e-6)
    assert list(run.fold(run.rows[0])["details"]["source_scores"]) == ["lab:1", "lab:2", "lab:3"]
    assert not run.skipped
    model = rt.train(url(own), method="pooled", source_store=url(lab), label=rule, exclude="lab:2", workers=0)
    assert model._about["sources"] == ["1", "lab:1", "lab:3"]


def test_a_value_may_mean_something_else_in_each_store(store, tmp_path):
    write_store(tmp_path / "Lab_2", PEOPLE[:1])
    selection = Selection(label="a=-1,lab_2:1;b=1,Lab_2:-1", source_store=tmp_path / "Lab_2")
    entries = View.chosen(store, selection).entries
    found = [[trial.label for trial in entries[name].trials[:3]] for name in ("1", "Lab_2:1")]
    assert found == [["a", "", "b"], ["b", "", "a"]]
    with pytest.raises(InputError, match="value in --label: 'lab 2:1'"):
        View.chosen(store, Selection(label=selection.label))


def test_a_copy_in_another_store_is_no_source(tmp_path):
    people = simulate_subjects(n_windows=30)
    own = write_store(tmp_path / "own", people[:2])
    twin = replace(reversed_channels(people[0]), subject="7")
    others = [twin, replace(reversed_channels(people[2]), subject="1")]
    lab = write_store(tmp_path / "lab", others, channels=["TP10", "AF8", "AF7", "T7"])
    population = workspace_of(own, source_store=url(lab)).population
    found = {f.target.subject: [d.subject for d in population.sources(f)] for f in population.folds()}
    assert found == {"1": ["lab:1"], "2": ["lab:1", "lab:7"]}


def test_stores_whose_features_differ_are_refused(store, tmp_path):
    write_store(tmp_path / "lab", PEOPLE[:2])
    header = json.loads((file := tmp_path / "lab/zarr.json").read_text())
    recipe = header["attributes"]["raytl"]["recipe"]
    for change in ({"feature": "psd"}, {"window": 2}, {"bands": recipe["bands"] | {"beta": [15, 25]}}):
        header["attributes"]["raytl"]["recipe"] = recipe | change
        file.write_text(json.dumps(header))
        with pytest.raises(InputError, match="Extract both with the same settings"):
            workspace_of(store, source_store=tmp_path / "lab")
    assert workspace_of(store, source_store=tmp_path / "lab", bands="alpha").store.layout.bands == ["alpha"]


def test_a_search_on_a_source_store_marks_its_people_when_they_are_targets(tmp_path):
    methods = {"pooled": MethodSpec(name="pooled", seen=("cap:2", "other:3"))}
    run = run_evaluation(write_store(tmp_path / "cap", simulate_subjects()), tmp_path / "run", methods)
    assert [row["seen_by_search"] for row in run.rows] == [False, True, False, False]
