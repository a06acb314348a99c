"""A user's own base method: a function from windows or a series to a graph or scores."""

import copy
import inspect
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.declaration import ATTRIBUTE, Declaration
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.methods.scores import checked_scores, top_share
from bagsim.discovery.records import EngineRecord, IndependenceRecord, MethodRecord
from bagsim.edges import EDGES, NONE
from bagsim.errors import InputError, unknown_option
from bagsim.graph import MIRRORED, from_strings
from bagsim.isolation import begin_run
from bagsim.jit.control import check_stop
from bagsim.plugins import Function, call_users, is_users, label_of, users_function

SUPPLIED = ("tau_max", "alpha", "seed")  # to a declared function that names them
_CHECKED_TYPES = {kind.__name__: kind for kind in (bool, int, float, str)}  # in annotations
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


class Plugin(NamedTuple):
    """A user's function, and how it is called."""

    function: Function
    label: str
    declared: Declaration
    is_plain: bool  # not from `base_method`: then α is its second argument, whatever its name
    supplied: tuple[str, ...]  # those of `SUPPLIED` that it gets as keywords
    options: dict[str, Any]

    @property
    def takes_alpha(self) -> bool:
        return self.is_plain or "alpha" in self.supplied

    @property
    def ignores_alpha(self) -> bool:
        return not (self.takes_alpha or self.declared.gives_scores)

    def check_data(self, windows: Windows) -> None:
        """Raise InputError if it takes a series, and the windows come from no unbroken one."""
        if self.declared.takes_series and (breaks := int((np.diff(windows.times) != 1).sum())):
            raise InputError(
                f"The plug-in {self.label!r} takes an unbroken series, and these data are in "
                f"{breaks + 1} pieces, through gaps, a mask, months or several recordings. Give it "
                "one piece, fill the gaps first, or use a method that takes windows."
            )

    def call(self, windows: Windows, weights: np.ndarray, alpha: float, seed: int) -> Any:
        """Run it on a replica. The data and the options are copies, so it may write to them."""
        if self.declared.takes_series:
            times = windows.times[weights > 0]
            data = windows.series[times[0] - 2 * windows.tau_max : times[-1] + 1].copy()
        else:
            data = windows.values(weights)
        values = {"tau_max": windows.tau_max, "alpha": alpha, "seed": seed % 2**32}
        keywords = {name: values[name] for name in self.supplied} | copy.deepcopy(self.options)
        arguments = (data, alpha) if self.is_plain else (data,)
        return call_users("plug-in", self.label, self.function, *arguments, **keywords)


def declaration(name: str | Function) -> Declaration | None:
    """What the plug-in of this name declared through `base_method`, if it did."""
    return getattr(function_of(name), ATTRIBUTE, None)


def function_of(name: str | Function) -> Function:
    return users_function("plug-in", name if is_users(name) else installed_plugins()[str(name)])


def load_plugin(method: Method) -> Plugin:
    """Import the method's function. Raises InputError unless it can be called with its options."""
    function, label = function_of(method.name), label_of(method.name)
    declared, signature = declaration(function), inspect.signature(function)
    is_plain, declared = declared is None, declared or Declaration()
    if method.declared and method.declared[:2] != declared[:2]:
        raise InputError(
            f"The plug-in {label!r} takes {declared.takes} and gives {declared.gives}, which it "
            "did not when the experiment began. Restore it, or use a new store."
        )
    supplied = tuple(n for n in (("seed",) if is_plain else SUPPLIED) if n in signature.parameters)
    plugin = Plugin(
        function,
        label,
        method.declared or declared,
        is_plain,
        supplied,
        dict(method.method_options),
    )
    _check_signature(plugin, signature)
    return plugin


def _check_signature(plugin: Plugin, signature: inspect.Signature) -> None:
    leading = ("windows", "alpha") if plugin.is_plain else (plugin.declared.takes,)
    parameters = list(signature.parameters.values())
    own = {
        one.name: one
        for one in parameters[len(leading) :]
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        and one.name not in plugin.supplied
    }
    for name, value in plugin.options.items():
        if name in plugin.supplied:
            raise InputError(
                f"method_options cannot hold {name}, because bagsim passes its own {name} to the "
                f"plug-in {plugin.label!r}. Set that, or rename the function's parameter."
            )
        if name in own:
            _check_type(own[name], value)
        elif not any(one.kind is one.VAR_KEYWORD for one in parameters):
            raise unknown_option(plugin.label, name, own)
    try:
        signature.bind(*leading, **dict.fromkeys(plugin.supplied), **plugin.options)
    except TypeError as error:
        usage = "two arguments, windows and alpha" if plugin.is_plain else f"the {leading[0]} first"
        raise InputError(
            f"The plug-in {plugin.label!r} must take {usage}, and any other needs a default or a "
            f"value in method_options: {error}. For other forms, see bagsim.base_method."
        ) from None


def _check_type(parameter: inspect.Parameter, value: Any) -> None:
    """Hold a value to the parameter's annotation, if that is a plain type such as `float`."""
    kind = _CHECKED_TYPES.get(getattr(parameter.annotation, "__name__", str(parameter.annotation)))
    if kind and type(value) is not kind and value is not parameter.default:
        from bagsim.schema import checked

        checked(f"method_options.{parameter.name}", value, kind)


def _engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    """An engine in which any exception fails the α values of that run, and lets others go on."""
    plugin, shape = load_plugin(method), windows.graph_shape
    plugin.check_data(windows)

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        batch, every = Batch.empty(len(weights), len(alphas), shape), list(range(len(alphas)))
        scores = np.zeros(batch.graphs.shape) if plugin.declared.gives_scores else None
        lagless = False
        for replica, seed in enumerate(seeds.tolist()):
            for served in [[a] for a in every] if plugin.takes_alpha else [every]:
                if (first := served[0]) in batch.failures:
                    continue
                check_stop(stop)
                begin_run(first if plugin.takes_alpha else None)
                began = time.perf_counter()
                try:
                    answer = plugin.call(windows, weights[replica], float(alphas[first]), seed)
                    batch.seconds[served] += time.perf_counter() - began
                    if scores is None:
                        batch.graphs[replica, served] = _coded(answer, shape, plugin.label)
                        continue
                    scores[replica, served], lagless = _scores(answer, shape, plugin)
                    for a in served:
                        batch.graphs[replica, a] = top_share(scores[replica, a], alphas[a], lagless)
                except Exception as error:
                    batch.failures.update(dict.fromkeys(served, error))
        batch.graphs[:, list(batch.failures)] = NONE
        return replace(batch, scores=scores, lagless=lagless)

    return run


def _scores(answer: Any, shape: tuple[int, int, int], plugin: Plugin) -> tuple[np.ndarray, bool]:
    try:
        scores, lagless = checked_scores(answer, shape)
        if plugin.declared.lagless not in (None, lagless):
            raise ValueError("scores with lags on one run, and without on another")
    except ValueError as error:
        raise InputError(f"The plug-in {plugin.label!r} returned {error}.") from None
    return scores, lagless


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
        edges = ", ".join(map(repr, EDGES))
        raise fault(f"an {error}. Choose from: {edges}; or declare gives='scores'") from None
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
