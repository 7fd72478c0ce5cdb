import io
import json
import os
import shutil
from contextlib import redirect_stdout

import pytest

from raytl.cli import main
from tests.commands import extract_by, raytl, read_csv, refused, snapshot
from tests.recordings import PATTERN, write_recordings

extract = extract_by(PATTERN)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_recordings(tmp_path_factory.mktemp("raw"), n_subjects=3, seconds=4)


@pytest.fixture
def raw(original, tmp_path):
    return shutil.copytree(original, tmp_path / "raw")


def facts(store):
    return json.loads(raytl("inspect", store, "--json", "--verify").out)


def test_inspect_describes_what_was_extracted(raw, store):
    (raw / "notes.txt").write_text("x")
    printed = extract(
        raw,
        store,
        "--bands",
        "alpha,high=20-40",
        "--window",
        2,
        "--step",
        1,
        "--notch",
        50,
        "--bandpass",
        "1-45",
    )
    assert "notes.txt" in printed.err
    expected = {
        "subjects": ["1", "2", "3"], "classes": ["-1", "0", "1"], "bands": ["alpha", "high"],
        "n_windows": 54, "n_features": 8, "sfreq": 256,
    }  # fmt: skip
    assert facts(store).items() >= expected.items()
    assert sorted(facts(store)["channels"]) == ["AF7", "AF8", "TP10", "TP9"]
    assert "n_windows: 54" in raytl("inspect", store).out


def test_a_second_run_does_only_what_is_missing_changed_or_damaged(raw, store):
    extract(raw, store)
    before = snapshot(store / "subjects")
    assert "0 extracted, 3 up to date" in extract(raw, store).out
    assert snapshot(store / "subjects") == before

    changed = raw / "s1-0-1.csv"  # the same size and date, so only its content tells
    status = changed.stat()
    changed.write_text(changed.read_text().replace("3,", "4,"))
    os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))
    (chunk,) = store.glob("subjects/2-*/*/features/c/0/0")
    chunk.unlink()
    assert str(chunk) in refused("inspect", store, "--verify")
    assert "2 extracted, 1 up to date" in extract(raw, store).out
    assert facts(store)["n_windows"] == 72

    next(store.glob("index/3-*")).write_text("{")
    assert "index/3-" in refused("inspect", store)
    assert "1 extracted, 2 up to date" in extract(raw, store).out


def test_one_bad_file_costs_only_its_subject(raw, store):
    (raw / "s2-0-1.csv").write_bytes(b"\0\1\2" * 50)
    assert "s2-0-1.csv" in extract(raw, store, status=2).err
    assert facts(store)["subjects"] == ["1", "3"]


def test_other_settings_or_another_input_never_replace_a_store_unasked(raw, store, tmp_path):
    extract(raw, store)
    before = snapshot(store / "subjects")
    assert "recipe.window was 1.0, now 2.0" in extract(raw, store, "--window", 2, status=2).err
    other = write_recordings(tmp_path / "other", n_subjects=1, seconds=6)
    assert "already has a subject 1" in extract(other, store, status=2).err
    extract(other, store, "--window", 30, "--overwrite", status=2)
    assert snapshot(store / "subjects") == before
    assert facts(store)["n_windows"] == 72
    extract(other, store, "--window", 2, "--overwrite")
    assert (facts(store)["subjects"], facts(store)["n_windows"]) == (["1"], 18)


def test_a_store_follows_its_recordings_when_they_move(tmp_path):
    store = tmp_path / "store"
    extract(write_recordings(tmp_path / "here", n_subjects=1, seconds=4), store)
    there = (tmp_path / "here").rename(tmp_path / "there")
    assert "0 extracted, 1 up to date" in extract(there, store).out
    write_recordings(there, n_subjects=1, seconds=5)
    assert "1 extracted" in extract(there, store).out


def test_a_folder_that_holds_something_else_is_left_alone(raw):
    before = snapshot(raw)
    assert "already holds other files" in extract(raw, raw, "--overwrite", status=2).err
    assert "is a file" in extract(raw, raw / "s1-0-1.csv", status=2).err
    assert snapshot(raw) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bands", "alfa"], "name one of delta"),
        (["--window", "0"], "window must be"),
        (["--feature", "dee"], "one or more of de, psd, dasm, rasm, dcau, not 'dee'"),
        (["--format", "edff"], "Did you mean 'edf'"),
        (["--workers", "-1"], "workers should be"),
    ],
)
def test_bad_options_leave_nothing_behind(raw, store, options, message):
    assert message in refused("extract", raw, "--pattern", PATTERN, "--out", store, *options)
    assert not store.exists()


def test_a_store_that_got_no_subject_takes_other_settings(raw, store):
    assert "Nyquist" in extract(raw, store, "--bands", "x=100-200", status=2).err
    extract(raw, store)
    assert facts(store)["n_features"] == 20


def test_a_tables_window_gives_it_the_clock_that_the_gap_needs(tmp_path, store):
    rows = [
        f"{subject},{label},{label + i % 7 / 9}" for subject in "ab" for label in (0, 1) for i in range(20)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["who,state,power", *rows]))
    for window, n_test in (([], 30), (["--window", 1], 22)):
        raytl(
            "extract",
            tmp_path / "t.csv",
            "--subject-column",
            "who",
            "--label-column",
            "state",
            "--out",
            store,
            *window,
        )
        raytl(
            "evaluate",
            store,
            "--out",
            tmp_path / "run",
            "--method",
            "pooled",
            "--calibration",
            4,
            "--overwrite",
            "--no-report",
        )
        assert read_csv(tmp_path / "run" / "scores.csv")[0]["n_test"] == str(n_test)


def test_a_missing_input_is_named(tmp_path, store):
    assert f"{tmp_path}/nothing does not exist" in refused("extract", tmp_path / "nothing", "--out", store)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--bands", "alpha=8-13,alpha=14-30"], "alpha twice"),
        (["--event-duration", 2], "only where events give the labels"),
        (["--threshold", 0], "--threshold applies only"),
        (["--session-column", "day"], "--session-column applies only"),
        (["--window", 30], "None of the 3 subject(s)"),
    ],
)
def test_options_that_cannot_take_effect_are_refused(original, store, options, cause):
    assert cause in refused("extract", original, "--pattern", PATTERN, "--out", store, *options)


def test_names_with_commas_and_beyond_the_terminals_encoding(tmp_path, store):
    rows = [f'"{who}",{label},1.5' for who in ("Lee, J", "Kim", "Ann") for label in "静忙"]
    (tmp_path / "t.csv").write_text("\n".join(["who,mood,x", *rows]), encoding="utf-8")
    words = ["extract", str(tmp_path / "t.csv"), "--out", str(store), "--workers", "0"]
    words += ["--subject-column", "who", "--label-column", "mood", "--subjects", '"Lee, J", Kim']
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert main(words) == 0
    assert facts(store)["subjects"] == ["Kim", "Lee, J"]
