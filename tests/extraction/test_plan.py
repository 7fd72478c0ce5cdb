import json
import pickle
import shutil
import subprocess
import sys
import tracemalloc

import fsspec
import mne
import numpy as np
import pytest
from pydantic import ValidationError

from raytl.errors import InputError
from raytl.extraction import extract_subject, subject
from raytl.features import Recipe
from raytl.readers.options import ReadOptions
from tests import layouts
from tests.shared import DATA, ROOT, needs_data
from tests.signals import (
    NAMES,
    extract_all,
    extract_one,
    features_of,
    make_raw,
    muse_rows,
    noise,
    plan_of,
    write_edf,
    write_rows,
)

PATTERN = "s{subject}_{label}_{trial}.edf"


@pytest.fixture
def folder(tmp_path):
    for who in (1, 2, 10):
        for seed, name in enumerate(["-1_10", "-1_2", "1_2"]):
            write_edf(tmp_path / "data" / f"s{who}_{name}.edf", noise(3, seed=seed))
    return tmp_path / "data"


def test_order_litter_and_notes(folder):
    for name in (".DS_Store", "._s1_1_2.edf", "notes.docx"):
        (folder / name).write_bytes(b"\0\5")
    write_edf(folder / "s1_1_3.edf", np.eye(4, 128))
    plan, people = extract_all(folder, pattern=PATTERN)
    assert [person.subject for person in people] == ["1", "2", "10"]
    assert plan.notes == ["Left out 1 of 11 files, which do not match the pattern: notes.docx."]
    assert [(t.session, t.name, t.label) for t in people[0].trials] == [
        ("1", "2", "-1"),
        ("1", "2", "1"),
        ("1", "10", "-1"),
    ]
    assert "s1_1_3.edf: dropped trial 3 (1)" in people[0].notes[-1]


def test_one_bad_file_fails_one_subject(folder):
    (folder / "s2_1_2.edf").write_bytes((folder / "s2_1_2.edf").read_bytes()[:-10])
    write_edf(folder / "s10_1_2.edf", noise()[:3], NAMES[:3])
    plan = plan_of(folder, pattern=PATTERN)
    assert [item.subject for item in plan.subjects] == ["1"]
    assert "s2_1_2.edf: It is truncated" in plan.failures["2"]
    assert "s10_1_2.edf lacks O2. Use --channels common" in plan.failures["10"]
    common = plan_of(folder, pattern=PATTERN, channels="common")
    assert (common.layout.channels, list(common.failures)) == (NAMES[:3], ["2"])


def test_a_channel_that_few_have_is_left_out(folder):
    write_edf(folder / "s1_1_2.edf", noise(n_channels=5), ["Pz", *NAMES])
    plan = plan_of(folder, pattern=PATTERN)
    assert (plan.layout.channels, plan.failures) == (NAMES, {})
    assert "most subjects lack: Pz" in plan.notes[0]


