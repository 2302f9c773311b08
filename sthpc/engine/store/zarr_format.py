"""Zarr format 3 as bytes.

The zarr library reads our stores, but its writes are neither flushed nor checksummed for the
journal, and it skips chunks that equal the fill value. So the few documents that we need are
formed here, and go to disk like any other file.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import google_crc32c
import numpy as np

from sthpc.engine.results import TiledArray, Variable

_TEXT = "string"
_LONGEST_CHUNK = 2**20
_LITTLE_ENDIAN: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
_NO_CHUNK = 2**64 - 1  # in a shard's index
CHECKSUM_SIZE = 4


def chunk_name(array_name: str, index: tuple[int, ...], separator: str = "/") -> str:
    return f"{array_name}/" + separator.join(["c", *map(str, index)])


def chunk_files(array_folder: Path) -> list[Path]:
    """All that are there, under either separator."""
    nested = (path for path in (array_folder / "c").rglob("*") if path.is_file())
    return [*nested, *array_folder.glob("c.*")]


def chunk_position(name: str) -> tuple[str, tuple[int, ...]]:
    """The array and the index that `chunk_name` was given."""
    array_name, _, index = f"{name}/".rpartition("/c/")
    return array_name, tuple(int(part) for part in index.split("/") if part)


def encode_chunk(array: TiledArray, block: np.ndarray) -> bytes:
    from numcodecs import VLenUTF8, blosc

    chunk = np.asarray(block, dtype=object if array.dtype == _TEXT else array.dtype, order="C")
    if chunk.shape != array.chunks:  # at the array's edge
        chunk = np.full(array.chunks, array.fill, dtype=chunk.dtype)
        chunk[tuple(map(slice, block.shape))] = block
    raw = VLenUTF8().encode(chunk.ravel()) if array.dtype == _TEXT else chunk.ravel()
    blosc.use_threads = False
    return with_checksum(blosc.compress(raw, b"lz4", 1, blosc.SHUFFLE))


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(CHECKSUM_SIZE, "little")


def has_right_checksum(piece: bytes) -> bool:
    found = google_crc32c.value(piece[:-CHECKSUM_SIZE])
    return found == int.from_bytes(piece[-CHECKSUM_SIZE:], "little")


def shard_index(array: TiledArray, sizes: Mapping[tuple[int, ...], int]) -> bytes:
    """What ends a shard, after chunks of these sizes, which are listed by their index."""
    assert array.shards
    places = np.full((*array.shards, 2), _NO_CHUNK, "<u8")
    offset = 0
    for index, size in sizes.items():
        within = tuple(np.mod(array.whole_index(index), array.shards))
        places[within] = offset, size
        offset += size
    return with_checksum(places.tobytes())


def variable_chunks(name: str, variable: Variable) -> tuple[TiledArray, dict[str, bytes]]:
    values = np.asarray(variable.values)
    fill = {"f": math.nan, "U": "", "O": "", "b": False}.get(values.dtype.kind, 0)
    dtype = _TEXT if fill == "" else values.dtype.name
    chunks: tuple[int, ...] = ()
    for size in reversed(values.shape):
        chunks = (max(min(size, _LONGEST_CHUNK // math.prod(chunks)), 1), *chunks)
    array = TiledArray(variable.dimensions, values.shape, chunks, dtype, fill, variable.attributes)
    array = replace(array, separator=".")  # its few files need no folders
    files = {}
    for index in np.ndindex(array.chunk_counts):
        window = tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, chunks, strict=True))
        file = chunk_name(name, index, array.separator)
        files[file] = encode_chunk(array, np.asarray(values[window]))
    return array, files


def metadata_files(
    arrays: Mapping[str, TiledArray], attributes: dict[str, Any]
) -> dict[str, bytes]:
    """Every zarr.json of the hierarchy, with consolidated copies in the root's."""
    groups = {str(group) for name in arrays for group in PurePosixPath(name).parents[:-1]}
    nodes = {name: group_document({}) for name in sorted(groups)}
    nodes |= {name: _array_document(array) for name, array in arrays.items()}
    files = {f"{name}/zarr.json": as_json(node) for name, node in nodes.items()}
    # The zarr library needs each group's members to stand together.
    nodes = dict(sorted(nodes.items(), key=lambda node: PurePosixPath(node[0]).parent))
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    root = group_document(attributes) | {"consolidated_metadata": consolidated}
    return files | {"zarr.json": as_json(root)}


def group_document(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _array_document(array: TiledArray) -> dict[str, Any]:
    codecs = _chunk_codecs(array)
    in_a_file = array.chunks
    if array.shards:
        in_a_file = tuple(side * n for side, n in zip(array.chunks, array.shards, strict=True))
        sharding = {
            "chunk_shape": array.chunks,
            "codecs": codecs,
            "index_codecs": [_LITTLE_ENDIAN, {"name": "crc32c"}],
            "index_location": "end",
        }
        codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": array.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": in_a_file}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": array.separator}},
        "fill_value": "NaN" if array.fill != array.fill else array.fill,
        "codecs": codecs,
        "dimension_names": array.dimensions,
        "attributes": array.attributes,
    }


def _chunk_codecs(array: TiledArray) -> list[dict[str, Any]]:
    if array.dtype == _TEXT:
        layout: dict[str, Any] = {"name": "vlen-utf8", "configuration": {}}
        item_size = 1
    else:
        layout = _LITTLE_ENDIAN
        item_size = np.dtype(array.dtype).itemsize
    blosc = {
        "cname": "lz4",
        "clevel": 1,
        "shuffle": "shuffle",
        "typesize": item_size,
        "blocksize": 0,
    }
    return [layout, {"name": "blosc", "configuration": blosc}, {"name": "crc32c"}]


def as_json(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode()
