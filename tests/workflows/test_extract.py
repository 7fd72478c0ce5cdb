"""A store is the old one, the new one, or a refusal; and it loses nothing without saying so."""

import json
import shutil
from collections import Counter
from itertools import count

import numpy as np
import pytest
from scipy.io import savemat

import raytl as library
from raytl.errors import InputError
from raytl.storage.files import Location
from raytl.storage.store import open_store
from raytl.storage.update import updating
from tests import layouts
from tests.commands import extract_by, raytl, refused
from tests.signals import noise, write_edf, write_rows
from tests.stores import as_format_2, simulate_subjects, write_store

PATTERN = "s{subject}-{session}-{label}.edf"
extract = extract_by(PATTERN)


@pytest.fixture
def raw(tmp_path):
    for seed, name in enumerate(f"s{s}-{day}-{label}" for s in "123" for day in "12" for label in "ab"):
        write_edf(tmp_path / "raw" / f"{name}.edf", noise(3, seed=seed))
    return tmp_path / "raw"


def content(store):
    """Each subject's trials and features, read through the checksums."""
    opened = open_store(store)
    people = [opened.read(subject, ["features"]) for subject in opened.entries]
    return {one.subject: ([t.session + t.label for t in one.trials], one.X.tobytes()) for one in people}


def sessions(store):
    return {
        name: "".join(s.name for s in entry.sessions) for name, entry in open_store(store).entries.items()
    }


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*")}


def swap_labels(raw):
    for a in raw.glob("*-a.edf"):
        b, data = a.with_name(a.name.replace("-a", "-b")), a.read_bytes()
        a.write_bytes(b.read_bytes())
        b.write_bytes(data)


@pytest.mark.parametrize("before", ["nothing", "format 3", "format 2"])
@pytest.mark.parametrize("source", ["table", "arrays"])
def test_an_interruption_at_any_step_leaves_the_old_store_the_new_or_a_refusal(
    tmp_path, monkeypatch, caplog, before, source
):
    def run(out, people, labels):
        X, y = np.arange(4.0)[:, None] + people[0], labels * 2
        if source == "arrays":
            return library.extract(X, y, np.repeat(people, 2), out=out, overwrite=True)
        table = write_rows(
            tmp_path / "t.csv", ["who", "y", "x"], *zip(np.repeat(people, 2), y, X[:, 0], strict=True)
        )
        library.extract(table, out=out, subject_column="who", label_column="y", overwrite=True, workers=0)

    def stopping(action, steps):
        def step(self, *arguments, **options):
            if next(steps, None) is None:
                raise KeyboardInterrupt
            action(self, *arguments, **options)

        return step

    run(tmp_path / "old", [1, 2], ["a", "b"])
    run(tmp_path / "new", [2, 3], ["b", "a"])
    if before == "format 2":
        as_format_2(tmp_path / "old")
    old, new, seen = content(tmp_path / "old"), content(tmp_path / "new"), Counter()
    for n_steps in count(2):
        out = tmp_path / str(n_steps)
        if before != "nothing":
            shutil.copytree(tmp_path / "old", out)
        with monkeypatch.context() as patch:
            steps = iter(range(n_steps))
            for name in ("write", "remove"):
                patch.setattr(Location, name, stopping(getattr(Location, name), steps))
            try:
                run(out, [2, 3], ["b", "a"])
                break
            except KeyboardInterrupt:
                caplog.clear()
        try:
            seen[state := ["old", "new"][[old, new].index(content(out))]] += 1
            assert ("This is the store as it was before" in caplog.text) == (state == "old")
        except InputError as error:
            seen["refused" if "Run the same `raytl extract` again" in str(error) else error] += 1
        if n_steps % 4 == 0:
            run(out, [2, 3], ["b", "a"])
            assert content(out) == new
            assert files_in(out) == files_in(tmp_path / "new")
    assert set(seen) == {"refused" if before == "nothing" else "old", "new"}


@pytest.mark.parametrize("old_format", [False, True])
def test_a_missing_entry_is_refused_until_it_is_rebuilt_or_removed(raw, store, old_format):
    extract(raw, store)
    whole = content(store)
    if old_format:
        as_format_2(store)
    next(store.glob("index/2-*")).unlink()
    assert "is missing, so the store lacks a subject" in refused(
        "train", store, "--out", store.parent / "model"
    )
    assert "index/2-" in extract(raw, store, "--subjects", 1, status=2).err
    assert "1 extracted, 2 up to date" in extract(raw, store).out
    assert content(store) == whole
    for file in (*store.glob("index/2-*"), *raw.glob("s2-*")):
        file.unlink()
    assert "add --overwrite" in extract(raw, store, status=2).err
    assert "damaged subject(s) in subjects/2-" in extract(raw, store, "--overwrite").err
    assert list(content(store)) == ["1", "3"]


