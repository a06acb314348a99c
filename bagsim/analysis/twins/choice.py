"""Choosing α: the one at which the analysis has the highest F1 for the twins' cross links."""

from typing import NamedTuple

import numpy as np

from bagsim.analysis.replicas import Job
from bagsim.analysis.twins.trials import TWINS, Bench, Steps, Trials, open_links
from bagsim.discovery.dispatch import alpha_warnings
from bagsim.errors import BudgetError, InputError

# A high α may take very long, so each stage is tried only if the last one's end was near the best.
STAGES = ((0.0001, 0.001, 0.003, 0.01), (0.02, 0.05), (0.1,), (0.2,))
NEAR = 0.01
MOST_REPLICAS = 25  # more hardly change which α is best


class Hits(NamedTuple):
    """Counts of links, over all twins."""

    right: int
    found: int
    true: int

    @property
    def f1(self) -> float:
        return 2 * self.right / (self.found + self.true) if self.found + self.true else 1.0


def hits(trials: Trials, job: Job) -> list[Hits]:
    """By α, among the open cross links. Where there is none, own lags stand in."""
    every, lagged, _, instant = open_links(job)
    counted = lagged | instant if (lagged | instant).any() else every
    true = trials.true[:, counted]
    return [
        Hits(int((found & true).sum()), int(found.sum()), int(true.sum()))
        for found in trials.found[:, :, counted]
    ]


def stage_replicas(replicas: int) -> int:
    """What one stage counts for in the progress."""
    return TWINS * max(min(replicas, MOST_REPLICAS), 1)


def choose_alpha(bench: Bench, steps: Steps) -> float:
    job, scores, goes_on = bench.job, dict[float, Hits](), True
    for stage in STAGES:
        alphas = [alpha for alpha in stage if not any(alpha_warnings(job.method, [alpha]))]
        if not (goes_on and alphas):
            steps.skip(stage_replicas(job.replicas))
            continue
        try:
            trials = bench.run(alphas, min(job.replicas, MOST_REPLICAS), steps)
        except BudgetError:
            if not scores:
                raise
            break
        scores |= zip(alphas, hits(trials, job), strict=True)
        goes_on = scores[alphas[-1]].f1 >= max(score.f1 for score in scores.values()) - NEAR
    if not scores:
        raise InputError(" ".join(alpha_warnings(job.method, STAGES[-1])))
    return best_alpha(scores)


def best_alpha(scores: dict[float, Hits]) -> float:
    """Of equals, the one with fewer false links, and then the one nearest 0.01."""
    return max(scores, key=lambda a: (scores[a].f1, -scores[a].found, -abs(np.log(a / 0.01))))
