import json

import numpy as np
import pytest
import xarray
import zarr

from raytl.errors import InputError, RaytlError
from raytl.storage.files import Location
from raytl.storage.store import open_store
from tests.stores import (
    as_format_2,
    make_store,
    simulate_subjects,
    with_arrays,
    with_covariances,
    write_store,
)


def read(store, subject):
    return store.files.read(store.entries[subject], store.entries[subject].sessions)


@pytest.mark.parametrize("where", ["disk", "memory://bucket/store"])
def test_subjects_with_any_name_come_back_whole_in_natural_order(tmp_path, where):
    subjects = simulate_subjects(5, n_sessions=2, names=["s10", "s2", "S2", "../é x", "-1"])
    store = write_store(tmp_path / "store" if where == "disk" else where, subjects)
    assert list(store.entries) == ["-1", "../é x", "S2", "s2", "s10"]
    for subject in subjects:
        np.testing.assert_array_equal(read(store, subject.subject).X, subject.X)
        assert read(store, subject.subject).trials == subject.trials
    assert [path.name for path in tmp_path.iterdir()] == ["store"] * (where == "disk")


@pytest.mark.filterwarnings("ignore:Object at")
def test_zarr_itself_opens_a_store(tmp_path):
    subjects = simulate_subjects(2)
    write_store(tmp_path, subjects)
    groups = [
        session
        for _, person in zarr.open_group(tmp_path, mode="r")["subjects"].groups()
        for _, session in person.groups()
    ]
    found = {group.attrs["raytl"]["subject"]: group["features"][:] for group in groups}
    np.testing.assert_array_equal(found["2"], subjects[1].X)


@pytest.mark.parametrize("harm", ["missing", "damaged"])
def test_a_bad_chunk_is_named_and_never_read_as_zeros(tmp_path, harm):
    store = make_store(tmp_path)
    (chunk,) = tmp_path.glob("subjects/2-*/*/features/c/0/0")
    chunk.unlink() if harm == "missing" else chunk.write_bytes(bytes(chunk.stat().st_size))
    with pytest.raises(InputError, match=f"{chunk} is {harm}"):
        read(store, "2")
    assert len(read(store, "1").X) == 120


def test_a_subject_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    old = simulate_subjects(1, n_sessions=2)[0]
    new = with_arrays(old, features=old.X + 1)
    write_store(tmp_path, [old])
    write = Location.write
    for allowed in range(100):
        budget = iter(range(allowed))

        def write_until_full(self, data, budget=budget, **options):
            if next(budget, None) is None:
                raise RaytlError("full")
            write(self, data, **options)

        monkeypatch.setattr(Location, "write", write_until_full)
        try:
            write_store(tmp_path, [new])
            break
        except RaytlError:
            np.testing.assert_array_equal(read(open_store(tmp_path), "1").X, old.X)
    assert allowed > 10
    np.testing.assert_array_equal(read(open_store(tmp_path), "1").X, new.X)
    assert len(list(tmp_path.glob("subjects/*/*/features"))) == 2


def test_no_nan_reaches_a_store(tmp_path):
    subject = simulate_subjects(1)[0]
    subject.X[3, 3] = np.inf
    with pytest.raises(InputError, match="NaN or infinite"):
        write_store(tmp_path, [subject])
    assert not list(tmp_path.glob("subjects/*/*"))
    with pytest.raises(InputError, match="again to finish the store"):
        open_store(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    make_store(tmp_path)
    header = json.loads((tmp_path / "zarr.json").read_text())
    header["attributes"]["raytl"]["version"] = 99
    (tmp_path / "zarr.json").write_text(json.dumps(header))
    with pytest.raises(InputError, match=r"format 99, newer .* Upgrade"):
        open_store(tmp_path)


@pytest.mark.filterwarnings("ignore:Object at", "ignore:Failed to open Zarr store with consolidated")
def test_xarray_opens_a_store_whatever_its_subjects_are_called(tmp_path):
    subjects = with_covariances(simulate_subjects(2, names=["被験者", "__x"]))
    write_store(tmp_path, subjects)
    groups = xarray.open_groups(tmp_path, engine="zarr")
    assert not any("/__" in path for path in groups)
    found = {group.attrs["raytl"]["subject"]: group for group in groups.values() if group}
    assert found["__x"].sizes == {"window": 120, "feature": 20, "entry": 50}
    np.testing.assert_array_equal(found["被験者"]["features"], subjects[0].X)


def test_a_reserved_name_of_format_1_still_opens_and_is_replaced_in_place(tmp_path):
    first, second = (simulate_subjects(1, names=["__x"], random_state=seed)[0] for seed in (0, 1))
    write_store(tmp_path, [first])
    for path in list(tmp_path.glob("*/s__x*")):
        path.rename(path.with_name(path.name[1:]))
    as_format_2(tmp_path)
    np.testing.assert_array_equal(read(open_store(tmp_path), "__x").X, first.X)
    np.testing.assert_array_equal(read(write_store(tmp_path, [second]), "__x").X, second.X)
    assert len(list(tmp_path.glob("index/*"))) == 1