def test_a_stored_subject_that_fails_holds_back_the_others_new_labels(raw, store):
    extract(raw, store)
    old, sound = content(store), (raw / "s2-1-a.edf").read_bytes()
    swap_labels(raw)
    (raw / "s2-1-b.edf").write_bytes(sound[:300])
    assert "the store is left as it was" in extract(raw, store, "--overwrite", status=2).err
    assert content(store) == old
    (raw / "s2-1-b.edf").write_bytes(sound)
    assert "1 extracted, 2 up to date" in extract(raw, store).out
    assert all(new != old[subject] for subject, new in content(store).items())
    assert not raytl("inspect", store).err


def test_a_store_says_whom_it_lacks(raw, store):
    (raw / "s2-1-b.edf").write_bytes(b"")
    extract(raw, store, status=2)
    assert raytl("inspect", store).err.count("lacks subject(s) 2") == 1
    (raw / "s2-1-b.edf").unlink()
    assert "lacks" not in extract(raw, store).err


def test_sessions_that_were_not_named_are_kept(raw, store, tmp_path):
    extract(raw, tmp_path / "both")
    extract(raw, store, "--sessions", 2)
    assert "Removed" not in extract(raw, store, "--sessions", 1).err
    assert content(store) == content(tmp_path / "both")
    assert (
        open_store(store).quality()["1"]["classes"] == open_store(tmp_path / "both").quality()["1"]["classes"]
    )
    assert "0 extracted" in extract(raw, store, "--sessions", 1).out
    old = open_store(store).entries["1"].sessions
    swap_labels(raw)
    extract(raw, store, "--sessions", 2, "--overwrite")
    new = open_store(store).entries["1"]
    assert (new.sessions[0] == old[0], new.sessions[1] == old[1], new.quality) == (True, False, None)
    assert "not counted" in raytl("inspect", store, "--verify").out


def test_sessions_of_a_table_are_kept_although_one_persons_new_one_fails(tmp_path, store):
    rows = [[*place, label, n] for n, place in enumerate(["a1", "a2", "b1"]) for label in "xy"]
    table = write_rows(tmp_path / "t.csv", ["who", "day", "y", "power"], *rows, ["b", 2, "x", "nan"])
    options = {"subject_column": "who", "session_column": "day", "label_column": "y", "workers": 0}
    words = ["extract", table, "--out", store, *(f"--{k.replace('_', '-')}={v}" for k, v in options.items())]
    library.extract(table, out=store, sessions=[1], **options)
    assert "subject b" in raytl(*words, "--sessions", 2, status=2).err
    assert sessions(store) == {"a": "12", "b": "1"}


def test_subjects_that_were_not_named_are_kept_or_the_command_is_refused(raw, store):
    extract(raw, store)
    whole = content(store)
    assert (
        "keeps its earlier features of subject(s) 1, 2"
        in extract(raw, store, "--subjects", 3, "--overwrite").err
    )
    for part, others in ((["--subjects", 3], "1, 2."), (["--sessions", 1], "1, 2, 3.")):
        message = extract(raw, store, *part, "--window", 2, "--overwrite", status=2).err
        assert f"holds more than you named, of subject(s) {others}" in message
    assert content(store) == whole


def test_what_is_removed_is_named(raw, store):
    extract(raw, store)
    for file in (*raw.glob("s3-*"), *raw.glob("s2-2-*"), raw / "s1-1-a.edf"):
        file.unlink()
    assert "subject 2: " + f"{store} holds its session 2" in extract(raw, store, status=2).err
    assert sessions(store) == dict.fromkeys("123", "12")
    said = extract(raw, store, "--overwrite").err
    for loss in ("subject(s) 3", "session 2 of subject(s) 2", "1 trial(s) of subject(s) 1, from s1-1-a.edf"):
        assert f"Removed from the store: {loss}." in said
    assert sessions(store) == {"1": "12", "2": "1"}
    assert len(list(store.glob("subjects/*/*/features"))) == 3


