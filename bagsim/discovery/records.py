"""What a base method and an independence test declare, so that no other code asks for a name.

The command line's help reads the tables, so records import nothing heavy: see `plugins.late`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from bagsim.edges import EDGES, PC_EDGES
from bagsim.options import Option

if TYPE_CHECKING:
    import numpy as np

    from bagsim.data.windows import Windows
    from bagsim.discovery.answers import Answer, RunMonitor
    from bagsim.discovery.engine import Engine, Method
    from bagsim.discovery.terms import Terms

GraphShape = tuple[int, int, int]  # of a graph: (cause, effect, lag)
# The forms of a test, each an attribute of its record.
Form = Literal[
    "correlation", "terms", "value_terms", "compiled", "single", "in_python", "tigramite"
]


@dataclass(frozen=True)
class IndependenceRecord:
    """A test, in each of the forms in which it can serve a search. It needs at least one."""

    name: str
    label: str  # in figures

    # Partial correlation: a method may work on the Gram matrix itself.
    linear: bool = False
    # Its native forms get each replica's normal scores in place of the values.
    ranked: bool = False
    # The columns that stand for each variable, for a method that fits regressions itself.
    terms: Callable[[Windows], Terms] | None = None
    # (windows, the largest pool, stop) -> a `CompiledTest`, for searches that run as machine code.
    compiled: Callable[[Windows, int, np.ndarray], Any] | None = None
    # (windows, stop) -> a `SingleTest`, for compiled searches that need the p-values.
    single: Callable[[Windows, np.ndarray], Any] | None = None
    # (method, windows, monitor, a replica's weights, its seed) -> the answer to one question.
    in_python: Callable[[Method, Windows, RunMonitor, np.ndarray, int], Answer] | None = None
    # Its class, as "module:Class" within tigramite.independence_tests, or with a whole path.
    tigramite: str | None = None
    tigramite_options: Mapping[str, Any] | None = None  # where ours are not tigramite's defaults
    tigramite_windows: Callable[[Windows], Windows] = lambda windows: windows  # as it needs them
    options_in_tigramite: bool = False  # whether any test_options hand the test to tigramite

    is_plugin: bool = False  # whether it runs the user's code
    categorical: bool = False  # whether it is for categories, coded as whole numbers
    # Whether it takes categories beside numbers. Its native forms then get `Method.discrete` last.
    mixed: bool = False
    # Raises InputError unless the native forms take these test_options. Without it they take none.
    check_options: Callable[[Mapping[str, Any]], None] | None = None
    # (windows, the variables' names) -> warnings. Raises InputError if the data cannot be tested.
    check_data: Callable[[Windows, Sequence[str]], Iterable[str]] = lambda windows, names: ()
    fewest_windows: int = 0  # distinct ones, in a replica
    seconds: Callable[[Windows], float] | None = None  # of one native test, where that is long
    cost_advice: str = ""  # why it is slow or large, and what to do about that
    memory: Callable[[GraphShape, int], int] = lambda shape, windows: (
        0
    )  # bytes, beyond the search's
    revision: int = 0  # raised when its answers change, so that no store mixes two

    @property
    def correlation(self) -> bool:
        """Whether it is a partial correlation, of the values or of their normal scores."""
        return self.linear or self.ranked

    @property
    def value_terms(self) -> bool:
        """Whether it has terms of the values themselves, of which a method may make a model."""
        return bool(self.terms) and not self.ranked


@dataclass(frozen=True)
class EngineRecord:
    """One way to run a method."""

    needs: Form | None
    # (method, test, windows, stop) -> an engine. It raises `Stopped` soon after stop[0] is set.
    build: Callable[[Method, IndependenceRecord, Windows, np.ndarray], Engine]
    releases_gil: bool = False  # whole searches run as machine code
    fits: Callable[[GraphShape], bool] = lambda shape: True
    # The method's options that it follows, if not all. Setting another passes this engine over.
    options: frozenset[str] | None = None

    @property
    def kind(self) -> str:
        """The value of the option `engine` that asks for it."""
        return "tigramite" if self.needs == "tigramite" else "native"


@dataclass(frozen=True)
class MethodRecord:
    name: str
    label: str  # in figures
    engines: tuple[EngineRecord, ...]  # the first that suits the test and the options is used

    # Its `method_options`, each with a type and a default. A plug-in's are in its signature.
    options: Mapping[str, Option] = field(default_factory=dict)
    hidden_causes: bool = False  # then it returns a PAG
    knowledge: bool = True  # whether it takes required and forbidden links
    is_plugin: bool = False  # whether it runs the user's code
    outranks_plugins: bool = False  # or else an installed plug-in of the same name is used
    # (method, shape, the distinct windows of a replica). Raises InputError if they do not suit it.
    check_size: Callable[[Method, GraphShape, int], None] = lambda method, shape, windows: None
    # (method, test). Raises InputError if the method's options do not go with that test.
    check_test: Callable[[Method, IndependenceRecord], None] = lambda method, test: None
    # Above 0 for a method whose replicas are draws from a posterior: that many in a row come from
    # one Markov chain. It needs no α, resampling or twins, and with a linear test it takes gaps.
    chain_length: int = 0
    # The share of true effects that its 90% intervals hold, by benchmarks/effects.py.
    effect_coverage: float | None = None
    tests_a_link: float = 3  # in one run, as is typical of the paper's models at α = 0.01
    memory: Callable[[GraphShape, int], int] = lambda shape, windows: (
        0
    )  # bytes, beyond a Gram matrix

    @property
    def edges(self) -> int:
        """How many of `EDGES`, from the first, its graphs may hold."""
        return len(EDGES) if self.hidden_causes else PC_EDGES

    def option_values(self, method: Method) -> dict[str, Any]:
        """Return the value of each of its options: the user's, or else the default."""
        given = method.method_options
        return {name: given.get(name, option.default) for name, option in self.options.items()}

    def changed_options(self, method: Method) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        given = method.method_options.items()
        return {k: v for k, v in given if k in self.options and v != self.options[k].default}

    @property
    def takes_a_test(self) -> bool:
        return any(engine.needs for engine in self.engines)
