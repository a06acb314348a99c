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

from bagsim.bagging.votes import warm_up
from bagsim.discovery.dispatch import choose
from bagsim.discovery.search.state import Stopped
from bagsim.errors import InputError
from bagsim.models.family import SampleError
from bagsim.study.experiment import Experiment, Setting

Result = TypeVar("Result")

MODELS_WANTED = 32  # costs differ much between models, so many models beat many replicas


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
    users = choose(setting.method).runs_users_code
    clock = time.perf_counter if users or setting.source.users else time.process_time
    sampler = _Sampler(experiment, setting, clock, np.zeros(1, bool))
    if not users:
        warm_up(setting.method, setting.bagging)  # so that the sample does not time the loading
    # A kernel is deaf to Ctrl-C, so it runs on another thread.
    with threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        try:
            end, sample = clock() + limit, pool.submit(sampler.sample, seconds)
            while wait([sample], timeout=0.1).not_done:
                sampler.stop.fill(clock() > end)
            return sample.result()
        finally:
            sampler.stop.fill(True)


def _spread(models: int) -> list[int]:
    """The first model, then others from all over: an index may list its data sets by size."""
    others = np.random.default_rng(0).permutation(min(models, 10_000) - 1)
    return [0, *(others[: 2 * MODELS_WANTED - 1] + 1).tolist()]


@dataclass(frozen=True)
class _Sampler:
    experiment: Experiment
    setting: Setting
    clock: Callable[[], float]
    stop: np.ndarray

    def sample(self, seconds: float) -> Cost:
        began, costs, errors = self.clock(), [], []
        with suppress(Stopped):
            for model in _spread(self.setting.source.models):
                try:
                    costs.append(self._one_model(model, seconds / MODELS_WANTED))
                except SampleError as error:
                    errors.append(error)
                if costs and self.clock() - began > seconds:
                    break
        if not costs and not self.stop[0]:
            raise InputError(f"Every sample that was tried failed. {errors[0]}") from errors[0]
        if not costs:
            spent = self.clock() - began
            return Cost(0, 0, 0, spent / 2, spent / 2, cut_short=True)
        # The first model also pays for tables that the others find ready.
        return Cost(*np.mean(costs[1:] if len(costs) > 2 else costs, axis=0).tolist())

    def _one_model(self, index: int, seconds: float) -> list[float]:
        experiment, setting, alphas = self.experiment, self.setting, self.experiment.alphas
        drawing, _ = self._timed(setting.source.load_afresh, index, setting.discovery.tau_max)
        truth, _ = self._timed(setting.source.truth, index, setting.discovery.tau_max)
        sample, voter = self._timed(
            lambda: setting.voter(setting.sample(index), index, 0, self.stop)
        )
        base, batch = self._timed(voter.base, alphas)
        for failure in batch.failures.values():
            if isinstance(failure, InputError):  # a plug-in that breaks its contract
                raise failure
        replica = base  # the best guess, should the sample be broken off here
        with suppress(Stopped):
            # A replica may cost many times its sample, so a first one says how many fit the time.
            most = max(experiment.replicas, default=0)
            replica, _ = self._timed(voter.vote, setting.bagging, range(min(most, 1)), alphas)
            if (count := min(most, int(seconds / max(replica, 1e-6)))) > 1:
                replica = self._timed(voter.vote, setting.bagging, range(count), alphas)[0] / count
        return [drawing, truth, sample, base, replica]

    def _timed(self, work: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
        began = self.clock()
        result = work(*arguments)
        return self.clock() - began, result
