"""Large arrays are mapped from disk, and must equal what SciPy, pymatreader and NumPy load."""

import errno
import gzip
import io
import struct
import sys
import tracemalloc
import zlib

import h5py
import numpy as np
import psutil
import pytest
from scipy.io import savemat

from raytl.errors import InputError, RaytlError
from raytl.extraction import extract_subject, subject
from raytl.features import Recipe
from raytl.readers import files, mapped
from raytl.readers.formats import matlab, variables
from tests.exports import write_xdf
from tests.layouts import save_mat73
from tests.signals import plan_of


@pytest.fixture(autouse=True)
def small_sizes(monkeypatch):
    for name, value in {"LARGE": 2000, "BLOCK": 700, "_SAMPLES": 300}.items():
        monkeypatch.setattr(mapped, name, value)


def is_mapped(array):
    return isinstance(array, np.memmap) or (isinstance(array, np.ndarray) and is_mapped(array.base))


def chunked_mat73(path, content):
    save_mat73(path, content)
    with h5py.File(path, "r+") as file:
        for name in ("x", "a_much_longer_name"):
            values, attributes = file[name][()], dict(file[name].attrs)
            del file[name]
            chunks = tuple(min(n, 7) for n in values.shape)
            file.create_dataset(name, data=values, chunks=chunks, compression="gzip").attrs.update(attributes)


def packed_mat(path, content):
    savemat(path, content, do_compression=True)


def npz(save):
    def write(path, content):
        with path.open("wb") as file:
            save(file, **content)

    return write


def xdf(path, content):
    times = np.arange(content["x"].shape[1]) / 512
    write_xdf(path, ({"type": "EEG", "nominal_srate": 512}, [], times, content["x"].T), per_chunk=512)


@pytest.mark.parametrize("save", [savemat, packed_mat, save_mat73, chunked_mat73])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_matlab(tmp_path, save, dtype):
    rng, path = np.random.default_rng(0), tmp_path / "a.mat"
    for shape in [(3, 1001), (1001, 3), (1, 3001), (3, 401, 5)]:
        x, y = rng.uniform(-100, 100, (2, *shape)).astype(int).astype(dtype)
        content = {"fs": np.array(256.0), "x": x, "about": {"inner": x}, "a_much_longer_name": y}
        save(path, content | {"z": x * 1j} if save in (savemat, packed_mat) else content)
        found, loaded = matlab.with_large_ones_mapped(str(path)), matlab.everything(str(path))
        assert list(found) == list(loaded)
        np.testing.assert_equal(found, loaded)
        assert {name for name in found if is_mapped(found[name])} == {"x", "a_much_longer_name"}
        assert found["x"].dtype == loaded["x"].dtype


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8", "i2"])
def test_numpy(tmp_path, order, dtype):
    x = np.random.default_rng(0).normal(0, 50, (3, 1001)).astype(dtype, order)
    np.save(buffer := io.BytesIO(), x)
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress(buffer.getvalue()))
    np.savez(tmp_path / "b.npz", data=x, names=["Cz"])
    np.savez_compressed(tmp_path / "c.npz", data=x)
    for path in tmp_path.iterdir():
        found = variables._variables(str(path))["data"]
        assert is_mapped(found)
        np.testing.assert_array_equal(mapped.copied(found, [2, 0]), x[[2, 0]])
        np.testing.assert_array_equal(mapped.copied(found[1]), x[1])


@pytest.mark.parametrize("save", [savemat, packed_mat, save_mat73, npz(np.savez), npz(np.savez_compressed)])
def test_a_file_that_is_cut_in_a_large_array_is_refused(tmp_path, save):
    save(path := tmp_path / "a.mat", {"x": np.random.default_rng(0).normal(size=(3, 1001))})
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(InputError, match=r"a\.mat"), files.blame(str(path)):
        variables._variables(str(path))


@pytest.mark.parametrize("fault", ["no checksum", "wrong checksum", "surplus"])
def test_damage_to_a_compressed_array_is_judged_as_scipy_judges_it(tmp_path, fault):
    savemat(path := tmp_path / "a.mat", {"x": np.random.default_rng(0).normal(size=(3, 1001))})
    head, element = path.read_bytes()[:128], path.read_bytes()[128:]
    packed = zlib.compress(element + bytes(8) * (fault == "surplus"))[:-4]
    packed += bytes(4) * (fault == "wrong checksum")
    path.write_bytes(head + struct.pack("<2I", 15, len(packed)) + packed)
    if fault == "no checksum":
        np.testing.assert_equal(matlab.with_large_ones_mapped(str(path)), matlab.everything(str(path)))
        return
    for read in (matlab.everything, matlab.with_large_ones_mapped):
        with pytest.raises(InputError, match=r"a\.mat"), files.blame(str(path)):
            read(str(path))


@pytest.mark.parametrize("save", [packed_mat, save_mat73, npz(np.savez), xdf])
def test_memory_does_not_grow_with_the_signal(tmp_path, monkeypatch, save):
    monkeypatch.setattr(subject, "_BLOCK_VALUES", 2**15)
    monkeypatch.setattr(mapped, "BLOCK", 2**16)
    peaks, ending = [], "xdf" if save is xdf else "mat"
    for seconds in (2, 30, 90):  # the first only warms the imports
        signal = np.random.default_rng(0).normal(0, 20, (64, 512 * seconds)).astype(np.float32)
        save(tmp_path / f"1_a.{ending}", {"x": signal})
        [item] = plan_of(tmp_path, pattern="{subject}_{label}." + ending, sfreq=512).subjects
        tracemalloc.start()
        extract_subject(item, Recipe())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 2 * 2**20  # the added signal would take 7.9 MB


@pytest.mark.skipif(sys.platform != "linux", reason="Others count mapped pages differently.")
def test_pages_that_were_read_do_not_stay_resident():
    array = mapped.spooled((bytes(2**20) for _ in range(64)), "f4", (2**10, 2**14), False).T
    before = psutil.Process().memory_info().shared
    assert not any(mapped.copied(array[:, first : first + 64]).any() for first in range(0, 2**10, 64))
    assert psutil.Process().memory_info().shared - before < 16 * 2**20


@pytest.mark.parametrize("save", [savemat, xdf])
def test_a_full_temporary_folder_is_not_blamed_on_the_recording(tmp_path, monkeypatch, save):
    class Full(io.BytesIO):
        def write(self, block):
            raise OSError(errno.ENOSPC, "No space left on device")

    name = "1_a.xdf" if save is xdf else "1_a.mat"
    save(tmp_path / name, {"x": np.random.default_rng(0).normal(0, 20, (4, 2048))})
    monkeypatch.setattr(mapped, "TemporaryFile", Full)
    with pytest.raises(RaytlError, match=r"No space left on device\. Make room there.*TMPDIR"):
        plan_of(tmp_path, pattern="{subject}_{label}" + name[3:], sfreq=512)
