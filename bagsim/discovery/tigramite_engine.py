"""The engine that runs tigramite on a replica: the reference, and for tests that bagsim lacks."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import RunMonitor
from bagsim.discovery.engine import Engine, Method
from bagsim.discovery.independence.tigramite_tests import options_error, tigramite_test
from bagsim.discovery.knowledge import Assumptions
from bagsim.discovery.loops import serial_engine
from bagsim.discovery.records import IndependenceRecord
from bagsim.edges import BACKWARD, EDGES, FORWARD, NONE, UNORIENTED
from bagsim.graph import from_strings

# Links that may exist. In a PAG a tail would assert ancestry even where the link is absent.
_OPTIONAL = {FORWARD: "-?>", BACKWARD: "<?-", UNORIENTED: "o?o"}
_OPTIONAL_IN_A_PAG = {FORWARD: "o?>", BACKWARD: "<?o", UNORIENTED: "o?o"}


def engine(
    method: Method,
    test: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    *,
    call: str,
    defaults: Mapping[str, Any],
    level: str = "pc_alpha",
    pag: bool = False,
) -> Engine:
    """`call` is "module:Class.method" within tigramite, and `level` is its keyword for α.

    `defaults` are those of the method's options. None leaves an option to tigramite.
    """
    monitor, (owner, _, run) = RunMonitor(method, stop), call.partition(".")
    keywords, options = search_keywords(method, windows, pag), {**defaults, **method.method_options}
    keywords |= {name: value for name, value in options.items() if value is not None}
    windows = test.tigramite_windows(windows)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        frame = replica_frame(windows, weights, method.discrete if test.mixed else None)

        def solve(alpha: float) -> np.ndarray:
            # A fresh test for each α, so that its random numbers do not depend on the other α.
            fresh = tigramite_test(test, method.test_options, seed)
            try:
                search = pkgutil.resolve_name(f"tigramite.{owner}")(frame, fresh)
                search.cond_ind_test.run_test = _counted(search.cond_ind_test.run_test, monitor)
                return from_strings(getattr(search, run)(**keywords, **{level: alpha})["graph"])
            except (TypeError, ValueError) as error:  # most options are first read in a run
                if method.test_options:
                    raise options_error(test, method.test_options, error) from error
                raise

        return solve

    return serial_engine(solver, windows, monitor)


def replica_frame(
    windows: Windows, weights: np.ndarray, discrete: Sequence[int] | None = None
) -> Any:
    from tigramite.data_processing import DataFrame

    types = None
    if discrete is not None:
        types = np.zeros(windows.series.shape, int)
        types[:, list(discrete)] = 1
    # tigramite refuses NaN even where no window reaches.
    frame = DataFrame(np.where(np.isfinite(windows.series), windows.series, 0.0), data_type=types)
    frame.reference_points = np.repeat(windows.times, weights)  # the constructor drops repeats
    return frame


def search_keywords(method: Method, windows: Windows, pag: bool) -> dict[str, Any]:
    """The lags and the background knowledge, as all of tigramite's searches take them."""
    keywords: dict[str, Any] = {"tau_min": 0, "tau_max": windows.tau_max}
    if method.assumptions is not None:
        optional = _OPTIONAL_IN_A_PAG if pag else _OPTIONAL
        keywords["link_assumptions"] = _link_assumptions(method.assumptions, optional)
    return keywords


def _counted(run_test: Callable[..., Any], monitor: RunMonitor) -> Callable[..., Any]:
    def counted(*args: Any, **options: Any) -> Any:
        monitor.spend()
        return run_test(*args, **options)

    return counted


def _link_assumptions(known: Assumptions, optional: Mapping[int, str]) -> dict[int, Any]:
    """By effect, the links that may exist, in the order in which they become candidates."""
    links: dict[int, Any] = {j: {} for j in range(len(known.start))}
    for i, j, lag in np.argwhere(known.start != NONE).tolist():
        edge = int(known.start[i, j, lag])
        links[j][i, -lag] = EDGES[edge] if known.required[i, j, lag] else optional[edge]
    return links
