"""A box's arrays as the files of Zarr 3: their metadata, and one chunk for each tile.

bagsim writes the metadata for other readers, and never follows it. How a chunk is decoded follows
from the experiment alone, so a store cannot name a codec to be loaded.
"""

from typing import Any

import numpy as np
from numcodecs import Zstd

from bagsim.study.tiling.layout import BOX_DIMS, Array
from bagsim.study.tiling.tiles import Box, Tile

_ZSTD: dict[str, Any] = {"level": 3, "checksum": True}


def group_metadata(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def array_metadata(box: Box, array: Array) -> dict[str, Any]:
    labels = {"fields": array.fields, "segment_ends": [segment.stop for segment in box.segments]}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": box.extent + array.shape,
        "dimension_names": BOX_DIMS + array.dims,
        "data_type": array.dtype,
        "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": _shape(box, array)}},
        # Dots spare a directory for each row of chunks. Clusters ration inodes.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": _ZSTD},
        ],
        "attributes": {key: value for key, value in labels.items() if value},
    }


def chunk_file(tile: Tile, name: str, array: Array) -> str:
    return f"{tile.box.name}/{name}/c.{tile.key}" + ".0" * len(array.shape)


def encode(tile: Tile, array: Array, cells: np.ndarray) -> bytes:
    chunk = np.zeros(_shape(tile.box, array), _dtype(array))  # whole, at the array's edge too
    chunk[_filled(tile)] = cells
    return Zstd(**_ZSTD).encode(chunk)


def decode(tile: Tile, array: Array, raw: bytes) -> np.ndarray:
    chunk = np.zeros(_shape(tile.box, array), _dtype(array))
    Zstd().decode(raw, out=chunk)
    return chunk[_filled(tile)]


def _shape(box: Box, array: Array) -> tuple[int, ...]:
    return box.cut[: len(BOX_DIMS)] + array.shape


def _dtype(array: Array) -> np.dtype:
    return np.dtype(array.dtype).newbyteorder("<")


def _filled(tile: Tile) -> tuple[slice, ...]:
    return tuple(slice(len(span)) for span in tile.ranges)
