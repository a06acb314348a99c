"""The paper's Figure 1: one model's series, and the graphs that lead from it to the bagged one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.figure import SubFigure

from bagsim.analysis.aggregation import confidence
from bagsim.analysis.rules import RULES
from bagsim.report.network import draw_graph
from bagsim.report.study.plotting import Picture
from bagsim.report.style import Canvas
from bagsim.study.experiment import Setting
from bagsim.study.store import Store
from bagsim.study.store.block import Block

MOST_VARIABLES = 10
_MOST_REPLICAS = 3


def example(
    store: Store, setting: Setting, alpha: float, rule: str, base: str, title: str, size: int
) -> Iterator[Picture]:
    """The figure of the first model, if it is done and small enough to draw."""
    experiment, at = store.experiment, store.experiment.alphas.index(alpha)
    block = next(iter(store.blocks(setting)), None)
    if block is None or not (block.done[0, 0, :, at].all() and block.base_done[0, 0, at]):
        return
    if block.truth.shape[1] > MOST_VARIABLES or not setting.source.has_lags(0):
        return
    truth, votes = block.truth[0], block.votes[0, 0, experiment.replicas.index(size), at]
    names = [f"X{index}" for index in range(len(truth))]
    replicas = _single_replicas(block, experiment.replicas, at)
    heights = [0.4 * len(names) + 0.6, *[2.7] * bool(replicas), 3.1]
    figure = Canvas(figsize=(9, sum(heights) + 0.4))
    figure.suptitle(title, fontsize=9, color="#333333")
    top, *middle, bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[
        :, 0
    ]
    _draw_series(top, setting.sample(0).windows.series, names)
    for row in middle:
        axes = row.subplots(1, len(replicas), squeeze=False)[0]
        for ax, (number, graph) in zip(axes, replicas.items(), strict=True):
            draw_graph(ax, graph, names, truth=truth)
            ax.set_title(f"Replica {number}")

    left, centre, right = bottom.subplots(1, 3)
    bagged = RULES[rule](votes)
    handles = draw_graph(left, bagged, names, confidence=confidence(votes, bagged), truth=truth)
    draw_graph(centre, truth, names, truth=truth)
    handles += draw_graph(right, block.base[0, 0, at], names, truth=truth)
    left.set_title(f"Bagged {base}, B = {size}")
    centre.set_title("Truth")
    right.set_title(base)
    entries = {str(handle.get_label()): handle for handle in handles}
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=5)
    caption = (
        "From one model's series to its bagged graph. True links are green and solid, false ones "
        "red and dashed. Numbers are lags, and the bagged graph's widths show confidence."
    )
    yield Picture("example", caption, figure)


def _single_replicas(block: Block, sizes: Sequence[int], at: int) -> dict[int, np.ndarray]:
    """Votes are running sums, so two B that differ by one give away a replica's graph."""
    votes = np.diff(block.votes[0, 0, :, at].astype(np.int64), axis=0, prepend=0)
    steps = zip(pairwise([0, *sizes]), votes, strict=True)
    graphs = [(size, vote.argmax(axis=-1)) for (last, size), vote in steps if size == last + 1]
    return dict(graphs[:_MOST_REPLICAS])


def _draw_series(figure: SubFigure, series: np.ndarray, names: Sequence[str]) -> None:
    axes = figure.subplots(len(names), sharex=True, squeeze=False, gridspec_kw={"hspace": 0})[:, 0]
    for ax, values, name in zip(axes, series.T, names, strict=True):
        ax.plot(values, color="#333333", lw=0.8)
        ax.set(yticks=[], xlim=(0, len(series) - 1))
        ax.set_ylabel(name, rotation=0, ha="right", va="center")
    axes[-1].set_xlabel("time")
