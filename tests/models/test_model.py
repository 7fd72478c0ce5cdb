import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from raytl.errors import InputError
from raytl.models import load_model
from raytl.storage.run import open_run
from raytl.storage.store import open_store
from tests.budget import quick_spec
from tests.commands import raytl, read_csv, refused, snapshot
from tests.recordings import PATTERN, write_recording
from tests.shared import DATA, needs_data

NEW = ["--pattern", "s4-{label}-1.csv"]


def probabilities(rows):
    return np.array([[float(value) for key, value in row.items() if key.startswith("p_")] for row in rows])


def assert_labels_as_evaluate_does(folder, store, raw, person, pattern, later, options, n, least_passed=1):
    raytl(
        "evaluate",
        store,
        "--out",
        folder / "run",
        "--targets",
        person,
        "--calibration",
        n,
        "--no-report",
        *options,
    )
    raytl("train", store, "--out", folder / "model", "--exclude", person, *options)
    unlabelled = [word for file in later for word in ("--unlabelled", file)]
    raytl(
        "calibrate",
        folder / "model",
        raw,
        "--pattern",
        pattern,
        "--calibration",
        n,
        "--out",
        folder / "me",
        *unlabelled,
    )
    rows = []
    for file in later:
        raytl("predict", folder / "me", file, "--out", folder / file.name)
        rows += read_csv(folder / file.name)
    run = open_run(folder / "run")
    fold = run.fold(run.rows[0])
    assert [row["label"] for row in rows] == [run.header["classes"][k] for k in fold["predicted"]]
    passed = np.array([row["quality"] == "ok" for row in rows])
    assert passed.mean() >= least_passed
    np.testing.assert_allclose(probabilities(rows)[passed], fold["proba"][passed], atol=1e-4)
    np.testing.assert_allclose(probabilities(rows)[~passed], 1 / 3, atol=1e-3)


@pytest.mark.parametrize("name", ["pooled", "ms-stm-semi", "tangent", "auto"])
def test_each_kind_of_method_labels_a_new_person_as_evaluate_does(home, tmp_path, name):
    settings = [
        word for key, value in quick_spec(name).params.items() for word in ("--set", f"{key}={value}")
    ]
    later = [home / "raw" / f"s4-{label}-2.csv" for label in (-1, 0, 1)]
    options = ["--method", name, "--smooth", "trial:mean:3", *settings]
    assert_labels_as_evaluate_does(tmp_path, home / "store", home / "raw", 4, NEW[1], later, options, 8)


@needs_data
@pytest.mark.parametrize("name", ["ms-stm", "auto"])
def test_a_real_new_person_is_labelled_as_evaluate_does(tmp_path, name):
    raw = DATA / "muse"
    raytl("extract", raw, "--pattern", "subject{subject}-{label}-{trial}.csv", "--out", tmp_path / "store")
    later, options = sorted(raw.glob("subjectd-*-2.csv")), ["--method", name, "--smooth", "trial:lds"]
    assert_labels_as_evaluate_does(
        tmp_path, tmp_path / "store", raw, "d", "subjectd-{label}-1.csv", later, options, 20, 0.3
    )


def test_a_stream_in_chunks_of_any_size_equals_one_causal_pass(home, tmp_path):
    file, model = home / "raw" / "s4-0-2.csv", load_model(home / "personal")
    raytl("predict", home / "personal", file, "--causal", "--out", tmp_path / "p.csv")
    rows = read_csv(tmp_path / "p.csv")
    samples = np.loadtxt(file, delimiter=",", skiprows=1).T[::-1]
    for seed in range(3):
        stream = model.stream(256, channels=["tp10", "AF8", "AF7", "TP9", "clock"])
        cuts = np.sort(np.random.default_rng(seed).integers(samples.shape[1], size=10**seed))
        time, labels, proba = map(
            np.concatenate, zip(*map(stream.push, np.split(samples, cuts, axis=1)), strict=True)
        )
        assert time.tolist() == [float(row["time"]) for row in rows] == list(range(12))
        assert labels.tolist() == [row["label"] for row in rows]
        np.testing.assert_allclose(proba, probabilities(rows), atol=1e-4)
    assert not np.allclose(model.predict(file).proba, proba, atol=1e-4)


