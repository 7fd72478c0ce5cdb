"""The commands as functions."""

import gc
import os
import tarfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

import raytl
from raytl.errors import InputError
from raytl.methods import JDA, MSSTM, Baseline
from raytl.simulate import simulate_features, simulate_recordings
from tests import commands
from tests.recordings import LABELS, PATTERN, write_recordings
from tests.stores import CHANNELS

X, Y, WHO, TRIALS = DATA = simulate_features(n_subjects=3, n_windows=12)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    raw = write_recordings(folder / "raw", n_subjects=3, seconds=6)
    return raytl.extract(raw, pattern=PATTERN, bands="alpha,beta", out=folder / "store", workers=0)


@pytest.fixture(scope="module")
def epochs():
    """What `store` holds, as MOABB gives it."""
    subjects, _, labels, signals = zip(*simulate_recordings(3, seconds=6), strict=True)
    metadata = pd.DataFrame({"subject": np.add(subjects, 1), "session": "1", "run": "0"})
    return np.array(signals), np.array(LABELS)[list(labels)], metadata


def as_mne(signals, labels):
    codes = [[2000 * i, 0, LABELS.index(label)] for i, label in enumerate(labels)]
    info, names = mne.create_info(CHANNELS, 256, "eeg"), {label: i for i, label in enumerate(LABELS)}
    return mne.EpochsArray(signals * 1e-6, info, np.array(codes), event_id=names, verbose=False)


def test_the_function_gives_what_the_command_gives(store, tmp_path):
    options = [
        "--method",
        "pooled,ms-stm",
        "--calibration",
        4,
        "--set",
        "ms-stm.beta=0.5",
        "--targets",
        "1,3",
    ]
    commands.raytl("evaluate", store.path, "--out", tmp_path, *options, "--no-report")
    result = raytl.evaluate(
        store, methods=["pooled", MSSTM(beta=0.5)], calibration=4, targets=[1, 3], workers=0
    )
    written = pd.read_csv(tmp_path / "scores.csv", dtype={"target": str})
    assert list(result.scores) == list(written)
    for table in (written, raytl.open_run(tmp_path).scores):
        pd.testing.assert_frame_equal(
            *(each[["method", "target", "brier", "record"]] for each in (result.scores, table))
        )
    right = result.predictions().eval("true == predicted").mean()
    assert right == pytest.approx(result.summary["accuracy"].mean())
    assert all(text in result._repr_html_() for text in ("<table", "ms-stm", "not live"))


@pytest.mark.parametrize("shape", ["array", "spread", "epochs", "list", "dict", "metadata"])
def test_signals_in_memory_give_the_features_of_their_files(store, epochs, shape):
    signals, labels, metadata = epochs
    whole, described = as_mne(signals, labels), {"sfreq": 256, "channels": CHANNELS}
    people = [whole[6 * i : 6 * i + 6] for i in range(3)]
    whole.metadata = metadata
    data, options = {
        "array": ([epochs], described),
        "spread": ((signals, labels, metadata.subject), described),
        "epochs": ([(whole, labels, metadata)], {}),
        "list": ([people], {}),
        "dict": ([dict(zip((1, 2, 3), people, strict=True))], {}),
        "metadata": ([whole], {}),
    }[shape]
    ours = raytl.extract(*data, bands=["alpha", "beta"], **options)
    (features, y, rows), (expected, expected_y, expected_rows) = ours.load(), store.load()
    pd.testing.assert_frame_equal(features, expected, atol=1e-3)
    further = {"run": 0.0} if shape in ("array", "epochs", "metadata") else {}
    pd.testing.assert_frame_equal(rows, expected_rows.assign(**further))
    np.testing.assert_array_equal(y, expected_y)


def test_sessions_and_covariances_come_through(epochs):
    signals, labels, metadata = epochs
    metadata = metadata.assign(session=np.tile(np.repeat(["0train", "1test"], 3), 3))
    result = raytl.evaluate(signals, labels, metadata, sfreq=256, methods="tangent", protocol="cross-session")
    assert result.scores["session"].tolist() == ["0train", "1test"] * 3


def test_rows_of_features_are_gathered_by_subject_and_trial():
    order = np.argsort(np.arange(len(Y)) % 12, kind="stable")  # all trials' first windows, then the second
    mixed = raytl.extract(X[order], Y[order].astype(float), {"subject": WHO[order], "trial": TRIALS[order]})
    features, y, rows = mixed.load()
    np.testing.assert_array_equal(features, X)
    assert (y.tolist(), rows["trial"].tolist()) == (Y.astype(str).tolist(), TRIALS.tolist())


