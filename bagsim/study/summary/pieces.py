"""Blocks in the sizes that a summary works on."""

from collections.abc import Iterable, Iterator

import numpy as np

from bagsim.edges import PC_EDGES
from bagsim.metrics.reliability import LEVELS
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block

_ENTRIES = 2**22  # votes in a piece, unless one model has more


def pieces(experiment: Experiment, setting: Setting, blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, cut small. A blank one comes first, to give sums a shape if nothing is done."""
    yield _blank(experiment, setting)
    for block in blocks:
        histograms = 32 * LEVELS * len(experiment.alphas) * (1 + len(experiment.replicas))
        entries = (block.votes.size + block.base.size) // max(len(block.models), 1) + histograms
        step = max(_ENTRIES // entries, 1)
        for start in range(0, len(block.models), step):
            yield block.some(slice(start, start + step))


def _blank(experiment: Experiment, setting: Setting) -> Block:
    graph, alphas = setting.graph_shape, len(experiment.alphas)
    base = np.zeros((1, 1, alphas), bool)
    bagged = np.zeros((1, 1, len(experiment.replicas), alphas), bool)
    return Block(
        range(1),
        np.zeros((1, *graph), np.uint8),
        np.zeros((*base.shape, *graph), np.uint8),
        *(base,) * 4,
        np.zeros((*bagged.shape, *graph, PC_EDGES), np.uint8),
        *(bagged,) * 4,
        np.zeros((*base.shape, *graph), np.float32),
    )
