"""A user's own base method: a function from windows and α to a graph."""

import inspect
import pkgutil
import sys
from collections.abc import Callable
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

import numpy as np

from bagsim.discovery.batch import Engine, Method
from bagsim.discovery.serial import Meter, serial_engine
from bagsim.discovery.windows import Windows
from bagsim.errors import BagsimError, InputError
from bagsim.graph import BACKWARD, EDGES, MIRRORED, NONE, from_strings

ENTRY_POINTS = "bagsim.methods"

Plugin = Callable[..., Any]


def installed_plugins() -> dict[str, str]:
    """The entry points' names, each with its `package.module:function`."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def load_plugin(name: str | Plugin) -> Plugin:
    """The function behind a name. Raises InputError if there is none that fits."""
    function = name if callable(name) else _import(name)
    if not callable(function):
        raise InputError(f"The plug-in {name!r} is not a function.")
    try:
        inspect.signature(function).bind("windows", "alpha", **_seed_option(function, 0))
    except TypeError:
        raise InputError(
            f"The plug-in {_label(name)!r} must take two arguments: windows and alpha."
        ) from None
    return function


def plugin_engine(method: Method, windows: Windows, stop: np.ndarray) -> Engine:
    function = load_plugin(method.name)
    label = _label(method.name)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        def solve(alpha: float) -> np.ndarray:
            try:
                # Each call gets its own copy of the windows, so a plug-in may write to them.
                answer = function(windows.values(weights), alpha, **_seed_option(function, seed))
            except SystemExit as error:
                raise BagsimError(f"The plug-in {label!r} called exit({error.code!r}).") from error
            return _coded(answer, windows.graph_shape, label)

        return solve

    return serial_engine(solver, windows, Meter(method, stop))


def _import(name: str) -> Any:
    # Unlike `python`, an installed command does not look for modules in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    invalidate_caches()
    try:
        return pkgutil.resolve_name(name if ":" in name else installed_plugins()[name])
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The plug-in {name!r} cannot be imported: {type(error).__name__}: {error}. Name it as "
            "'package.module:function', and install it or keep it in the working directory."
        ) from error


def _label(name: str | Plugin) -> str:
    return name if isinstance(name, str) else getattr(name, "__name__", repr(name))


def _seed_option(function: Plugin, seed: int) -> dict[str, int]:
    """A plug-in that asks for a seed gets the replica's, in the 32 bits that any library takes."""
    return {"seed": seed % 2**32} if "seed" in inspect.signature(function).parameters else {}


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
    if np.any(graph[..., 1:] == BACKWARD):
        raise fault("'<--' at a lag above 0, where it would point into the past")
    for i, j in np.argwhere(graph[..., 0] != MIRRORED[graph[..., 0].T]):
        raise fault(
            f"{EDGES[graph[i, j, 0]]!r} at [{i}, {j}, 0] but {EDGES[graph[j, i, 0]]!r} at "
            f"[{j}, {i}, 0]. The two sides of a lag-0 pair must mirror each other"
        )
    return graph