def test_instances_are_methods_and_are_left_as_they_are(tmp_path):
    class Constant:
        uses_labels = uses_unlabelled = False
        answer = "0"

        def fit(self, X, y, domains):
            self.fitted = True

        def adapt(self, X, y, unlabelled=None):
            return self

        def predict(self, X):
            return np.full(len(X), self.answer)

    mine, logistic = Constant(), LogisticRegression(C=0.1)
    methods = {"mine": mine, "all": logistic, "own": Baseline(logistic, "calibration")}
    result = raytl.evaluate(DATA, methods=methods, calibration=5, targets=0, out=tmp_path)
    assert result.summary["target_data"].tolist() == ["none", "none", "calibration"]
    assert not hasattr(mine, "fitted")
    test, calibration = (WHO == 0) & (TRIALS > 2), (WHO == 0) & (TRIALS < 3) & (np.arange(len(Y)) % 12 < 5)
    expected = [logistic.fit(X[rows], Y[rows]).score(X[test], Y[test]) for rows in (WHO > 0, calibration)]
    assert result.scores["accuracy"].tolist() == pytest.approx([1 / 3, *expected])
    Constant.answer = "2"  # as when a cell is edited: the old folds must not answer
    again = raytl.evaluate(DATA, methods=methods, calibration=5, targets=0, out=tmp_path, overwrite=True)
    assert set(again.predictions().query("method == 'mine'")["predicted"]) == {"2"}


def test_a_built_in_instance_runs_under_its_name():
    methods = [MSSTM(semi_supervised=True), MSSTM(), JDA(losses="target-only", steps=2)]
    result = raytl.evaluate(DATA, methods=methods, calibration=5, targets=0, workers=0)
    assert list(result.summary.index) == ["ms-stm-semi", "ms-stm", "target-only"]


def test_a_search_feeds_an_evaluation_and_a_model(store, epochs):
    options = {"space": {"beta": {"low": 0.1, "high": 2}}, "trials": 2, "calibration": 3, "workers": 0}
    found = raytl.tune(store, method="ms-stm", defaults=False, **options)
    assert found.params["beta"] in found.trials["beta"].tolist()
    assert "scores highest" in Path(found.report()).read_text()
    both = raytl.evaluate(store, methods={"a": "ms-stm", "b": "ms-stm"}, params={"b": found}, targets=1)
    assert both.summary["marks"].to_dict() == {"a": "", "b": "seen by search"}
    with pytest.raises(InputError, match="callbacks need Ray"):
        raytl.tune(store, method="ms-stm", callbacks=[object()], **options)
    assert raytl.evaluate(store, params=found, targets=1).summary["marks"].tolist() == ["seen by search"]
    model = raytl.train(store, params=found, exclude=[3])
    personal = model.calibrate(epochs[0][12:15], labels=epochs[1][12:15], sfreq=256)
    assert personal.details["settings"]["beta"] == found.params["beta"]


