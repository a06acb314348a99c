"""What a setting's work costs, from a short timed sample of it.

The sample also compiles the kernels and tries a plug-in, once, before any worker starts.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bagsim.bagging.draws import Resampling
from bagsim.bagging.votes import Voter
from bagsim.discovery.methods import METHODS
from bagsim.discovery.search.state import Stopped
from bagsim.discovery.windows import Windows
from bagsim.errors import InputError
from bagsim.models import random_model
from bagsim.models.model import true_graph
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.seeds import model_of
from bagsim.study.tasks import new_voter

Result = TypeVar("Result")

MODELS_WANTED = 16  # costs differ much between models, so many models beat many replicas


@dataclass(frozen=True)
class Cost:
    """Seconds on one core."""

    model: float  # to draw one
    truth: float  # for its true graph
    sample: float  # to simulate one and set up its engine
    base: float  # at all α values
    replica: float
    cut_short: bool = False  # not one model was finished, so these are lower bounds


def sample_cost(experiment: Experiment, setting: Setting, seconds: float, limit: float) -> Cost:
    """Time models for about `seconds`, and break off a run at `limit`."""
    # CPU time does not count a busy machine's other work, but a plug-in may wait for a program.
    clock = time.process_time if setting.method.name in METHODS else time.perf_counter
    sampler = _Sampler(experiment, setting, clock, np.zeros(1, bool))
    _warm_up(setting)
    # A kernel is deaf to Ctrl-C, so it runs on another thread.
    with threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        try:
            end, sample = clock() + limit, pool.submit(sampler.sample, seconds)
            while wait([sample], timeout=0.1).not_done:
                sampler.stop.fill(clock() > end)
            return sample.result()
        finally:
            sampler.stop.fill(True)


def _warm_up(setting: Setting) -> None:
    """Load the kernels and libraries, so that the sample does not time them."""
    series = random_model(variables=2).simulate(50)
    if setting.method.name in METHODS:
        seed, stop = np.random.SeedSequence(0), np.zeros(1, bool)
        voter = Voter(setting.method, Windows.of(series, 1), seed, stop)
        resampling = Resampling.checked({"resampling": setting.bagging.resampling})
        voter.vote(resampling, range(1), [0.01])


@dataclass(frozen=True)
class _Sampler:
    experiment: Experiment
    setting: Setting
    clock: Callable[[], float]
    stop: np.ndarray

    def sample(self, seconds: float) -> Cost:
        began, costs = self.clock(), []
        with suppress(Stopped):
            for model in range(min(self.experiment.models, 4 * MODELS_WANTED)):
                costs.append(self._one_model(model, seconds / MODELS_WANTED))
                if self.clock() - began > seconds:
                    break
        if not costs:
            spent, hidden = self.clock() - began, self.setting.model.observed < 1
            return Cost(0, hidden, 0, spent / 2, spent / 2, cut_short=True)
        # The first model also pays for tables that the others find ready.
        return Cost(*np.mean(costs[1:] if len(costs) > 2 else costs, axis=0).tolist())

    def _one_model(self, index: int, seconds: float) -> list[float]:
        experiment, setting, alphas = self.experiment, self.setting, self.experiment.alphas
        model_of.cache_clear()
        drawing, model = self._timed(model_of, experiment.seed, setting.model.spec, index)
        truth, _ = self._timed(true_graph, model, setting.discovery.tau_max)
        sample, voter = self._timed(new_voter, experiment, setting, index, 0, self.stop)
        base, batch = self._timed(voter.base, alphas)
        for failure in batch.failures.values():
            if isinstance(failure, InputError):  # a plug-in that breaks its contract
                raise failure
        count = min(max(experiment.replicas, default=0), max(1, int(seconds / max(base, 1e-6))))
        try:
            voting, _ = self._timed(voter.vote, setting.bagging, range(count), alphas)
        except Stopped:  # a replica costs about as much as the sample itself
            voting = base * count
        return [drawing, truth, sample, base, voting / max(count, 1)]

    def _timed(self, work: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
        began = self.clock()
        result = work(*arguments)
        return self.clock() - began, result