def test_arrays_go_straight_in(home):
    model, channels = load_model(home / "model"), ["TP9", "AF7", "AF8", "TP10"]
    signals = [
        np.loadtxt(home / "raw" / f"s4-{k}-1.csv", delimiter=",", skiprows=1).T[1:] for k in (-1, 0, 1)
    ]
    personal = model.calibrate(signals, labels=[-1, 0, 1], sfreq=256, channels=channels)
    expected = load_model(home / "personal").predict(home / "raw" / "s4-0-1.csv")
    np.testing.assert_allclose(
        personal.predict(signals[1], sfreq=256, channels=channels).proba, expected.proba, atol=1e-3
    )


def test_calibrate_names_its_sources_and_loads_neither_ray_nor_torch(home, tmp_path):
    commands = [
        ["calibrate", home / "model", home / "raw", *NEW, "--out", tmp_path / "me"],
        ["predict", tmp_path / "me", home / "raw" / "s4-0-2.csv", "--out", tmp_path / "p.csv"],
    ]
    code = (
        "import json, sys; from raytl.cli import main\n"
        "print([main(w) for w in json.loads(sys.argv[1])], {'ray', 'torch', 'mne'} & set(sys.modules))"
    )
    out = subprocess.check_output([sys.executable, "-c", code, json.dumps(commands, default=str)], text=True)
    assert out.splitlines()[-1] == "[0, 0] set()"
    assert all(f"{name} (" in out for name in load_model(tmp_path / "me").details["chosen_sources"])
    assert list(read_csv(tmp_path / "p.csv")[0]) == ["time", "label", "p_-1", "p_0", "p_1", "quality"]


def test_a_model_is_only_json_and_numbers(home):
    for model in (home / "model", home / "personal"):
        (record,) = model.glob("*.zip")
        assert {path.name for path in model.iterdir()} <= {"zarr.json", record.name, ".lock", ".rayignore"}
        with zipfile.ZipFile(record) as archive:
            nodes = [
                json.loads(archive.read(name)) for name in archive.namelist() if name.endswith("zarr.json")
            ]
        assert all(np.dtype(node.get("data_type", "f4")).kind in "biuf" for node in nodes)


def test_a_method_without_labels_predicts_without_calibration(home, tmp_path):
    raytl("train", home / "store", "--out", tmp_path / "model", "--method", "pooled")
    assert len(load_model(tmp_path / "model").predict(home / "raw" / "s1-0-1.csv").label) == 12
    assert (
        len(
            load_model(tmp_path / "model")
            .stream(256)
            .push(np.random.default_rng(0).normal(size=(4, 600)))
            .label
        )
        == 2
    )


def test_what_does_not_fit_is_refused_with_the_reason(home, tmp_path):
    model, personal, out = home / "model", home / "personal", tmp_path / "out"
    noise = np.random.default_rng(0).normal(size=(4, 1024))
    write_recording(tmp_path / "two.csv", noise[:2], "timestamps,TP9,AF7")
    write_recording(tmp_path / "short.csv", noise[:, :100])
    shutil.copy(home / "raw" / "s4-0-1.csv", tmp_path)
    assert "AF8, TP10" in refused("predict", personal, tmp_path / "two.csv", "--out", out)
    assert "short.csv" in refused("predict", personal, tmp_path / "short.csv", "--out", out)
    assert "calibrated first" in refused("predict", model, tmp_path / "s4-0-1.csv", "--out", out)
    assert "is a store" in refused("predict", home / "store", tmp_path / "s4-0-1.csv", "--out", out)
    assert "no window of class ['-1', '1']" in refused("calibrate", model, tmp_path, *NEW, "--out", out)
    assert "--subjects" in refused("calibrate", model, home / "raw", "--pattern", PATTERN, "--out", out)
    assert "these windows already" in refused("calibrate", personal, home / "raw", *NEW, "--out", out)
    assert "cannot be saved" in refused(
        "train", home / "store", "--method", "tests.probes:Nearest", "--out", out
    )
    assert not out.exists()
    with pytest.raises(InputError, match="lacks the model's channel"):
        load_model(personal).stream(256, ["TP9"])


