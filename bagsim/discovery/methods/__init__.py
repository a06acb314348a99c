"""The table of base methods. docs/architecture.md has the recipe for adding one.

`discover --help` reads this file, so each method's code is imported only when it first runs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bagsim.discovery.methods import options
from bagsim.discovery.records import (
    EngineRecord,
    Form,
    GraphShape,
    IndependenceRecord,
    MethodRecord,
)
from bagsim.errors import InputError
from bagsim.options import Option
from bagsim.plugins import late

if TYPE_CHECKING:
    from bagsim.discovery.engine import Method

# Of LPCMCI. Its sets of nodes are integers, and wider ones would take too long to compile.
MOST_COMPILED_NODES = 2047


def _native(module: str, *followed: str, **keywords: Any) -> tuple[EngineRecord, EngineRecord]:
    """The two engines of a search that is written once, to be compiled or to run as Python."""
    compiled, in_python = (late(f"{module}:{f}", **keywords) for f in ("compiled", "in_python"))
    return (
        EngineRecord("compiled", compiled, releases_gil=True, options=frozenset(followed)),
        EngineRecord("in_python", in_python, options=frozenset(followed)),
    )


def _tigramite(call: str, declared: dict[str, Option], **keywords: Any) -> EngineRecord:
    """The engine that hands a replica and all options to tigramite's "module:Class.method"."""
    defaults = {name: option.default for name, option in declared.items()}
    build = late("discovery.tigramite_engine:engine", call=call, defaults=defaults, **keywords)
    return EngineRecord("tigramite", build)


def _compiled_lpcmci(needs: Form) -> EngineRecord:
    return EngineRecord(
        needs,
        late("discovery.methods.lpcmci.engines:compiled"),
        releases_gil=True,
        fits=lambda shape: shape[0] * shape[2] <= MOST_COMPILED_NODES,
        options=frozenset(),
    )


def _check_var(method: Method, shape: GraphShape, distinct: int) -> None:
    variables, _, lags = shape
    columns, known = variables * (lags - 1), method.assumptions
    if lags == 1:
        raise InputError("The method 'var' finds only lagged links. Raise tau_max to at least 1.")
    if known is not None:
        if known.required[..., 0].any():
            raise InputError(
                "The method 'var' finds no lag-0 links, so none can be required. Drop that link, "
                "or choose another method."
            )
        columns = int((known.start[..., 1:] != 0).sum(axis=(0, 2)).max())
    if distinct <= columns + 2:
        raise InputError(
            f"The method 'var' regresses on {columns} columns at once, and a run has only about "
            f"{distinct} distinct windows. Lower tau_max, use fewer variables or a longer series, "
            "or choose a method that selects its columns, such as 'boss'."
        )


def _check_boss(method: Method, shape: GraphShape, distinct: int) -> None:
    """Among many columns some fit a few windows by chance, and the search then goes on adding."""
    columns = shape[0] * shape[2]
    if distinct < (fewest := 3 * columns.bit_length()):
        raise InputError(
            f"The method 'boss' chooses among {columns} columns, and a run has only about "
            f"{distinct} distinct windows, where it needs {fewest}. Lower tau_max, or use fewer "
            "variables or a longer series."
        )


def _check_bayes(method: Method, test: IndependenceRecord) -> None:
    if method.method_options.get("noise") and not test.linear:
        raise InputError(
            f"The method 'bayes' cannot allow for measurement noise with the test {test.name!r}: "
            "it can draw the true values only under linear links. Remove the option 'noise', or "
            "use the test 'parcorr'."
        )


PCMCIPLUS = MethodRecord(
    name="pcmciplus",
    label="PCMCI+",
    effect_coverage=0.71,
    engines=(
        *_native("discovery.methods.pcmciplus", lagged_neighbours=False),
        _tigramite("pcmci:PCMCI.run_pcmciplus", options.PCMCIPLUS),
    ),
    options=options.PCMCIPLUS,
    outranks_plugins=True,
    memory=lambda shape, windows: 512 * shape[0] ** 2,  # a matrix for each member of a subset
)
PC = MethodRecord(
    name="pc",
    label="PC",
    effect_coverage=0.33,
    engines=(
        *_native("discovery.methods.pcmciplus", lagged_neighbours=True),
        _tigramite("pcmci:PCMCI.run_pcalg", options.PC),
    ),
    options=options.PC,
    outranks_plugins=True,
    tests_a_link=10,
    memory=lambda shape, windows: 512 * (shape[0] * shape[2]) ** 2,
)
LPCMCI = MethodRecord(
    name="lpcmci",
    label="LPCMCI",
    engines=(
        _compiled_lpcmci("correlation"),
        _compiled_lpcmci("single"),
        EngineRecord(
            "in_python", late("discovery.methods.lpcmci.engines:in_python"), options=frozenset()
        ),
        _tigramite("lpcmci:LPCMCI.run_lpcmci", options.LPCMCI, pag=True),
    ),
    options=options.LPCMCI,
    hidden_causes=True,
    outranks_plugins=True,
    tests_a_link=30,
    # Ten sets for each pair, of up to two bits a node.
    memory=lambda shape, windows: 3 * shape[0] * (shape[0] * shape[2]) ** 2,
)
PCMCI = MethodRecord(
    name="pcmci",
    label="PCMCI",
    effect_coverage=0.9,
    engines=(
        *_native("discovery.methods.pcmci", "pc_alpha"),
        _tigramite("pcmci:PCMCI.run_pcmci", options.PCMCI, level="alpha_level"),
    ),
    options=options.PCMCI,
    tests_a_link=5,
)
VAR = MethodRecord(
    name="var",
    label="VAR",
    effect_coverage=0.75,
    engines=(EngineRecord("correlation", late("discovery.methods.var:engine"), releases_gil=True),),
    check_size=_check_var,
    tests_a_link=1,
)
BOSS = MethodRecord(
    name="boss",
    label="BOSS",
    effect_coverage=0.94,
    engines=(
        EngineRecord("terms", late("discovery.methods.boss.search:engine"), releases_gil=True),
    ),
    options=options.BOSS,
    check_size=_check_boss,
    memory=lambda shape, windows: 64 * shape[0] ** 2 * shape[2],  # the parents that it remembers
)
BAYES = MethodRecord(
    name="bayes",
    label="Bayes",
    effect_coverage=0.84,
    engines=(
        EngineRecord(
            "value_terms", late("discovery.methods.bayes.posterior:engine"), releases_gil=True
        ),
    ),
    options=options.BAYES,
    check_test=_check_bayes,
    chain_length=25,
    # Two regressions, and a dozen copies of the series.
    memory=lambda shape, windows: 48 * (shape[0] * shape[2]) ** 2 + 96 * shape[0] * windows,
)

METHODS = {record.name: record for record in (PCMCIPLUS, PC, LPCMCI, PCMCI, VAR, BOSS, BAYES)}
