"""The commands that these tests disturb, and the evidence of what was done."""

import json
import uuid
from collections import Counter

import numpy as np

from raytl.simulate import simulate_recordings
from raytl.storage.files import Location
from raytl.storage.run import open_run
from raytl.storage.search import read_search
from raytl.storage.store import open_store
from tests.engine.machine import wait_for

N_SUBJECTS = 6
PATTERN = "s{subject}-{label}-{trial}.csv"
PROBE = "tests.engine.probe:Probe"
TINY_FLADA = {"source_epochs": 2, "discriminator_epochs": 2, "epochs": 2, "n_sources": 2}
# Where each command commits one piece of work, and how many come before the first that a fault may hit.
UNITS = {"extract": ("index", 2), "evaluate": ("folds", 2), "tune": ("cache", 3 * N_SUBJECTS + 2)}


def write_recordings(folder):
    for subject, trial, label, signal in simulate_recordings(N_SUBJECTS, 4, 2, 4, seconds=12, sfreq=128):
        rows = np.column_stack([np.arange(signal.shape[1]) / 128, signal.T])
        file = folder / f"s{subject + 1}-c{label}-{trial + 1}.csv"
        np.savetxt(file, rows, fmt="%.4f", delimiter=",", header="timestamps,TP9,AF7,AF8,TP10", comments="")


def arguments(name, source, out, journal=None):
    probe = ["--method", f"probe={PROBE}", "--calibration", "4"]
    probe += ["--set", f"probe.journal={journal}"] if journal else []
    space = ["--space", "n_sources=[1, 2, 4]", "--space", "tag={low: 0, high: 1}"]
    options = {
        "extract": ["--pattern", PATTERN],
        "evaluate": [*probe, "--no-report"],
        # The third wave comes from Optuna's model of the first two.
        "tune": [
            *probe,
            "--no-report",
            *space,
            "--trials",
            "8",
            "--parallel",
            "3",
            "--folds",
            "3",
            "--no-dashboard",
        ],
    }
    return [name, str(source), "--out", str(out), *options[name]]


def result(name, out):
    """All that a command found, without times, places and versions."""
    if name == "extract":
        store = open_store(str(out))
        return {s: store.files.read(entry, entry.sessions).X.tolist() for s, entry in store.entries.items()}
    if name == "tune":
        return read_search(Location.of(out))
    run = open_run(str(out))
    assert len(run.rows) == run.n_planned
    return [
        {key: value for key, value in row.items() if key not in ("seconds", "record", "versions")}
        | {"proba": run.fold(row)["proba"].tolist()}
        for row in run.rows
    ]


class Journal:
    """What processes note while they write below a folder. `hooks/sitecustomize.py` is the other side."""

    def __init__(self, folder):
        self.file, self._fault = folder / "journal", folder / "fault"
        self.file.touch()
        self._held_before = 0

    def events(self, kind):
        events = map(json.loads, self.file.read_text().split("\n")[:-1])
        return [event for event in events if event["event"] == kind]

    def count(self, kind, key):
        return Counter(event[key] for event in self.events(kind))

    def set_fault(self, kind, folder, spare):
        """After `spare` more files in a folder of this name, `hold` each writer, or make the disk `full`."""
        self._held_before = len(self.events("held"))
        self._fault.write_text(
            json.dumps({"kind": kind, "folder": folder, "spare": spare, "id": uuid.uuid4().hex})
        )

    def clear_fault(self):
        self._fault.unlink(missing_ok=True)

    def held(self, n, child):
        """Wait until this fault has stopped `n` processes, each with a piece of work not quite saved."""
        wait_for(lambda: len(self.events("held")) >= self._held_before + n, f"{n} workers were held", child)
        return [event["pid"] for event in self.events("held")[self._held_before :]]


class Work:
    """One command on one output, with the result of an undisturbed run without Ray."""

    def __init__(self, name, source, folder, expected):
        self.name, self.journal, self.out, self._expected = name, Journal(folder), folder / "out", expected
        self.arguments = arguments(name, source, self.out, self.journal.file)
        self._finished = {}

    def hold(self, spare=None):
        folder, usual = UNITS[self.name]
        self.journal.set_fault("hold", folder, usual if spare is None else spare)

    def note_finished(self):
        """Remember the pieces that are saved by now. There must be new ones."""
        now = self._pieces()
        assert now.items() > self._finished.items()
        self._finished = now

    def assert_complete(self, lost=0):
        """The result is as undisturbed, and only the `lost` pieces that were in hand were computed again."""
        assert result(self.name, self.out) == self._expected
        pieces, saved = self._pieces(), self.journal.count("saved", "file")
        assert pieces.items() >= self._finished.items()
        assert {saved[file] for file in pieces} == {1}
        if self.name != "extract":
            assert self.journal.count("trained", "source") == {str(i + 1): 1 for i in range(N_SUBJECTS)}
            folds = self.journal.count("adapted", "fold")
            assert folds.total() == len(folds) + lost

    def _pieces(self):
        files = (self.out / UNITS[self.name][0]).glob("[!.]*")
        return {str(file): (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}
