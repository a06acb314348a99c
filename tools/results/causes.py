"""Why some claims fail: numbers that no summary holds, for a benchmark without a sweep."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

import bagsim
from bagsim.edges import CONFLICT, NONE
from bagsim.graph import LINK_CLASSES, from_strings
from bagsim.metrics.scores import adjacency_counts, ratio
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import Pool
from tools.results.evidence import Number, from_resamples
from tools.results.runs import Run


def replica_conflicts(run: Run, alpha: float) -> Number:
    """The share of x-x among the contemporaneous links of single replicas, before any vote."""
    tallies = []
    for block, at in _blocks(run, alpha):
        votes = block.votes[:, 0, -1, at, :, :, 0].sum(axis=(1, 2))
        tallies.append((block.models, votes[:, CONFLICT], votes[:, NONE + 1 :].sum(axis=1)))
    return _pooled(tallies)


def fpr_given_lagged_links(run: Run, alpha: float) -> Number:
    """The base method's contemporaneous FPR on the same samples, were it told every lagged link."""
    tallies, place = [], LINK_CLASSES.index("contemporaneous")
    for block, at in _blocks(run, alpha):
        graphs = [
            _told(run, *model, alpha) for model in zip(block.models, block.truth, strict=True)
        ]
        counts = adjacency_counts(np.array(graphs), block.truth)
        done = block.base_done[:, 0, at]
        false, absent = (done * counts[name][:, place] for name in ("false_alarms", "absent"))
        tallies.append((block.models, false, absent))
    return _pooled(tallies)


def _told(run: Run, model: int, truth: np.ndarray, alpha: float) -> np.ndarray:
    setting = run.experiment.settings[0]
    tau_max = setting.spec.tau_max
    links = [(f"X{i}", f"X{j}", lag) for i, j, lag in np.argwhere(truth) if 0 < lag <= tau_max]
    series = setting.sample(model).windows.series
    with warnings.catch_warnings(action="ignore", category=bagsim.BagsimWarning):  # of slow modes
        found = bagsim.discover(series, tau_max=tau_max, alpha=alpha, replicas=0, require=links)
    return from_strings(found.graph.values)


def _blocks(run: Run, alpha: float) -> Iterator[tuple[Block, int]]:
    """Each block with α's position in it; none if that α was not run."""
    if alpha in run.experiment.alphas:
        for block in run.store.blocks(run.experiment.settings[0]):
            yield block, run.experiment.alphas.index(alpha)


def _pooled(tallies: list[tuple[range, np.ndarray, np.ndarray]]) -> Number:
    """A ratio of sums over models, resampled as in a summary."""
    pool = Pool()
    for models, top, bottom in tallies:
        pool.add(models, {"top": xr.Variable("model", top), "bottom": xr.Variable("model", bottom)})
    sums = pool.sums()
    return from_resamples(ratio(sums.top, sums.bottom).values) if tallies else Number()