def test_identity_depends_on_neither_place_nor_other_subjects(folder, tmp_path):
    item = plan_of(folder, pattern=PATTERN).subjects[1]
    assert pickle.loads(pickle.dumps(item)) == item
    moved = shutil.move(folder, tmp_path / "moved")
    assert json.dumps(plan_of(moved, pattern=PATTERN, subjects=["02"]).subjects[0].identity) == json.dumps(
        item.identity
    )
    for change in ({"unit": "mV"}, {"channels": ["Cz"]}, {"pattern": "s{subject}_{trial}_{label}.edf"}):
        assert plan_of(moved, **{"pattern": PATTERN, **change}).subjects[1].identity != item.identity


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pattern": "x{subject}.edf"}, "No file in .* matches"),
        ({"subjects": ["3"]}, "Unknown subject '3'"),
        ({"channels": ["Cz", "Fp3"]}, "Unknown channel 'Fp3'"),
        ({"recipe": Recipe(bands={"high": (60, 90)})}, "Nyquist"),
        ({"rating": "arousal"}, "--rating applies only to"),
        ({"log": True}, "--log applies only to"),
        ({"sfreq": 200}, "128 Hz.*--sfreq"),
    ],
)
def test_bad_choices_are_refused(folder, settings, message):
    with pytest.raises(InputError, match=message):
        plan_of(folder, **{"pattern": PATTERN, **settings})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "{subjet}.edf"}, "Did you mean 'subject'"),
        ({"pattern": "{subject.edf"}, "unpaired brace"),
        ({"pattern": "*a" * 20}, "at most 6"),
        ({"format": "depa"}, "Did you mean 'deap'"),
        ({"sfreq": 0}, "above 0"),
        ({"gap": -1}, "0 or more"),
        ({"encoding": "ansi-x"}, "unknown encoding"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        ReadOptions(**options)


def test_a_missing_or_empty_input(tmp_path):
    with pytest.raises(InputError, match="nowhere does not exist"):
        plan_of(tmp_path / "nowhere")
    with pytest.raises(InputError, match="is empty"):
        plan_of(tmp_path)


def test_remote_inputs_equal_local_ones(tmp_path):
    write_edf(tmp_path / "edf/1/a.edf", noise())
    write_rows(tmp_path / "edf/list.csv", ["path", "subject", "label"], ["1\\A.edf", 1, "a"])
    write_rows(tmp_path / "1_a.csv", *muse_rows(noise(2, 256)))
    write_rows(tmp_path / "table.csv", ["s", "l", "x"], [1, "a", 0.5])
    mne.export.export_raw(tmp_path / "1_a.vhdr", make_raw(noise()), verbose="error")
    layouts.write_seed(tmp_path / "seed", 1, 1, 1, save=layouts.save_mat73)
    layouts.write_deap(tmp_path / "deap", 1, 1, 4)
    memory, remote = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        memory.pipe(f"{remote}/{path.relative_to(tmp_path).as_posix()}", path.read_bytes())
    try:
        for name, options in [
            ("edf", {"pattern": "{subject}/{label}.edf"}),
            ("edf/list.csv", {}),
            ("", {"pattern": "{subject}_{label}.csv"}),
            ("", {"pattern": "{subject}_{label}.vhdr"}),
            ("table.csv", {"subject_column": "s", "label_column": "l"}),
            ("seed", {}),
            ("deap", {}),
        ]:
            plan, [person] = extract_all(f"{remote}/{name}", **options)
            assert all(url.startswith(remote) for url in plan.subjects[0].files)
            np.testing.assert_array_equal(person.X, extract_one(tmp_path / name, **options).X)
    finally:
        memory.rm(remote, recursive=True)


def test_blocks_equal_one_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(subject, "_BLOCK_VALUES", 4 * 333)
    recipe, signal = Recipe(step=0.25, bandpass=(1, 45)), noise(20)
    write_edf(tmp_path / "1_a.bdf", signal)
    person = extract_one(tmp_path, recipe, pattern="{subject}_{label}.bdf")
    np.testing.assert_allclose(person.X, features_of(signal, 128, recipe), atol=1e-3)


def test_memory_does_not_grow_with_the_signal(tmp_path, monkeypatch):
    monkeypatch.setattr(subject, "_BLOCK_VALUES", 2**15)
    peaks = []
    for seconds in (2, 200, 2000):  # the first only warms the imports
        write_edf(tmp_path / "1_a.edf", noise(seconds, 512), sfreq=512)
        [item] = plan_of(tmp_path, pattern="{subject}_{label}.edf").subjects
        tracemalloc.start()
        extract_subject(item, Recipe())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 2**20  # the added signal would take 29 MB


def test_planning_loads_no_heavy_library(folder):
    code = (
        "import sys; from tests.signals import plan_of; plan_of(sys.argv[1], pattern=sys.argv[2]);"
        "print({'mne', 'pandas', 'scipy', 'ray', 'zarr', 'torch'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, folder, PATTERN], capture_output=True, text=True, cwd=ROOT
    )
    assert done.stdout == "set()\n"


@needs_data
def test_the_real_sets():
    plan, [person] = extract_all(DATA / "eegmat", pattern="Subject{subject}_{label}.edf", subjects=[0])
    assert (len(plan.layout.channels), person.sfreq, [t.n_windows for t in person.trials]) == (
        19,
        500,
        [180, 60],
    )
    plan, [b, d] = extract_all(
        DATA / "muse", pattern="subject{subject}-{label}-{trial}.csv", subjects=["b", "d"]
    )
    assert (b.sfreq, d.sfreq, d.trials[3].n_windows, len(plan.layout.channels)) == (256, 256, 3, 4)
    assert "subjectb-relaxed-2.csv: 9 gaps" in b.notes[0]
    options = {"subject_column": "SUBJECT", "label_column": "GAME", "ignore_columns": ["WINDOW_INDEX"]}
    plan, people = extract_all(DATA / "gameemo/bandpower.csv", **options, log=True)
    assert (len(people), people[17].X.shape, plan.layout.bands[-1]) == (18, (96, 56), "beta")
