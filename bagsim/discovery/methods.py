"""The base methods and tests by name, and the engine that runs each combination.

Engines are imported when they are needed, because tigramite and scipy are slow to load.
"""

import numpy as np

from bagsim.discovery.batch import Engine, Method
from bagsim.discovery.plugins import installed_plugins, load_plugin, plugin_engine
from bagsim.discovery.reference import TIGRAMITE_TESTS, check_test_options, tigramite_engine
from bagsim.discovery.windows import Windows
from bagsim.errors import InputError, unknown_name
from bagsim.graph import EDGES, PC_EDGES

METHODS = ("pcmciplus", "pc", "lpcmci")
ENGINES = ("auto", "native", "tigramite")
NATIVE_TESTS = ("parcorr", "gpdc", "gpdc_repeats")


def check_method(method: Method) -> None:
    """Raise InputError unless `new_engine` can run this method.

    A plug-in ignores the test and the engine, so it can share an experiment with other methods.
    """
    if method.engine not in ENGINES:
        raise unknown_name("engine", method.engine, ENGINES)
    test = _test(method)
    if test not in TIGRAMITE_TESTS:
        raise unknown_name("test", method.test, TIGRAMITE_TESTS)
    if method.name not in METHODS:
        _check_plugin(method)
    elif _is_native(method):
        _check_native(method)
    else:
        check_test_options(test, method.test_options)


def new_engine(method: Method, windows: Windows, stop: np.ndarray) -> Engine:
    """An engine for one thread. It raises `Stopped` soon after `stop[0]` is set."""
    if method.name not in METHODS:
        return plugin_engine(method, windows, stop)
    if not _is_native(method):
        return tigramite_engine(method, _test(method), windows, stop)
    if is_compiled(method):
        from bagsim.discovery.parcorr.engine import compiled_engine

        return compiled_engine(method, windows, stop)
    from bagsim.discovery.interpreted import interpreted_engine

    return interpreted_engine(method, _test(method), windows, stop)


def edge_count(method: Method) -> int:
    """How many of `graph.EDGES`, from the first, the method's graphs may hold."""
    return PC_EDGES if method.name in ("pcmciplus", "pc") else len(EDGES)


def is_compiled(method: Method) -> bool:
    """Whether whole searches run as machine code, without the GIL."""
    return method.name in ("pcmciplus", "pc") and _test(method) == "parcorr" and _is_native(method)


def is_gpdc(method: Method) -> bool:
    """Whether it fits Gaussian processes, in either engine."""
    return method.name in METHODS and _test(method).startswith("gpdc")


def estimate_seconds(method: Method, windows: Windows) -> float | None:
    """Roughly what one run on all windows takes at a small α, or None if that is not known.

    It is known for the native GPDC, whose cost is cubic. A bootstrap replica takes a third of it.
    """
    if not (is_gpdc(method) and _is_native(method)):
        return None
    from bagsim.discovery.gpdc.cost import run_seconds

    return run_seconds(str(method.name), windows)


def _test(method: Method) -> str:
    """The test's name here. tigramite's spelling, such as RobustParCorr, is understood too."""
    spellings = {test.replace("_", ""): test for test in TIGRAMITE_TESTS}
    return spellings.get(str(method.test).lower().replace("_", ""), str(method.test))


def _is_native(method: Method) -> bool:
    return method.engine == "native" or (method.engine == "auto" and _test(method) in NATIVE_TESTS)


def _check_native(method: Method) -> None:
    if _test(method) not in NATIVE_TESTS:
        raise InputError(
            f"The native engine has no test {method.test!r}, only {', '.join(NATIVE_TESTS)}. "
            "Set engine to 'auto' or 'tigramite'."
        )
    if method.test_options:
        raise InputError(
            f"The native test {method.test!r} takes no test_options. Remove "
            f"{', '.join(method.test_options)}, or set engine to 'tigramite'."
        )


def _check_plugin(method: Method) -> None:
    name = method.name
    if not callable(name) and ":" not in str(name) and name not in installed_plugins():
        unknown = unknown_name("method", name, [*METHODS, *installed_plugins()])
        raise InputError(f"{unknown} A plug-in is named as 'package.module:function'.")
    load_plugin(name)
    if method.assumptions is not None:
        raise InputError(
            "A plug-in cannot be given required or forbidden links. Remove them, or choose "
            f"one of {', '.join(METHODS)}."
        )
