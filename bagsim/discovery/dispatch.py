"""From the names in a `Method` to the records of the tables, and to the engine that runs them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery import DEFAULT_TEST
from bagsim.discovery.declaration import Declaration
from bagsim.discovery.engine import Engine, Method
from bagsim.discovery.independence import TESTS, tigramite_tests
from bagsim.discovery.independence import plugin as users_test
from bagsim.discovery.independence.ranks import on_normal_scores
from bagsim.discovery.methods import METHODS
from bagsim.discovery.methods import plugin as users_method
from bagsim.discovery.records import EngineRecord, GraphShape, IndependenceRecord, MethodRecord
from bagsim.edges import EDGES
from bagsim.errors import BudgetError, InputError, unknown_name, unknown_option
from bagsim.plugins import Function, is_users

ENGINES = ("auto", "native", "tigramite")
PROBE_SECONDS = 0.05  # enough to outweigh the setting up of a run
_SMALL = (2, 2, 1)  # a shape that every engine takes


class Choice(NamedTuple):
    """What runs a method on graphs of one shape."""

    method: MethodRecord
    test: IndependenceRecord
    engine: EngineRecord

    @property
    def runs_users_code(self) -> bool:
        return self.method.is_plugin or self.test.is_plugin


def choose(method: Method, shape: GraphShape = _SMALL) -> Choice:
    """The records of the method and its test, and the first engine that suits them.

    Raises InputError on an unknown name, or on names that do not go together.
    """
    if method.engine not in ENGINES:
        raise unknown_name("engine", method.engine, ENGINES)
    test, record = independence_record(method), method_record(method)
    engines = [e for e in record.engines if _serves(e, test, method.engine) and e.fits(shape)]
    if not engines:
        raise _mismatch(record, test, method.engine)
    if method.test_options and test.options_in_tigramite:
        engines = [engine for engine in engines if engine.kind == "tigramite"] or engines
    if method.method_options and not record.is_plugin:
        _check_method_options(method, record)
    changed = record.changed_options(method).keys()
    for engine in engines:
        if engine.options is None or changed <= engine.options:
            return Choice(record, test, engine)
    lacking = ", ".join(sorted(changed - (engines[-1].options or set())))
    remedy = "set engine to 'auto'" if test.tigramite else "choose a test that tigramite has"
    raise InputError(
        f"Only tigramite runs the method {record.name!r} with {lacking}. Remove that from "
        f"method_options, or {remedy}."
    )


def method_record(method: Method) -> MethodRecord:
    """The record of a built-in method or a plug-in. Raises InputError on an unknown name."""
    name = method.name
    if is_users(name):
        return users_method.plugin_record(name)
    record = METHODS.get(str(name))
    if record and record.outranks_plugins:
        return record
    installed = users_method.installed_plugins()
    if name in installed:
        return users_method.plugin_record(str(name))
    if not record:
        unknown = unknown_name("method", name, [*METHODS, *installed])
        raise InputError(f"{unknown} A plug-in is named as 'package.module:function'.")
    return record


def chain_length(method: Method) -> int:
    """That of the method's record, found without loading any plug-in."""
    record = METHODS.get(method.name) if isinstance(method.name, str) else None
    if not record or not record.chain_length or record.name in users_method.installed_plugins():
        return 0
    return record.chain_length


def declaration_of(name: str | Function) -> Declaration:
    """What the method of this name takes and gives. A plug-in is imported."""
    if not method_record(Method(name)).is_plugin:
        return Declaration()
    return users_method.declaration(name) or Declaration()


def independence_record(method: Method) -> IndependenceRecord:
    """The record of the method's test. tigramite's spelling, as RobustParCorr, works too."""
    if is_users(method.test):
        return users_test.plugin_record(method.test)
    for name, record in TESTS.items():
        spellings = name.replace("_", ""), (record.tigramite or name).rpartition(":")[2].lower()
        if str(method.test).lower().replace("_", "") in spellings:
            return record
    unknown = unknown_name("test", method.test, TESTS)
    raise InputError(f"{unknown} Your own is named as 'package.module:function'.")


def takes_categories(method: Method) -> bool:
    """Whether the method takes some or all of the variables for categories."""
    record, test, _ = choose(method)
    return record.takes_a_test and (test.categorical or (test.mixed and bool(method.discrete)))


def check_method(method: Method) -> None:
    """Raise InputError unless `new_engine` can run this method. Plug-ins are imported."""
    record, test, engine = choose(method)
    if record.is_plugin:
        users_method.load_plugin(method)
    if record.takes_a_test:
        _check_test_options(method, record, test, engine)
        record.check_test(method, test)
    if method.assumptions is not None and not record.knowledge:
        others = ", ".join(name for name, other in METHODS.items() if other.knowledge)
        raise InputError(
            f"The method {record.name!r} cannot be given required or forbidden links. Remove "
            f"them, or choose one of {others}."
        )


def check_size(method: Method, shape: GraphShape, distinct: int) -> None:
    """Raise InputError if the method cannot work with that many distinct windows a replica."""
    record, test, _ = choose(method, shape)
    record.check_size(method, shape, distinct)
    if record.takes_a_test and distinct < test.fewest_windows:
        raise InputError(
            f"The test {test.name!r} needs {test.fewest_windows} distinct windows, and a run has "
            f"only about {distinct}. Use a longer series, or the test {DEFAULT_TEST!r}."
        )