def test_nothing_is_overwritten_unasked(home, tmp_path):
    personal, file = (
        shutil.copytree(home / "personal", tmp_path / "me"),
        shutil.copy(home / "raw" / "s4-0-2.csv", tmp_path),
    )
    before = snapshot(home / "model").keys(), (personal / "zarr.json").read_bytes()
    calibrate = ["calibrate", home / "model", home / "raw", *NEW, "--calibration", 3, "--out"]
    assert "--overwrite" in refused(*calibrate, personal)
    assert "already holds a raytl model" in refused(*calibrate, home / "model", "--overwrite")
    assert "--overwrite" in refused("train", home / "store", "--out", home / "model")
    assert "exists" in refused("predict", personal, file, "--out", file, "--overwrite")
    assert (snapshot(home / "model").keys(), (personal / "zarr.json").read_bytes()) == before
    raytl(*calibrate, personal, "--overwrite")
    assert json.loads(raytl("inspect", personal, "--json", "--verify").out)["n_calibration"] == 9


def test_what_was_dropped_or_doubted_in_a_new_recording_is_said(home, tmp_path):
    signal = np.random.default_rng(0).normal(scale=1e-5, size=(4, 1024))
    rows = np.column_stack([np.arange(1024) / 256, signal.T])
    rows[512:, 0] += 60
    np.savetxt(tmp_path / "volts.csv", rows, delimiter=",", header="timestamps,TP9,AF7,AF8,TP10", comments="")
    said = raytl("predict", home / "personal", tmp_path / "volts.csv", "--out", tmp_path / "p.csv").err
    assert "Check --unit" in said
    assert "1 gap" in said
    more = [*NEW, "--calibration", 50, "--out", tmp_path / "personal"]
    assert "fewer than 50" in raytl("calibrate", home / "model", home / "raw", *more).err
    assert "is a folder" in refused("predict", home / "personal", tmp_path / "volts.csv", "--out", tmp_path)
    (tmp_path / "a.mat").touch()
    assert "Cannot read a.mat" in refused(
        "predict", home / "personal", tmp_path / "a.mat", "--out", tmp_path / "q"
    )


def test_slips_in_python_get_a_reason(home):
    model, trials = load_model(home / "model"), np.random.default_rng(0).normal(size=(3, 4, 1024))
    with pytest.raises(InputError, match="Give labels="):
        model.calibrate(trials, sfreq=256)
    with pytest.raises(InputError, match="Did you mean 'sfreq'"):
        model.calibrate(trials, sfrq=256)
    one = model.calibrate(home / "raw", pattern=NEW[1], unlabelled=str(home / "raw/s4-0-2.csv"))
    assert one.classes == model.classes


def test_a_new_persons_table_may_name_and_spell_its_labels_otherwise(tmp_path):
    noise = np.random.default_rng(0).normal(scale=0.1, size=12)
    rows = [
        f"{who},{label},{x + e}" for who in "ab" for x, label in enumerate(["calm", "tense"]) for e in noise
    ]
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("\n".join(["who,mood,x", *rows]))
    new.write_text("\n".join(["who,state,x", *rows]).upper())
    raytl("extract", old, "--subject-column", "who", "--label-column", "mood", "--out", tmp_path / "store")
    raytl("train", tmp_path / "store", "--method", "calibration-only", "--out", tmp_path / "model")
    raytl(
        "calibrate",
        tmp_path / "model",
        new,
        "--subjects",
        "A",
        "--label-column",
        "state",
        "--out",
        tmp_path / "p",
    )
    raytl("predict", tmp_path / "p", new, "--subjects", "B", "--out", tmp_path / "b.csv")
    assert [row["label"] for row in read_csv(tmp_path / "b.csv")] == ["calm"] * 12 + ["tense"] * 12


