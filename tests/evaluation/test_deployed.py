"""`--live` scores what a saved model delivers, also where the headset misbehaves."""

import shutil

import numpy as np
import pytest

import raytl
from raytl.methods.registry import make_method
from tests.budget import quick_spec
from tests.recordings import LABELS, PATTERN, write_recording, write_recordings
from tests.shared import DATA, needs_data

SECOND = 256


def faint(signal):
    signal[0] = 0.01 * np.random.default_rng(0).normal(size=signal.shape[1])


def constant(signal):
    signal[0] = 0


def dropouts(signal):
    signal[1, SECOND : 3 * SECOND] = signal[:, 5 * SECOND : 6 * SECOND] = 0


def spoiled(raw, files, spoil):
    for file in (raw / name for name in files):
        signal = np.loadtxt(file, delimiter=",", skiprows=1).T[1:]
        spoil(signal)
        write_recording(file, signal)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write_recordings(tmp_path_factory.mktemp("raw"))


@pytest.mark.parametrize(
    ("name", "smooth", "spoil", "trial", "said"),
    [
        ("auto", "none", faint, 1, "going on without TP9"),
        ("calibration-only", "auto", dropouts, 2, None),
        ("ms-stm", "mean:3", constant, 1, "going on without TP9"),
        ("tangent", "lds", dropouts, 1, "Dropped 6 of 24"),
        ("eegnet", "none", constant, 1, "going on without TP9"),
        ("r2g-stnn", "mean:2", dropouts, 2, None),
        ("pooled", "mean:3", faint, 2, None),
        ("pooled", "hmm:10", dropouts, 2, None),
    ],
)
def test_a_live_fold_equals_the_stream_of_a_saved_model(clean, tmp_path, name, smooth, spoil, trial, said):
    raw = shutil.copytree(clean, tmp_path / "raw")
    spoiled(raw, [f"s4-{label}-{trial}.csv" for label in LABELS], spoil)
    store = raytl.extract(raw, pattern=PATTERN, samples=True, workers=0)
    method, options = make_method(name, quick_spec(name).params), {"smooth": smooth, "workers": 0}
    result = raytl.evaluate(store, methods=[method], targets=4, calibration=8, live=True, **options)
    model = raytl.train(store, method=method, exclude=4, **options)
    model.calibrate(raw, pattern="s4-{label}-1.csv", calibration=8).save(tmp_path / "me")

    stream, found = raytl.load_model(tmp_path / "me").stream(SECOND), []
    for i, label in enumerate(LABELS):
        stream.gap(100 * i)
        signal = np.loadtxt(raw / f"s4-{label}-2.csv", delimiter=",", skiprows=1).T[1:]
        found += [stream.push(chunk) for chunk in np.array_split(signal, 5, axis=1)]
    time, labels, proba = map(np.concatenate, zip(*found, strict=True))
    flagged = np.concatenate([part.quality for part in found]) != "ok"
    scored = ~np.isin(time % 100, [1, 2, 5] if (spoil, trial) == (dropouts, 2) else [])

    predictions = result.predictions()
    assert predictions["predicted"].tolist() == labels[scored].tolist()
    assert predictions["flagged"].tolist() == flagged[scored].tolist()
    np.testing.assert_allclose(predictions.filter(like="p_"), proba[scored], atol=1e-3)
    notes = [note for note in result.caveats if note.startswith("screened:")]
    assert [said in note for note in notes] == [True] * bool(said)


@needs_data
def test_a_dead_electrode_in_a_real_calibration_costs_the_fold_what_it_costs_the_model(tmp_path):
    raw = shutil.copytree(DATA / "muse", tmp_path / "raw", copy_function=shutil.copyfile)
    for file in raw.glob("subjecta-*-1.csv"):
        header, rows = file.read_text().partition("\n")[0], np.loadtxt(file, delimiter=",", skiprows=1)
        rows[:, 1] = 0.05 * np.random.default_rng(0).normal(size=len(rows))
        np.savetxt(file, rows, "%.3f", ",", header=header, comments="")
    store = raytl.extract(raw, pattern="subject{subject}-{label}-{trial}.csv", workers=0)
    fold = raytl.evaluate(store, targets="a", calibration=20, live=True, workers=0).predictions()
    model = raytl.train(store, exclude="a", workers=0)
    me = model.calibrate(raw, pattern="subjecta-{label}-1.csv", calibration=20)
    later = [me.predict(raw / f"subjecta-{label}-2.csv", causal=True) for label in fold["true"].unique()]
    assert fold["predicted"].tolist() == np.concatenate([part.label for part in later]).tolist()
