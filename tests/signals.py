"""Noise, the files that hold it, and short ways to extract them."""

import numpy as np

from raytl.extraction import extract_subject, plan_extraction
from raytl.features import FeatureStream, Recipe
from raytl.readers.options import ReadOptions

NAMES = ["Fp1", "T7", "Cz", "O2"]


def noise(seconds=6, sfreq=128, n_channels=4, seed=0):
    """Microvolts, with another amplitude on each channel."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_channels, round(seconds * sfreq))) * 10 * np.arange(1, n_channels + 1)[:, None]


def features_of(signal, sfreq=128, recipe=None):
    return FeatureStream(recipe or Recipe(), sfreq, len(signal)).push(signal)[1]


def plan_of(location, recipe=None, **options):
    return plan_extraction(str(location), ReadOptions(**options), recipe or Recipe())


def extract_all(location, recipe=None, **options):
    plan = plan_of(location, recipe, **options)
    assert not plan.failures
    return plan, [extract_subject(item, recipe or Recipe()) for item in plan.subjects]


def extract_one(location, recipe=None, **options):
    _, [person] = extract_all(location, recipe, **options)
    return person


def labels_of(person):
    return [trial.label for trial in person.trials]


def make_raw(signal, names=NAMES, sfreq=128, annotations=(), types="eeg"):
    import mne

    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(names), sfreq, types), verbose="error")
    if annotations:
        raw.set_annotations(mne.Annotations(*zip(*annotations, strict=True)))
    return raw


def write_edf(path, signal, names=NAMES, sfreq=128, unit="uV", annotations=None, extra=()):
    import edfio

    path.parent.mkdir(parents=True, exist_ok=True)
    kind, channel = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    signals = [
        channel(row, sfreq, label=name, physical_dimension=unit)
        for name, row in zip(names, signal, strict=True)
    ]
    notes = None if annotations is None else [edfio.EdfAnnotation(*note) for note in annotations]
    kind([*extra, *signals], annotations=notes).write(path)
    return path


def write_rows(path, *rows, delimiter=",", encoding="utf-8", newline="\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(delimiter.join(map(str, row)) + newline for row in rows).encode(encoding))
    return path


def muse_rows(signal, stamps=None, sfreq=256):
    stamps = np.arange(signal.shape[1]) / sfreq if stamps is None else stamps
    body = [
        [f"{1533059192.499 + stamp:.3f}", *values, 0.5]
        for stamp, values in zip(stamps, signal.T.round(3), strict=True)
    ]
    return [["timestamps", "TP9", "AF7", "AF8", "TP10", "Right AUX"], *body]
