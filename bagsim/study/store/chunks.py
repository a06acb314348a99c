"""Turn a store's arrays into the files of Zarr 3: their metadata, and one chunk for each tile.

bagsim writes the metadata for other readers, and never follows it. How a chunk is decoded follows
from the experiment alone, so a store cannot name a codec to be loaded.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numcodecs import Zstd

from bagsim.study.tiling.layout import BOX_DIMS, Array, arrays
from bagsim.study.tiling.tiles import Box, Tile

_ZSTD: dict[str, Any] = {"level": 3, "checksum": True}


def metadata(attributes: dict[str, Any], boxes: Iterable[Box]) -> Iterator[tuple[str, Any]]:
    """Yield the folder of each group and array in a store, with the content of its zarr.json."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
    yield "", group | {"attributes": attributes}
    for box in boxes:
        yield box.part, group
        yield box.name, group | {"attributes": box.setting.swept}
        for name, array in arrays(box.part, box.setting).items():
            yield f"{box.name}/{name}", _array_metadata(box, array, "groups" in attributes)


def _array_metadata(box: Box, array: Array, is_listed: bool) -> dict[str, Any]:
    labels: dict[str, Any] = {"segment_ends": [segment.stop for segment in box.segments]}
    labels = {"fields": array.fields} | labels
    if is_listed and box.part != "truth":  # they no longer follow from the experiment
        labels |= {"segment_starts": [s.start for s in box.segments], "alphas": box.setting.alphas}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": box.extent + array.shape,
        "dimension_names": BOX_DIMS + array.dims,
        "data_type": array.dtype,
        "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": _shape(box, array)}},
        # With dots there is no directory for each row of chunks. Clusters ration inodes.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": _ZSTD},
        ],
        "attributes": {key: value for key, value in labels.items() if value},
    }


def chunk_files(tile: Tile) -> dict[str, tuple[str, Array]]:
    """Return the name and layout of each of a tile's arrays, by its chunk's path in the store."""
    return {
        f"{tile.box.name}/{name}/c.{tile.key}" + ".0" * len(array.shape): (name, array)
        for name, array in arrays(tile.box.part, tile.box.setting).items()
    }


def encode(tile: Tile, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each chunk of a tile, given its arrays by name."""
    for file, (name, array) in chunk_files(tile).items():
        chunk, used = _blank_chunk(tile, array)
        used[:] = values[name]
        yield file, Zstd(**_ZSTD).encode(chunk)


def decode(tile: Tile, contents: Mapping[str, bytes]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and values of each array of a tile, given its chunks by path."""
    for file, (name, array) in chunk_files(tile).items():
        if file in contents:  # a tile that an earlier release wrote lacks the optional tallies
            chunk, used = _blank_chunk(tile, array)
            Zstd().decode(contents[file], out=chunk)
            yield name, used


def _shape(box: Box, array: Array) -> tuple[int, ...]:
    return box.cut[: len(BOX_DIMS)] + array.shape


def _blank_chunk(tile: Tile, array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return a chunk of zeros, and a view of the tile's part, which is less at an array's edge."""
    chunk = np.zeros(_shape(tile.box, array), np.dtype(array.dtype).newbyteorder("<"))
    return chunk, chunk[tuple(slice(len(span)) for span in tile.ranges)]
