"""A user's own base method: a function from windows and α to a graph."""

import inspect
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import RunMonitor
from bagsim.discovery.engine import Engine, Method
from bagsim.discovery.loops import serial_engine
from bagsim.discovery.records import EngineRecord, IndependenceRecord, MethodRecord
from bagsim.edges import EDGES, NONE
from bagsim.errors import InputError
from bagsim.graph import MIRRORED, from_strings
from bagsim.plugins import Function, call_users, is_users, label_of, seed_option, users_function

ENTRY_POINTS = "bagsim.methods"


def installed_plugins() -> dict[str, str]:
    """The entry points' names, each with its `package.module:function`."""
    return _entry_points(tuple(sys.path))


@lru_cache(maxsize=1)  # reading them takes as long as a hundred replicas
def _entry_points(path: tuple[str, ...]) -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def plugin_record(name: str | Function) -> MethodRecord:
    """The record of a user's method, which may return any edge. It imports nothing yet."""
    return MethodRecord(
        name=label_of(name),
        label=label_of(name),
        engines=(EngineRecord(None, _engine),),
        hidden_causes=True,
        knowledge=False,
        is_plugin=True,
    )


def load_plugin(method: Method) -> Function:
    """The function behind a name. Raises InputError if there is none that fits."""
    name, options = method.name, method.method_options
    function = users_function("plug-in", name if is_users(name) else installed_plugins()[str(name)])
    try:
        inspect.signature(function).bind("windows", "alpha", **options, **seed_option(function, 0))
    except TypeError as error:
        raise InputError(
            f"The plug-in {label_of(name)!r} must take two arguments, windows and alpha, and any "
            f"method_options as keywords: {error}."
        ) from None
    return function


def _engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    function, label = load_plugin(method), label_of(method.name)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        def solve(alpha: float) -> np.ndarray:
            # Each call gets its own copy of the windows, so a plug-in may write to them.
            arguments, options = (windows.values(weights), alpha), seed_option(function, seed)
            answer = call_users(
                "plug-in", label, function, *arguments, **options, **method.method_options
            )
            return _coded(answer, windows.graph_shape, label)

        return solve

    return serial_engine(solver, windows, RunMonitor(method, stop))


def _coded(answer: Any, shape: tuple[int, int, int], label: str) -> np.ndarray:
    def fault(what: str) -> InputError:
        return InputError(f"The plug-in {label!r} returned {what}.")

    try:
        strings = np.asarray(answer, dtype=object)
    except ValueError:  # arrays of several shapes, such as a graph with its p-values
        strings = np.empty((), object)
    if strings.shape != shape:
        found = f"shape {strings.shape}" if strings.ndim else f"a {type(answer).__name__}"
        raise fault(f"{found}. It must return an array (cause, effect, lag) of shape {shape}")
    try:
        graph = from_strings(strings)
    except ValueError as error:
        raise fault(f"an {error}. Choose from: {', '.join(map(repr, EDGES))}") from None
    if np.any(graph[..., 0].diagonal() != NONE):
        raise fault("a link from a variable to itself at lag 0. Leave [i, i, 0] empty")
    for edge in np.unique(strings[..., 1:]):
        if edge.startswith("<") and not edge.endswith(">"):
            raise fault(f"{edge!r} at a lag above 0, where it would point into the past")
    for i, j in np.argwhere(graph[..., 0] != MIRRORED[graph[..., 0].T]):
        raise fault(
            f"{EDGES[graph[i, j, 0]]!r} at [{i}, {j}, 0] but {EDGES[graph[j, i, 0]]!r} at "
            f"[{j}, {i}, 0]. The two sides of a lag-0 pair must mirror each other"
        )
    return graph