def test_a_header_cannot_name_code_to_import(home, tmp_path):
    header = shutil.copytree(home / "model", tmp_path / "model") / "zarr.json"
    header.write_text(header.read_text().replace('"ms-stm"', '"tests.probes:Nearest"'))
    with pytest.raises(InputError, match="which this raytl lacks"):
        load_model(header.parent)


def test_the_logarithm_of_the_psd_reaches_stores_files_and_streams(home, tmp_path):
    extract = ["extract", home / "raw", "--pattern", "s{subject}-{label}-1.csv", "--subjects", "1,2"]
    assert "--log" in refused(*extract, "--log", "--out", tmp_path / "de")
    features = []
    for name, *more in (["psd"], ["log", "--log"]):
        raytl(*extract, "--feature", "psd", *more, "--out", tmp_path / name)
        store = open_store(tmp_path / name)
        features.append(store.files.read(store.entries["1"], store.entries["1"].sessions).X)
        raytl("train", tmp_path / name, "--method", "pooled", "--out", tmp_path / f"{name}-model")
        model, file = load_model(tmp_path / f"{name}-model"), home / "raw" / "s1-0-1.csv"
        live = model.stream(256).push(np.loadtxt(file, delimiter=",", skiprows=1).T[1:])
        np.testing.assert_allclose(live.proba, model.predict(file).proba, atol=1e-3)
        assert set(live.quality) == {"ok"}
    np.testing.assert_allclose(features[1], np.log(features[0]), atol=1e-5)


def edited(folder, to, **fields):
    header = json.loads((shutil.copytree(folder, to) / "zarr.json").read_text())
    header["attributes"]["raytl"] |= fields
    (to / "zarr.json").write_text(json.dumps(header))
    return to


@pytest.mark.parametrize("kind", ["model", "personal"])
def test_edited_classes_are_refused(home, tmp_path, kind):
    with pytest.raises(InputError, match="was fitted on"):
        load_model(edited(home / kind, tmp_path / kind, classes=["1", "0", "-1"]))


@pytest.mark.parametrize("where", ["memory://model", "simplecache::memory://model", "//", "\\\\"])
def test_an_address_in_a_personal_models_header_is_not_followed(home, tmp_path, where):
    me = load_model(
        edited(home / "personal", tmp_path / "me", trained_model={"location": where, "record": ""})
    )
    with pytest.raises(InputError, match=r"does not open unasked.*--add-to"):
        me.calibrate(home / "raw", pattern="s4-{label}-2.csv")


def test_a_personal_model_without_its_windows_predicts_alike_and_holds_none(home, tmp_path):
    raytl("calibrate", home / "model", home / "raw", *NEW, "--no-keep-windows", "--out", tmp_path / "me")
    kept, bare = (next(folder.glob("*.zip")).read_bytes() for folder in (home / "personal", tmp_path / "me"))
    window = open_store(home / "store").read("4", ["features"]).X[0].tobytes()
    assert (window in kept, window in bare) == (True, False)
    found = (
        load_model(folder).predict(home / "raw/s4-0-2.csv").proba
        for folder in (home / "personal", tmp_path / "me")
    )
    np.testing.assert_array_equal(*found)
    assert "saved without them" in refused(
        "calibrate", tmp_path / "me", home / "raw", *NEW, "--out", tmp_path / "more"
    )


def test_a_stream_refuses_a_channel_twice_and_a_gap_that_is_no_later_time(home):
    model = load_model(home / "personal")
    with pytest.raises(InputError, match="AF7 more than once"):
        model.stream(256, ["TP9", "AF7", "af7", "AF8", "TP10"])
    stream = model.stream(256)
    stream.push(np.random.default_rng(0).normal(size=(4, 1024)))
    for time in (np.nan, np.inf, 2.0):
        with pytest.raises(InputError, match="after the last window's start, 3 s"):
            stream.gap(time)
    stream.gap(4.0)
