"""Synthetic raw EEG, in the files of a Muse headband."""

import numpy as np

from raytl.simulate import simulate_recordings

PATTERN = "s{subject}-{label}-{trial}.csv"
LABELS = ("-1", "0", "1")


def write_recording(path, signal, header="timestamps,TP9,AF7,AF8,TP10"):
    rows = np.column_stack([np.arange(signal.shape[1]) / 256, signal.T])
    np.savetxt(path, rows, fmt="%.4f", delimiter=",", header=header, comments="")


def write_recordings(folder, n_subjects=4, seconds=12):
    """Each subject has a first and a second recording of each label."""
    folder.mkdir(parents=True, exist_ok=True)
    for subject, trial, label, signal in simulate_recordings(n_subjects, seconds=seconds):
        write_recording(folder / f"s{subject + 1}-{LABELS[label]}-{trial // 3 + 1}.csv", signal)
    return folder
