"""tigramite itself, on exactly a replica's windows: the reference, and the home of other tests."""

import inspect
import pkgutil
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bagsim.discovery.batch import Assumptions, Engine, Method
from bagsim.discovery.serial import Meter, serial_engine
from bagsim.discovery.windows import Windows
from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.graph import BACKWARD, EDGES, FORWARD, NONE, UNORIENTED, from_strings

TIGRAMITE_TESTS = {
    "parcorr": "parcorr:ParCorr",
    "gpdc": "gpdc:GPDC",
    "gpdc_repeats": "gpdc:GPDC",
    "robust_parcorr": "robust_parcorr:RobustParCorr",
    "parcorr_wls": "parcorr_wls:ParCorrWLS",
    "cmiknn": "cmiknn:CMIknn",
    "cmisymb": "cmisymb:CMIsymb",
    "gsquared": "gsquared:Gsquared",
}
CATEGORICAL_TESTS = ("cmisymb", "gsquared")
LPCMCI_OPTIONS = {"n_preliminary_iterations": 4, "max_p_non_ancestral": 3}

# Links that may exist. To LPCMCI a tail would assert ancestry even where the link is absent.
_OPTIONAL = {FORWARD: "-?>", BACKWARD: "<?-", UNORIENTED: "o?o"}
_OPTIONAL_IN_A_PAG = {FORWARD: "o?>", BACKWARD: "<?o", UNORIENTED: "o?o"}


def tigramite_engine(method: Method, test: str, windows: Windows, stop: np.ndarray) -> Engine:
    meter, options = Meter(method, stop), method.test_options
    if test in CATEGORICAL_TESTS:
        _check_categories(test, windows)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        frame = replica_frame(windows, weights)

        def solve(alpha: float) -> np.ndarray:
            # A fresh test for each α, so that its random numbers do not depend on the other α.
            fresh = tigramite_test(test, options, seed)
            if np.all(weights == 1):  # once for the sample, not again for each replica
                _warn_if_unreachable(fresh, alpha)
            try:
                search = new_search(method, frame, fresh)
                search.cond_ind_test.run_test = _metered(search.cond_ind_test.run_test, meter)
                return run_search(search, method, windows.tau_max, alpha)
            except (TypeError, ValueError) as error:  # most options are first read in a run
                if options:
                    raise _refusal(test, options, error) from error
                raise

        return solve

    return serial_engine(solver, windows, meter)


def replica_frame(windows: Windows, weights: np.ndarray) -> Any:
    from tigramite.data_processing import DataFrame

    # tigramite refuses NaN even where no window reaches.
    frame = DataFrame(np.where(np.isfinite(windows.series), windows.series, 0.0))
    frame.reference_points = np.repeat(windows.times, weights)  # the constructor drops repeats
    return frame


def tigramite_test(test: str, options: Mapping[str, Any], seed: int) -> Any:
    if test == "cmiknn":
        options = {"workers": 1, **options}  # replicas fill the cores already
    made = _test_class(test)(**options, seed=seed)
    made._get_acf = _autocorrelations  # its own, which shuffle tests need, fails from numpy 2.4 on
    return made


def new_search(method: Method, frame: Any, test: Any) -> Any:
    """tigramite's object for the method. It holds a copy of the test, as `cond_ind_test`."""
    search = "lpcmci:LPCMCI" if method.name == "lpcmci" else "pcmci:PCMCI"
    return pkgutil.resolve_name(f"tigramite.{search}")(frame, test)


def run_search(search: Any, method: Method, tau_max: int, alpha: float) -> np.ndarray:
    """The coded graph that tigramite's object finds."""
    options: dict[str, Any] = {"tau_min": 0, "tau_max": tau_max, "pc_alpha": alpha}
    if method.assumptions is not None:
        optional = _OPTIONAL_IN_A_PAG if method.name == "lpcmci" else _OPTIONAL
        options["link_assumptions"] = _link_assumptions(method.assumptions, optional)
    if method.name == "lpcmci":
        result = search.run_lpcmci(**options, **LPCMCI_OPTIONS)
    elif method.name == "pc":
        result = search.run_pcalg(**options)
    else:
        result = search.run_pcmciplus(**options)
    return from_strings(result["graph"])


def check_test_options(test: str, options: Mapping[str, Any]) -> None:
    """Raise InputError unless tigramite's test can be made with these options."""
    known = {
        name: None
        for base in _test_class(test).__mro__[:-1]
        for name in inspect.signature(base).parameters
        if name not in ("kwargs", "seed")
    }
    if "seed" in options:
        raise InputError("test_options cannot hold a seed: each replica's follows from `seed`.")
    for name in options:
        if name not in known:
            raise unknown_name(f"option of the test {test},", name, known)
    try:
        tigramite_test(test, options, 0)
    except Exception as error:
        raise _refusal(test, options, error) from None


def _refusal(test: str, options: Mapping[str, Any], error: Exception) -> InputError:
    return InputError(f"The test {test} fails with test_options {dict(options)}: {error}")


def _check_categories(test: str, windows: Windows) -> None:
    """On measurements each value would be a category of its own, and no link would show."""
    if np.any(windows.series[windows.times] % 1):
        raise InputError(
            f"The test {test} is for categories, coded as whole numbers, and this data has "
            "fractions. Bin the data first, or choose another test."
        )


def _warn_if_unreachable(test: Any, alpha: float) -> None:
    counted = test.significance == "shuffle_test" and not getattr(test, "null_fit", None)
    if counted and alpha < 1 / (test.sig_samples + 1):
        warnings.warn(
            f"No link can be found at alpha = {alpha:g}: {test.sig_samples} shuffles give no "
            "p-value that small. Raise alpha, or the test's option sig_samples.",
            BagsimWarning,
            stacklevel=1,
        )


def _autocorrelations(series: np.ndarray, max_lag: int) -> np.ndarray:
    pairs = ((series[lag:], series[: len(series) - lag]) for lag in range(max_lag + 1))
    return np.array([np.corrcoef(pair)[0, 1] for pair in pairs])


def _test_class(test: str) -> type:
    return pkgutil.resolve_name(f"tigramite.independence_tests.{TIGRAMITE_TESTS[test]}")


def _metered(run_test: Callable[..., Any], meter: Meter) -> Callable[..., Any]:
    def metered(*args: Any, **options: Any) -> Any:
        meter.spend()
        return run_test(*args, **options)

    return metered


def _link_assumptions(known: Assumptions, optional: Mapping[int, str]) -> dict[int, Any]:
    """By effect, the links that may exist, in the order in which they become candidates."""
    links: dict[int, Any] = {j: {} for j in range(len(known.start))}
    for i, j, lag in np.argwhere(known.start != NONE).tolist():
        edge = int(known.start[i, j, lag])
        links[j][i, -lag] = EDGES[edge] if known.required[i, j, lag] else optional[edge]
    return links
