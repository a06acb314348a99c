"""Engines that outlast a bad method: they hold `timeout`, and run plug-ins in another process."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bagsim import isolation
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, new_engine
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.jit.control import Stopped, check_stop
from bagsim.plugins import importable, label_of

_warm: set[str] = set()  # the methods that have run in this process


def guarded_engine(method: Method, windows: Windows, stop: np.ndarray, in_study: bool) -> Engine:
    """Return an engine in which a run that passes the method's `timeout` fails its α.

    `in_study`, a run of the user's code that crashes does so too, and times leave out warming up.
    """
    choice = choose(method, windows.graph_shape)
    if choice.runs_users_code and (in_study or method.timeout):
        subject = choice.method if choice.method.is_plugin else choice.test
        who = f"The {'plug-in' if choice.method.is_plugin else 'test'} {subject.name!r}"
        return partial(_run_isolated, who, method, windows, stop)
    flag = np.zeros(1, bool) if method.timeout else stop
    engine = new_engine(method, windows, flag)
    if method.timeout:
        limited = partial(_run_limited, engine, flag, stop)
        who = f"The method {choice.method.name!r}"
        engine = partial(_run_in_time, who, limited, method.timeout, windows.graph_shape)
    if in_study and not choice.engine.releases_gil:  # a kernel times itself, once it is compiled
        engine = partial(_run_warm, engine, _key(method, windows))
    return engine


def _key(method: Method, windows: Windows) -> str:
    names = label_of(method.name), label_of(method.test), method.engine
    return repr((names, method.method_options, method.test_options, windows.graph_shape))


def _run_warm(
    engine: Engine, key: str, weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray
) -> Batch:
    """Make a process's first run twice, since it may import, compile or fill a cache."""
    if key not in _warm:
        engine(weights[:1], alphas[:1], seeds[:1])
        _warm.add(key)
    return engine(weights, alphas, seeds)


def _run_isolated(
    who: str,
    method: Method,
    windows: Windows,
    stop: np.ndarray,
    weights: np.ndarray,
    alphas: Sequence[float],
    seeds: np.ndarray,
) -> Batch:
    """Run the batch in a child process. If a run ends the child, try again without its α."""
    method = replace(method, name=importable(method.name), test=importable(method.test))
    failures: dict[int, Exception] = {}
    while live := [a for a in range(len(alphas)) if a not in failures]:
        work = method, replace(windows), weights, [alphas[a] for a in live], seeds  # no caches
        try:
            batch = isolation.call(
                who, _run_in_child, *work, timeout=method.timeout, poll=lambda: check_stop(stop)
            )
            return _with_failures(batch, failures)
        except isolation.RunEnded as error:  # its `run` is an α's position, or None for all
            failures |= dict.fromkeys(live if error.run is None else [live[error.run]], error)
    return _with_failures(Batch.empty(len(weights), 0, windows.graph_shape), failures)


def _run_in_child(
    method: Method,
    windows: Windows,
    weights: np.ndarray,
    alphas: Sequence[float],
    seeds: np.ndarray,
) -> Batch:
    engine = new_engine(method, windows, np.zeros(1, bool))
    batch = _run_warm(engine, _key(method, windows), weights, alphas, seeds)
    return replace(batch, failures={a: isolation.sendable(e) for a, e in batch.failures.items()})


def _with_failures(batch: Batch, failures: dict[int, Exception]) -> Batch:
    """Return the batch with further α values that failed, at the positions in `failures`."""
    if not failures:
        return batch
    count = len(batch.seconds) + len(failures)
    live = [a for a in range(count) if a not in failures]

    def widened(array: np.ndarray, axis: int) -> np.ndarray:
        return np.insert(array, np.searchsorted(live, sorted(failures)), 0, axis)

    return replace(
        batch,
        graphs=widened(batch.graphs, 1),
        scores=None if batch.scores is None else widened(batch.scores, 1),
        seconds=widened(batch.seconds, 0),
        degenerate=widened(batch.degenerate, 0),
        failures={live[a]: error for a, error in batch.failures.items()} | failures,
    )


def _run_in_time(
    who: str,
    limited: Callable[..., Batch | None],
    timeout: float,
    shape: tuple[int, int, int],
    weights: np.ndarray,
    alphas: Sequence[float],
    seeds: np.ndarray,
) -> Batch:
    """Run a built-in method's batch, without the α values at which one run passes `timeout`."""
    if batch := limited(timeout, weights, alphas, seeds):
        return batch
    # Together the runs took too long, or they had to compile. See if one does by itself.
    failures: dict[int, Exception] = {}
    for a, alpha in enumerate(alphas):
        each = ((weights[r : r + 1], [alpha], seeds[r : r + 1]) for r in range(len(seeds)))
        if not all(limited(timeout, *run) for run in each):
            failures[a] = isolation.timed_out(who, timeout)
    live = [alpha for a, alpha in enumerate(alphas) if a not in failures]
    batch = limited(math.inf, weights, live, seeds) if live else None
    return _with_failures(batch or Batch.empty(len(weights), 0, shape), failures)


def _run_limited(
    engine: Engine, flag: np.ndarray, stop: np.ndarray, seconds: float, *work: Any
) -> Batch | None:
    """Return the engine's batch, or None if it takes longer. The engine stops at `flag`."""
    done, deadline = threading.Event(), time.monotonic() + seconds

    def watch() -> None:
        while not (flag[0] or done.wait(min(isolation.POLL_SECONDS, seconds))):
            flag[0] = stop[0] or time.monotonic() > deadline

    flag[0] = False
    (watcher := threading.Thread(target=watch)).start()
    try:
        batch = engine(*work)
        return batch if batch.seconds.max() <= seconds else None
    except Stopped:
        check_stop(stop)
        return None
    finally:
        done.set()
        watcher.join()
