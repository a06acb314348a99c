"""The Zarr arrays of a box. docs/store.md describes them for readers without bagsim."""

import math
from typing import NamedTuple

import numpy as np

from bagsim.discovery.methods import edge_count
from bagsim.models.dynamics import LINK
from bagsim.study.experiment import Setting
from bagsim.study.tiles import Part

BOX_DIMS = ("model", "sample", "segment", "alpha")
STATS = ("seconds", "degenerate", "failed")
SECONDS, DEGENERATE, FAILED = range(3)
LINK_FIELDS = tuple(LINK.names or ())
VARIABLE_FIELDS = ("noise", "weibull", "observed")


class Array(NamedTuple):
    """What one cell of a box holds in one array."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    fields: tuple[str, ...] = ()  # the labels along a last dim of unlike things


def arrays(part: Part, setting: Setting) -> dict[str, Array]:
    dims, shape = ("cause", "effect", "lag"), setting.graph_shape
    stats = Array(("stat",), (len(STATS),), "float64", STATS)
    if part == "base":
        return {"graph": Array(dims, shape, "uint8"), "stats": stats}
    if part == "bagged":
        votes = Array((*dims, "edge"), (*shape, edge_count(setting.method)), "uint16")
        return {"votes": votes, "stats": stats}
    model = setting.model
    links = (model.variables + model.link_count, len(LINK_FIELDS))
    variables = (model.variables, len(VARIABLE_FIELDS))
    return {
        "graph": Array(dims, (*shape[:2], max(shape[2], model.max_lag + 1)), "uint8"),
        "links": Array(("link", "link_field"), links, "float64", LINK_FIELDS),
        "variables": Array(("variable", "variable_field"), variables, "float64", VARIABLE_FIELDS),
    }


def cell_bytes(part: Part, setting: Setting) -> int:
    return sum(
        math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in arrays(part, setting).values()
    )


def empty(part: Part, setting: Setting, cells: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {name: np.zeros(cells + a.shape, a.dtype) for name, a in arrays(part, setting).items()}
