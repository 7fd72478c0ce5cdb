"""Small synthetic files in the layouts of the public data sets.

Each class has its own band powers, shared by all subjects, so the labels can be learnt. Each trial also
carries a 10 Hz tone on the channel of its own index, which shows a wrong trial order or axis.
"""

import io
import pickle
import struct
from pathlib import Path

import numpy as np
from scipy.io import savemat

SEED_LABELS = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]
SEED_IV_LABELS = [
    [1, 2, 3, 0, 2, 0, 0, 1, 0, 1, 2, 1, 1, 1, 2, 3, 2, 2, 3, 3, 0, 3, 0, 3],
    [2, 1, 3, 0, 0, 2, 0, 2, 3, 3, 2, 3, 2, 0, 1, 1, 2, 1, 0, 3, 0, 1, 3, 1],
    [1, 2, 2, 1, 3, 3, 3, 1, 1, 2, 1, 0, 2, 3, 3, 0, 2, 3, 0, 0, 2, 0, 1, 0],
]
DATES = ["20131027", "20131030", "20140404"]
TONE = 30.0


def _log_gains(n_channels, subject, label):
    shared = np.random.default_rng([0, label + 1]).normal(size=(n_channels, 5))
    own = np.random.default_rng([1, subject]).normal(size=(n_channels, 5))
    return 0.2 * shared + 0.2 * own


def trial_signal(n_channels, n_samples, sfreq, subject, session, trial, label):
    """(n_channels, n_samples) in microvolts."""
    rng = np.random.default_rng([2, subject, session, trial])
    band = np.digitize(np.fft.rfftfreq(n_samples, 1 / sfreq), [3.5, 7.5, 13.5, 30.5])
    spectrum = np.fft.rfft(rng.normal(size=(n_channels, n_samples)))
    signal = 10 * np.fft.irfft(spectrum * np.exp(_log_gains(n_channels, subject, label))[:, band], n_samples)
    signal[trial % n_channels] += TONE * np.sin(2 * np.pi * 10 * np.arange(n_samples) / sfreq)
    return signal


def trial_features(n_channels, n_windows, subject, session, trial, label):
    """(n_windows, n_channels, 5), with the tone as a raised alpha band."""
    rng = np.random.default_rng([3, subject, session, trial])
    features = 18 + _log_gains(n_channels, subject, label) + 0.3 * rng.normal(size=(n_windows, n_channels, 5))
    features[:, trial % n_channels, 2] += 3
    return features