def test_figures_stand_alone_and_a_temporary_run_goes_with_its_result(tmp_path):
    result = raytl.evaluate(DATA, methods="calibration-only", calibration=5)
    figure = result.figures(class_names={0: "sad"})["confusion-calibration-only"]
    assert isinstance(figure, Figure)
    assert "sad" in [label.get_text() for label in figure.axes[0].get_xticklabels()]
    drawn = figure.get_tightbbox()
    assert figure.bbox_inches.padded(0.02).count_contains(drawn.corners()) == 4
    path = result.path
    del result
    gc.collect()
    assert not os.path.exists(path)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((DATA,), {"calibraton": 5}, "Did you mean 'calibration'"),
        ((DATA,), {"methods": [MSSTM]}, "is no method"),
        ((DATA,), {"methods": [MSSTM(), MSSTM(beta=1)]}, "label ms-stm to two methods"),
        ((DATA,), {"notch": 50}, "notch cannot apply"),
        ((X, Y), {}, "X, y, subjects"),
        ((X, Y[1:], WHO), {}, "one entry per window"),
        ((X, np.r_[np.nan, Y[1:]], WHO), {}, "no value in row 0"),
        ((X, Y, pd.DataFrame({"person": WHO})), {}, "needs a column `subject`"),
        ((X.reshape(-1, 2, 10), Y, WHO), {}, "sfreq is needed"),
        (("store", ["pooled"]), {}, "by keyword"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        raytl.evaluate(*data, **options)


@pytest.mark.parametrize("shape", ["arrays", "list", "dict"])
def test_epochs_that_were_cut_from_one_trial_stay_one_trial(epochs, shape, caplog):
    signals, labels, metadata = epochs
    pieces = np.concatenate(np.split(signals, 3, axis=2))  # all first thirds, then all second thirds
    labels, table = np.tile(labels, 3), pd.concat([metadata.assign(trial=metadata.index)] * 3)
    if shape == "arrays":
        store = raytl.extract(pieces, labels, table, sfreq=256)
    else:
        people = {}
        for subject in (1, 2, 3):
            own = table["subject"].to_numpy() == subject
            people[subject] = as_mne(pieces[own], labels[own])
            people[subject].metadata = table.loc[own, ["trial", "run"]]
        store = raytl.extract(people if shape == "dict" else list(people.values()))
    (X, y, found), whole = store.load(), raytl.extract(*epochs, sfreq=256).load()
    np.testing.assert_allclose(X, whole[0], atol=1e-3)
    np.testing.assert_array_equal(y, whole[1])
    pd.testing.assert_frame_equal(found, whole[2])
    assert "joined" not in caplog.text


def test_epochs_that_are_not_loaded_and_sessions_that_come_in_parts(epochs):
    def lazy(number, session):
        signal = epochs[0][number] * 1e-6
        signal[0, 300] = 1  # which MNE rejects
        raw = mne.io.RawArray(signal, mne.create_info(CHANNELS, 256, "eeg"), verbose=False)
        events, table = (
            [[256 * i, 0, 1 + i % 2] for i in range(4)],
            {"subject": "a", "session": [session] * 4},
        )
        options = {
            "baseline": None,
            "reject": {"eeg": 0.1},
            "metadata": pd.DataFrame(table),
            "verbose": False,
        }
        return mne.Epochs(raw, np.array(events), tmin=0, tmax=1, **options)

    parts = [lazy(0, "x"), lazy(1, "y"), lazy(2, "x")]
    sessions = raytl.extract(parts)._store.entries["a"].sessions
    assert [(s.name, "".join(t.name for t in s.trials)) for s in sessions] == [("x", "123456"), ("y", "123")]
    assert len(parts[0].events) == 4


def test_subjects_are_never_mistaken_for_each_other(epochs):
    signals, labels, _ = epochs
    named, nameless = as_mne(signals[:3], labels[:3]), as_mne(signals[3:6], labels[3:6])
    named.info["subject_info"] = {"his_id": "2"}
    with pytest.raises(InputError, match="Item 2 of the list names no subject"):
        raytl.extract([named, nameless])
    with pytest.raises(InputError, match=r"^Subject b: No usable window\."):
        raytl.extract({"a": named, "b": as_mne(0 * signals[:3], labels[:3])})
    store = raytl.extract(X, Y, np.array([1, 2, 12])[WHO])
    assert set(store.load("12")[2]["subject"]) == set(store.load(12)[2]["subject"]) == {"12"}


def test_a_run_of_format_1_is_refused_for_its_age_and_kept(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "released" / "format-1.tar.xz") as archive:
        wanted = [
            each for each in archive if Path(each.name).parts[:1] in [("store",), ("run",), ("search",)]
        ]
        archive.extractall(tmp_path, wanted, filter="data")
    options = {"method": "ms-stm", "calibration": 4, "workers": 0}
    for command, out in ((raytl.evaluate, "run"), (raytl.tune, "search")):
        with pytest.raises(InputError, match=r"\(an earlier release of raytl scored it[^;]*\)"):
            command(tmp_path / "store", out=tmp_path / out, **options)
    assert "ms-stm" in raytl.open_run(tmp_path / "run").summary.index


@pytest.mark.parametrize(
    "options", [{"set": ["pooled.C=2"]}, {"set": {"pooled": {"C": 2}}}, {"seed": None}, {"repeats": 0}]
)
def test_a_keyword_in_another_form_is_named(store, options):
    with pytest.raises(InputError, match=r"set must be a flat dict|seed must be an integer and repeats"):
        raytl.evaluate(store, methods="pooled", workers=0, **options)
