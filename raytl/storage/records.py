"""Trees of arrays and JSON values as Zarr groups, and a group as one zip file."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from raytl.errors import InputError
from raytl.storage.files import Location

CHUNK_BYTES = 8 << 20


class DamagedError(InputError):
    """A stored file is missing, or does not match its checksum."""


def group_metadata(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The content of a Zarr group's `zarr.json`."""
    return {"zarr_format": 3, "node_type": "group", "attributes": {"raytl": attributes}}


def encode(tree: Mapping[str, Any], dimensions: Mapping[str, Sequence[str]] = {}) -> dict[str, Any]:
    """The files of a group whose attributes hold `tree`, each array replaced by `{"__array__": name}`.

    `dimensions` names the axes of arrays, so that xarray can tell which they share. A file is
    bytes, or a view of an array's.
    """
    files: dict[str, Any] = {}

    def put(value: Any, path: tuple[str, ...]) -> Any:
        if isinstance(value, Mapping):
            return {key: put(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [put(item, (*path, str(i))) for i, item in enumerate(value)]
        if not isinstance(value, np.ndarray) or value.ndim == 0:
            return value.item() if isinstance(value, np.generic | np.ndarray) else value
        # Zarr reserves the names that start with two underscores.
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", ".".join(path))[-100:]
        name = "a" * name.startswith("__") + name
        while f"{name}/zarr.json" in files:
            name += "_"
        axes = dimensions.get(name) or [f"{name}.{axis}" for axis in range(value.ndim)]
        files.update({f"{name}/{key}": data for key, data in _array_files(value, axes).items()})
        return {"__array__": name}

    files["zarr.json"] = json.dumps(group_metadata(put(tree, ()))).encode()
    # `put` refers to itself, so what it can reach lives until the next garbage collection.
    return {name: files.pop(name) for name in list(files)}


def _array_files(array: np.ndarray, axes: Sequence[str]) -> dict[str, Any]:
    """An uncompressed Zarr array. The library takes longer to import and to write one than a fold to run."""
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Only numbers can be stored, not {array.dtype}.")
    n_chunks = max(1, -(-len(array) // max(1, CHUNK_BYTES // max(1, array[:1].nbytes))))
    rows = max(1, -(-len(array) // n_chunks))  # nearly even, since the last chunk is padded
    chunk = [rows, *(max(1, size) for size in array.shape[1:])]
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": array.dtype.name,
        "dimension_names": axes,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": array.dtype.type(0).item(),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "attributes": {},
    }
    files, little = dict[str, Any](), array.astype(array.dtype.newbyteorder("<"), copy=False)
    # Chunks of zeros are written too, so that an absent chunk always means damage.
    for i, start in enumerate(range(0, len(array) if array.size else 0, rows)):
        part = np.ascontiguousarray(little[start : start + rows]).reshape(-1).view(np.uint8).data
        size = rows * array[:1].nbytes
        files[f"c/{i}" + "/0" * (array.ndim - 1)] = (
            part if len(part) == size else bytes(part).ljust(size, b"\0")
        )
    return files | {"zarr.json": json.dumps(metadata).encode()}


def decode(files: Mapping[str, bytes]) -> dict[str, Any]:
    """Undo `encode`. A chunk that `files` lacks raises KeyError with its name."""
    return dict(_decoded(json.loads(files["zarr.json"])["attributes"]["raytl"], files))


def _decoded(value: Any, files: Mapping[str, bytes]) -> Any:
    if isinstance(value, list):
        return [_decoded(item, files) for item in value]
    if not isinstance(value, dict):
        return value
    if "__array__" in value:
        return read_array(files.__getitem__, value["__array__"])
    return {key: _decoded(item, files) for key, item in value.items()}


def read_array(read: Callable[[str], bytes], name: str) -> np.ndarray:
    """Join the raw chunks that `encode` writes: Zarr's own reader would fill a missing one with zeros."""
    metadata = json.loads(read(f"{name}/zarr.json"))
    shape, chunk = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
    dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
    array = np.empty(shape, dtype)
    for i, start in enumerate(range(0, shape[0] if array.size else 0, chunk[0])):
        rows = np.frombuffer(read(f"{name}/c/{i}" + "/0" * (len(shape) - 1)), dtype).reshape(chunk)
        array[start : start + chunk[0]] = rows[: shape[0] - start]
    return array


def write_record(location: Location, tree: Mapping[str, Any]) -> None:
    """Save `tree` as a zipped Zarr group: one file, so it appears whole or not at all."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for name, data in encode(tree).items():
            zipped.writestr(zipfile.ZipInfo(name), data)
    location.write(archive.getvalue())


def read_record(location: Location, fix: str = "Run the command that wrote it again.") -> dict[str, Any]:
    """Load what `write_record` saved, checking every member's CRC-32."""
    try:
        with zipfile.ZipFile(io.BytesIO(location.read())) as zipped:
            return decode({name: zipped.read(name) for name in zipped.namelist()})
    except FileNotFoundError:
        raise DamagedError(f"{location} is missing. {fix}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        raise DamagedError(f"{location} is damaged ({error}). {fix}") from None
