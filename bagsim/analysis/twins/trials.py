"""The user's analysis, run on each twin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bagsim.analysis.aggregation import aggregate
from bagsim.analysis.draws import Resampling, replica_seeds
from bagsim.analysis.replicas import Job, OnProgress, bag
from bagsim.analysis.twins.checks import HIDDEN
from bagsim.analysis.twins.fitting import Fitter, Twin
from bagsim.edges import NONE, PC_EDGES
from bagsim.errors import BagsimError, InputError
from bagsim.graph import link_classes

TWINS = 16
_GRAPH, _ORDER, _NOISE, _REPLICAS = range(4)  # a twin's random streams


class Steps:
    """Several analyses as one count of replicas. The base method alone counts as one."""

    def __init__(self, progress: OnProgress, total: int) -> None:
        self._progress, self._total, self._done = progress, total, 0

    def next(self, replicas: int) -> OnProgress:
        before = self._done
        self._done += max(replicas, 1)
        return lambda done, total: self._progress(before + done, self._total)

    def last(self, replicas: int) -> OnProgress:
        """It ends on the total, whatever was left out before."""
        return lambda done, total: self._progress(self._total - replicas + done, self._total)

    def skip(self, replicas: int) -> None:
        self._done += replicas


class Trials(NamedTuple):
    """What the analysis found in the twins."""

    true: np.ndarray  # (twin, cause, effect, lag)
    found: np.ndarray  # (alpha, twin, cause, effect, lag): whether the graph has the link
    votes: np.ndarray  # with those dims: the replicas that have it


@dataclass(frozen=True)
class Bench:
    """An analysis and the twins of its data. A twin has one series, however often it is run."""

    job: Job
    rule: str
    workers: int
    twins: Sequence[Twin]

    def run(self, alphas: Sequence[float], replicas: int, steps: Steps) -> Trials:
        found, votes = [], []
        for number, twin in enumerate(self.twins):
            rng = np.random.default_rng(_seed(self.job, number, _NOISE))
            windows, seed = twin.sample(self.job.windows, rng), _seed(self.job, number, _REPLICAS)
            job = replace(self.job, windows=windows, alphas=alphas, replicas=replicas, seed=seed)
            try:
                base, tally = bag(job, self.workers, steps.next(replicas))
            except BagsimError as error:
                error.args = (f"{error} This happened on a twin of the data.",)
                raise
            if base.graphs.max() >= PC_EDGES or (tally and tally.votes[..., PC_EDGES:].any()):
                raise InputError(f"By the edges that it returns, the plug-in {HIDDEN}")
            known = job.method.assumptions
            graphs = aggregate(self.rule, tally.votes, known) if tally else base.graphs[0]
            found.append(graphs != NONE)
            votes.append(replicas - tally.votes[..., NONE] if tally else np.zeros_like(graphs))
        true = np.array([twin.linked for twin in self.twins])
        return Trials(true, np.stack(found, axis=1), np.stack(votes, axis=1))


def fit_twins(fitter: Fitter, job: Job) -> list[Twin]:
    """Each from a bootstrap replica, whichever draw the analysis has."""
    twins = []
    for number in range(TWINS):
        seeds = replica_seeds(_seed(job, number, _GRAPH), range(1))
        weights = Resampling.checked({}).weights(len(job.windows), seeds)[0]
        twins.append(fitter.fit(weights, np.random.default_rng(_seed(job, number, _ORDER)))[0])
    return twins


def open_links(job: Job) -> np.ndarray:
    """Masks of the links that are neither required nor forbidden, as `link_classes` has them."""
    known = job.method.known(job.windows.graph_shape)
    classes = link_classes(job.windows.variables, job.windows.tau_max)
    return classes & (known.start != NONE) & ~known.required


def _seed(job: Job, twin: int, stream: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(job.seed.entropy, spawn_key=(*job.seed.spawn_key, twin, stream))
