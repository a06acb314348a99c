"""What a setting's work costs, from a short timed sample of it.

The sample also compiles the kernels and tries a plug-in, once, before any worker starts.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bagsim.bagging.draws import Resampling
from bagsim.bagging.votes import Voter
from bagsim.discovery.batch import Method
from bagsim.discovery.methods import is_compiled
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
    stop = np.zeros(1, bool)
    timer = threading.Timer(limit, stop.fill, [True])
    # A kernel is deaf to Ctrl-C, so it runs on another thread.
    with threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        try:
            _warm_up(setting)
            timer.start()
            return pool.submit(_sample, experiment, setting, seconds, stop).result()
        finally:
            timer.cancel()
            stop.fill(True)


def _warm_up(setting: Setting) -> None:
    """Load the kernels, so that the sample does not time their compilation."""
    series = random_model(variables=2).simulate(50)
    method = setting.method if is_compiled(setting.method) else Method()
    voter = Voter(method, Windows.of(series, 1), np.random.SeedSequence(0), np.zeros(1, bool))
    voter.vote(Resampling(resampling=setting.bagging.resampling), range(1), [0.01])


def _sample(experiment: Experiment, setting: Setting, seconds: float, stop: np.ndarray) -> Cost:
    began, costs = time.perf_counter(), []
    with suppress(Stopped):
        for model in range(min(experiment.models, 4 * MODELS_WANTED)):
            costs.append(_one_model(experiment, setting, model, seconds / MODELS_WANTED, stop))
            if time.perf_counter() - began > seconds:
                break
    if not costs:
        spent = time.perf_counter() - began
        return Cost(0, setting.model.observed < 1, 0, spent / 2, spent / 2, cut_short=True)
    # The first model also pays for imports and for tables that the others find ready.
    return Cost(*np.mean(costs[1:] or costs, axis=0).tolist())


def _one_model(
    experiment: Experiment, setting: Setting, index: int, seconds: float, stop: np.ndarray
) -> list[float]:
    model_of.cache_clear()
    drawing, model = _timed(lambda: model_of(experiment.seed, setting.model.spec, index))
    truth, _ = _timed(lambda: true_graph(model, setting.discovery.tau_max))
    sample, voter = _timed(lambda: new_voter(experiment, setting, index, 0, stop))
    base, batch = _timed(lambda: voter.base(experiment.alphas))
    for failure in batch.failures.values():
        if isinstance(failure, InputError):  # a plug-in that breaks its contract
            raise failure
    count = min(max(experiment.replicas, default=0), max(1, int(seconds / base)))
    voting, _ = _timed(lambda: voter.vote(setting.bagging, range(count), experiment.alphas))
    return [drawing, truth, sample, base, voting / max(count, 1)]


def _timed(work: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result