def _seed_variables(labels, subject, session, seconds, window, features):
    variables = {}
    for trial, label in enumerate(labels):
        if features:
            de = trial_features(62, seconds // window, subject, session, trial, label).transpose(1, 0, 2)
            for smoother, offset in (("LDS", 0), ("movingAve", 100)):
                variables[f"de_{smoother}{trial + 1}"] = de + offset
                variables[f"psd_{smoother}{trial + 1}"] = np.exp(de - 18) + offset
        else:
            variables[f"ab_eeg{trial + 1}"] = trial_signal(
                62, 200 * seconds + 1, 200, subject, session, trial, label
            )
    return dict(sorted(variables.items()))  # as text, so trial 10 comes before trial 2


def write_seed(folder, n_subjects=3, n_sessions=1, seconds=8, features=False, save=savemat):
    """Write Preprocessed_EEG, or with `features` ExtractedFeatures, below `folder`."""
    inner = Path(folder) / ("ExtractedFeatures" if features else "Preprocessed_EEG")
    inner.mkdir(parents=True)
    save(inner / "label.mat", {"label": np.array([SEED_LABELS], np.int16)})
    (inner / "readme.txt").write_text("Synthetic data.\n")
    for subject in range(1, n_subjects + 1):
        for session in range(n_sessions):
            variables = _seed_variables(SEED_LABELS, subject, session, seconds, 1, features)
            save(inner / f"{subject}_{DATES[session]}.mat", variables)
    return Path(folder)


def write_seed_iv(folder, n_subjects=2, n_sessions=3, seconds=4, features=False):
    for session in range(n_sessions):
        inner = Path(folder) / ("eeg_feature_smooth" if features else "eeg_raw_data") / str(session + 1)
        inner.mkdir(parents=True)
        for subject in range(1, n_subjects + 1):
            variables = _seed_variables(SEED_IV_LABELS[session], subject, session, seconds, 4, features)
            savemat(inner / f"{subject}_{DATES[-1 - session]}.mat", variables)  # the folder tells the session
    return Path(folder)


class _Python2Pickler(pickle._Pickler):
    """Writes bytes as Python 2 wrote its strings."""

    def _save_bytes(self, data):
        self.write(pickle.BINSTRING + struct.pack("<i", len(data)) + data)

    dispatch = pickle._Pickler.dispatch | {bytes: _save_bytes}


def python2_pickle(content):
    buffer = io.BytesIO()
    _Python2Pickler(buffer, protocol=2).dump(content)
    return buffer.getvalue().replace(b"cnumpy._core.", b"cnumpy.core.")


def deap_ratings(subject, n_trials=40):
    """Valence, arousal, dominance and liking, with as many trials in each quadrant."""
    rng = np.random.default_rng([4, subject])
    quadrant = rng.permutation(np.arange(n_trials) % 4)
    signs = np.stack([quadrant // 2, quadrant % 2, *rng.integers(2, size=(2, n_trials))], axis=1) * 2 - 1
    return (5 + signs * rng.uniform(0.05, 4, (n_trials, 4))).round(2)


def write_deap(folder, n_subjects=3, seconds=4, n_trials=40, matlab=False):
    """Write data_preprocessed_python or data_preprocessed_matlab. Each trial starts with 3 s of baseline."""
    inner = Path(folder) / f"data_preprocessed_{'matlab' if matlab else 'python'}"
    inner.mkdir(parents=True)
    for subject in range(1, n_subjects + 1):
        ratings = deap_ratings(subject, n_trials)
        data = np.random.default_rng([5, subject]).normal(
            scale=1000, size=(n_trials, 40, 384 + 128 * seconds)
        )
        for trial, (valence, arousal) in enumerate(ratings[:, :2] > 5):
            label = 2 * int(valence) + int(arousal)
            data[trial, :32, 384:] = trial_signal(32, 128 * seconds, 128, subject, 0, trial, label)
        content = {"labels": ratings, "data": data}
        if matlab:
            savemat(inner / f"s{subject:02}.mat", content)
        else:
            (inner / f"s{subject:02}.dat").write_bytes(python2_pickle(content))
    return Path(folder)


def save_mat73(path, variables):
    """Write arrays, dicts (structs) and lists (cells) as MATLAB's version 7.3 does."""
    import h5py

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                write(node, key, member)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[write(store, str(len(store)), member).ref] for member in value]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).astype(float).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_emoeeg(folder, subjects=(2, 3, 4), contexts=("ima", "vid"), seconds=0):
    """Write DE features, or signals of so many `seconds`. A rating is its trial + its column / 10."""
    for subject in subjects:
        for session, context in enumerate(contexts):
            stem = (
                f"derivatives/sub-{subject:02}/ses-{context}/eeg/sub-{subject:02}_ses-{context}_task-emotion"
            )
            (Path(folder) / stem).parent.mkdir(parents=True, exist_ok=True)
            if seconds:
                clips = [trial_signal(64, 200 * seconds, 200, subject, session, i, i // 3) for i in range(21)]
                np.save(Path(folder) / f"{stem}_reorder.npy", np.stack(clips, axis=1))
            else:
                clips = [trial_features(64, 30, subject, session, i, i // 3) for i in range(21)]
                np.save(Path(folder) / f"{stem}_de.npy", {"de": np.concatenate(clips).transpose(1, 0, 2)})
        rows = [["trial_number", "video_name", *(f"score_{n}" for n in range(1, 11))]]
        rows += [[row, 3, *(row + n / 10 for n in range(9)), "n/a"] for row in range(42, 0, -1)]
        ratings = Path(folder) / f"sub-{subject:02}/beh/sub-{subject:02}_task-emotion_beh.tsv"
        ratings.parent.mkdir(parents=True, exist_ok=True)
        ratings.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return Path(folder)


def write_faced_bids(folder, sidecars, subject, unit="uV", scale=1.0, seconds=3, sfreq=125):
    """Write a BDF beside a copy of one person's real sidecars, in which every clip is cut to `seconds`."""
    import pandas as pd

    from tests.signals import write_edf

    stem = f"sub-{subject}/eeg/sub-{subject}_task-watchingVideoClips"
    events, channels = (
        pd.read_csv(sidecars / f"{stem}_{end}.tsv", sep="\t") for end in ("events", "channels")
    )
    clips = events["video_index"].fillna(0).astype(int)
    events = events.assign(onset=seconds * events.index, duration=seconds * (clips > 0), sample=0)
    parts = [trial_signal(32, seconds * sfreq, sfreq, int(subject), 0, (c - 1) % 28, c // 3) for c in clips]
    write_edf(Path(folder) / f"{stem}_eeg.bdf", scale * np.hstack(parts), channels["name"], sfreq, unit)
    for end, table in (("events", events), ("channels", channels)):
        table.to_csv(
            Path(folder) / f"{stem}_{end}.tsv", sep="\t", na_rep="n/a", index=False, encoding="utf-8-sig"
        )
    return events[clips > 0], list(channels["name"])
