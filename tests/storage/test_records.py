import gc
import weakref
from collections import UserDict

import numpy as np
import zarr
from hypothesis import given, settings
from hypothesis.extra import numpy as arrays

from raytl.storage import records
from raytl.storage.files import Location
from raytl.storage.records import DamagedError, decode, encode, read_record, write_record
from raytl.storage.run import csv_bytes


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    arrays.arrays(
        arrays.floating_dtypes(endianness="=")
        | arrays.integer_dtypes(endianness="=")
        | arrays.boolean_dtypes(),
        arrays.array_shapes(min_side=0),
    )
)
def test_any_numeric_array_comes_back_as_it_was(array):
    files = encode(
        {"a/b": [array.T, {"é": None}], "a_b": [np.ones(2)], "n": np.float32(0.5), "éé": np.ones(1)}
    )
    tree, buffer = decode(files), zarr.core.buffer.default_buffer_prototype().buffer
    group = zarr.open_group({key: buffer.from_bytes(data) for key, data in files.items()}, mode="r")
    np.testing.assert_array_equal(group["a_b.0"][...], array.T, strict=True)
    assert not any(name.startswith("__") for name in group)
    np.testing.assert_array_equal(tree["a/b"][0], array.T, strict=True)
    assert (tree["a/b"][1], tree["a_b"][0].tolist(), tree["n"]) == ({"é": None}, [1, 1], 0.5)


def test_zarr_itself_reads_a_record_of_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 100)
    array = np.arange(65.0).reshape(13, 5)
    write_record(Location.of(tmp_path / "r.zip"), {"x": array})
    with zarr.storage.ZipStore(tmp_path / "r.zip") as store:
        stored = zarr.open_group(store, mode="r")["x"]
        assert stored.nchunks == 7
        np.testing.assert_array_equal(stored[:], array)
    np.testing.assert_array_equal(read_record(Location.of(tmp_path / "r.zip"))["x"], array)


def test_no_flipped_byte_or_cut_of_a_record_reads_as_other_numbers(tmp_path):
    file = tmp_path / "r.zip"
    write_record(Location.of(file), {"x": np.arange(9.0)})
    whole, refusals = file.read_bytes(), []
    for i in range(0, len(whole), 3):
        for damaged in (whole[:i], whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :]):
            file.write_bytes(damaged)
            try:
                assert read_record(Location.of(file))["x"].tolist() == list(range(9))
            except DamagedError as error:
                refusals.append(str(error))
    assert len(refusals) > len(whole) / 2
    assert all(str(file) in message for message in refusals)


def test_names_stay_text_in_a_spreadsheet_and_minus_one_stays():
    assert (
        csv_bytes(["a"], [["=1+1"], ["-1"], ["@x"], [-0.5], ["-1+1"]]) == b"a\n'=1+1\n-1\n'@x\n-0.5\n'-1+1\n"
    )


def test_the_last_chunk_is_hardly_padded(monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 800)
    assert [len(data) for name, data in encode({"x": np.ones(101)}).items() if "/c/" in name] == [408, 408]


def test_no_array_waits_for_the_garbage_collector():
    array = np.ones(3)
    gc.disable()
    try:
        files = UserDict(encode({"x": array}))
        decode(files)
        alive = [weakref.ref(array), weakref.ref(files)]
        del array, files
        assert [each() is None for each in alive] == [True, True]
    finally:
        gc.enable()