def alpha_warnings(method: Method, alphas: Sequence[float]) -> Iterator[str]:
    """A warning for each α at which the test can find no link."""
    record, test, engine = choose(method)
    if record.is_plugin and len(alphas) > 1 and users_method.load_plugin(method).ignores_alpha:
        yield f"The plug-in {record.name!r} has no parameter alpha, so all α give the same graph."
    if engine.needs == "tigramite":
        yield from tigramite_tests.unreachable_alphas(test, method.test_options, alphas)


def data_warnings(method: Method, windows: Windows, names: Sequence[str]) -> list[str]:
    """How the data may not suit the test. Raises InputError where they cannot."""
    record, test, _ = choose(method)
    if record.is_plugin:
        users_method.load_plugin(method).check_data(windows)
    if record.takes_a_test and test.mixed:
        return list(tigramite_tests.check_mixed(windows, names, method.discrete))
    return list(test.check_data(windows, names)) if record.takes_a_test else []


def new_engine(method: Method, windows: Windows, stop: np.ndarray) -> Engine:
    """An engine for one thread. It raises `Stopped` soon after `stop[0]` is set."""
    record, test, engine = choose(method, windows.graph_shape)
    if test.mixed:
        test = _with_discrete(test, method.discrete)
    if test.ranked and engine.needs not in (None, "tigramite"):
        # Only the PC searches, which need the test compiled, shift conditions beyond tau_max.
        lags = (2 if engine.needs == "compiled" else 1) * windows.tau_max + 1
        is_shared = any(other.kind == "tigramite" for other in record.engines)
        return on_normal_scores(
            lambda own: engine.build(method, test, own, stop), windows, lags, is_shared
        )
    return engine.build(method, test, windows, stop)


def stored_edge_count(method: Method) -> int:
    """How many kinds of edge a store counts votes for.

    It follows from the name alone, so that a store opens whichever plug-ins are installed.
    """
    record = METHODS.get(str(method.name))
    return record.edges if record and record.outranks_plugins else len(EDGES)


def estimate_seconds(method: Method, windows: Windows) -> float | None:
    """Roughly what one run on all windows takes at a small α, or None if that is not known."""
    record, test, engine = choose(method, windows.graph_shape)
    if not (test.seconds and engine.needs == "in_python"):
        return None
    return record.tests_a_link * math.prod(windows.graph_shape) * test.seconds(windows)


def probe_seconds(method: Method, windows: Windows, alpha: float) -> float:
    """Roughly what one run on all windows takes, from the time of its first few tests.

    It is for a built-in method that runs as Python, and has no `estimate_seconds`.
    """
    weights, seeds = np.ones((1, len(windows)), np.int32), np.zeros(1, np.uint64)
    usual = method_record(method).tests_a_link * math.prod(windows.graph_shape)
    tests = 1  # the first probe only loads the code
    while True:
        engine = new_engine(replace(method, max_tests=tests), windows, np.zeros(1, bool))
        batch = engine(weights, [alpha], seeds)
        if not isinstance(batch.failures.get(0), BudgetError):
            return float(batch.seconds[0])
        if tests > 1 and batch.seconds[0] > PROBE_SECONDS:
            return float(batch.seconds[0]) * max(usual / tests, 1)
        tests *= 4


def _with_discrete(test: IndependenceRecord, discrete: tuple[int, ...]) -> IndependenceRecord:
    def told(form: Any) -> Any:
        return lambda *arguments: form(*arguments, discrete)

    return replace(test, compiled=told(test.compiled), single=told(test.single))


def _serves(engine: EngineRecord, test: IndependenceRecord, wanted: str) -> bool:
    if engine.needs is None:
        return True
    return wanted in ("auto", engine.kind) and bool(getattr(test, engine.needs))


def _mismatch(record: MethodRecord, test: IndependenceRecord, wanted: str) -> InputError:
    def tests(kind: str) -> str:
        return ", ".join(
            name
            for name, other in TESTS.items()
            if any(_serves(engine, other, kind) for engine in record.engines)
        )

    if not any(_serves(engine, test, "auto") for engine in record.engines):
        return InputError(
            f"The method {record.name!r} cannot use the test {test.name!r}. Choose another "
            f"method, or one of its tests: {tests('auto')}."
        )
    if not tests(wanted):
        return InputError(
            f"The {wanted} engine has no method {record.name!r}. Set engine to 'auto'."
        )
    return InputError(
        f"The {wanted} engine has no test {test.name!r}, only {tests(wanted)}. "
        "Set engine to 'auto'."
    )


def _check_method_options(method: Method, record: MethodRecord) -> None:
    from bagsim.schema import checked_options

    for name in method.method_options.keys() - record.options.keys():
        raise unknown_option(record.name, name, record.options)
    checked_options(record.options, method.method_options, "method_options.")


def _check_test_options(
    method: Method, record: MethodRecord, test: IndependenceRecord, engine: EngineRecord
) -> None:
    options = method.test_options
    if engine.needs != "tigramite" and not test.check_options:
        if options:
            in_tigramite = any(_serves(other, test, "tigramite") for other in record.engines)
            raise InputError(
                f"The native test {method.test!r} takes no test_options. Remove "
                + ", ".join(options)
                + (", or set engine to 'tigramite'." if in_tigramite else ".")
            )
    elif "seed" in options:
        raise InputError("test_options cannot hold a seed: each replica's follows from `seed`.")
    elif engine.needs == "tigramite":
        tigramite_tests.check_options(test, options)
    elif test.check_options:
        test.check_options(options)