def test_arrays_replace_a_store_only_when_asked_and_name_whom_they_remove(store, caplog):
    X, y = np.arange(8.0).reshape(4, 2), ["a", "b"] * 2
    library.extract(X, y, [1, 1, 2, 2], out=store)
    with pytest.raises(InputError, match="overwrite=True"):
        library.extract(X, y, [1, 1, 3, 3], out=store)
    assert library.extract(X, y, [1, 1, 3, 3], out=store, overwrite=True).subjects == ["1", "3"]
    assert "Removed from the store: subject(s) 2." in caplog.text


def test_a_studys_store_holds_exactly_the_studys_data(raw, tmp_path):
    (study := tmp_path / "s.yaml").write_text(f"data: {{path: raw, pattern: '{PATTERN}'}}\nmethods: [pooled]")
    extract(raw, store := tmp_path / "out/store")
    words = ["run", study, "--out", store.parent, "--no-report", "--set", "control=false", "--set"]
    assert "also holds subject(s) 3" in refused(*words, "data.subjects=1,2")
    assert "holds its session 2" in refused(*words, "data.sessions=1")
    raytl(*words, "data.subjects=1,2", "--set", "data.sessions=1", "--overwrite")
    assert sessions(store) == {"1": "1", "2": "1"}


def test_one_store_has_one_meaning_of_high_and_one_length_of_window(tmp_path, store):
    deap = layouts.write_deap(tmp_path / "deap", 2, seconds=1, n_trials=4)
    raytl("extract", deap, "--out", store)
    words = ["--out", store, "--subjects", 2, "--overwrite"]
    assert "rating was None, now arousal" in refused("extract", deap, *words, "--rating", "arousal")
    shutil.rmtree(store)
    for subject, folder in enumerate((tmp_path / "features_1s", tmp_path / "features_4s"), 1):
        folder.mkdir()
        savemat(
            folder / f"{subject}_20131027.mat", {f"de_LDS{n}": np.full((62, 1, 5), n) for n in range(1, 16)}
        )
    raytl("extract", tmp_path / "features_1s", "--out", store)
    assert "mix windows of 1 s and 4 s" in refused("extract", tmp_path / "features_4s", *words)
    assert list(content(store)) == ["1"]


def test_two_commands_without_a_lock_keep_each_others_subjects():
    first, second, third = simulate_subjects(3)
    store = write_store("memory://rivals/store", [first])
    location = store.files.location
    with updating(location, store.header) as one, updating(location, store.header) as other:
        entries = []
        for update, person in ((one, second), (other, third)):
            update.begin("synthetic")
            entries.append(update.files.write(person, "synthetic", ""))
        one.commit(entries[:1])
        other.commit(entries[1:])
    assert list(content(location)) == ["1", "2", "3"]


def test_a_reader_is_not_caught_between_two_stores(store, monkeypatch):
    write_store(store, simulate_subjects(2))
    new, read, once = simulate_subjects(2, labels=("x", "y")), Location.read, iter([True])

    def reading(self):
        if "index/2-" in self.url and next(once, False):
            write_store(store, new)
        return read(self)

    monkeypatch.setattr(Location, "read", reading)
    assert open_store(store).classes == ["x", "y"]


def test_no_file_is_written_for_two_subjects(raw, store, monkeypatch):
    """On Windows, workers that replace one file get in each other's way."""
    written, write = Counter(), Location.write
    monkeypatch.setattr(
        Location, "write", lambda self, *a, **k: (written.update([self.url]), write(self, *a, **k))
    )
    extract(raw, store)
    assert [url for url, n in written.items() if n > 1] == [f"{store}/zarr.json"]


def test_inspect_lists_the_columns_of_a_store_with_or_without_labels(tmp_path, store):
    raytl("extract", layouts.write_deap(tmp_path / "deap", 1, seconds=1, n_trials=4), "--out", store)
    valence = layouts.deap_ratings(1, 4)[:, 0]
    printed = raytl("inspect", store).out
    assert (
        f"metadata: clip (1, 2, 3, 4)\nmetadata: valence ({valence.min():g} to {valence.max():g})\n"
        in printed
    )

    [person] = simulate_subjects(1, labels=("", ""), n_trials=2)
    person.trials[0].metadata["mood"] = 2.5
    write_store(tmp_path / "unlabelled", [person])
    facts = json.loads(raytl("inspect", tmp_path / "unlabelled", "--json").out)
    assert (facts["classes"], facts["n_unlabelled"], facts["n_windows"]) == ([], 40, 40)
    assert facts["metadata"] == {"mood": {"min": 2.5, "max": 2.5, "n_missing": 1}}
