"""The Zarr arrays of a box. docs/store.md describes them for readers without bagsim."""

import math
from typing import NamedTuple

import numpy as np

from bagsim.analysis.tallies import TALLIES, dim_sizes
from bagsim.discovery.dispatch import stored_edge_count
from bagsim.study.experiment import Setting
from bagsim.study.tiling.tiles import Part

BOX_DIMS = ("model", "sample", "segment", "alpha")
STATS = ("seconds", "degenerate", "failed")
SECONDS, DEGENERATE, FAILED = range(3)
# What twins say of a sample: the α that it ran at; the scores that they expect, where they chose
# that α; and 1 if they gave a warning, as when they fit the sample badly.
TWINS = ("chosen_alpha", "expected_precision", "expected_recall", "twins_warned")


class Array(NamedTuple):
    """What one cell of a box holds in one array."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    fields: tuple[str, ...] = ()  # the labels along a last dim of unlike things


def arrays(part: Part, setting: Setting) -> dict[str, Array]:
    dims, shape = ("cause", "effect", "lag"), setting.graph_shape
    stats = Array(("stat",), (len(STATS),), "float64", STATS)
    spec, twins = setting.spec, {"twins": Array(("fact",), (len(TWINS),), "float64", TWINS)}
    if part == "base":
        ranked = {"strength": Array(dims, shape, "float32")} if setting.scores_pairs else {}
        if spec.declaration.gives_scores:
            ranked["score"] = Array(dims, shape, "float64")
        chosen = twins if spec.chooses_alpha else {}
        return {"graph": Array(dims, shape, "uint8"), "stats": stats} | ranked | chosen
    if part == "bagged":
        sizes = dim_sizes(spec, shape[0], stored_edge_count(setting.method))
        tallies = {
            tally.name: Array(tally.dims, tuple(sizes[dim] for dim in tally.dims), tally.dtype)
            for tally in map(TALLIES.__getitem__, setting.tallies)
        }
        chances = {"probability": Array(dims, shape, "float32")} if spec.learns_probability else {}
        return tallies | {"stats": stats} | chances | (twins if spec.needs_twins else {})
    source = setting.source
    truth = {"graph": Array(dims, (*shape[:2], max(shape[2], source.size.max_lag + 1)), "uint8")}
    for name, (row, rows, fields) in source.details().items():
        truth[name] = Array((row, f"{row}_field"), (rows, len(fields)), "float64", fields)
    return truth | ({"stats": stats} if source.users else {})


def cell_bytes(part: Part, setting: Setting) -> int:
    return sum(
        math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in arrays(part, setting).values()
    )


def empty(part: Part, setting: Setting, cells: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {name: np.zeros(cells + a.shape, a.dtype) for name, a in arrays(part, setting).items()}
