"""tigramite's object for a test, and the options that it takes."""

import inspect
import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bagsim.discovery.records import IndependenceRecord
from bagsim.errors import InputError, unknown_name


def tigramite_test(test: IndependenceRecord, options: Mapping[str, Any], seed: int) -> Any:
    made = _class(test)(**{**(test.tigramite_options or {}), **options}, seed=seed)
    made._get_acf = _autocorrelations  # its own, which shuffle tests need, fails from numpy 2.4 on
    return made


def check_options(test: IndependenceRecord, options: Mapping[str, Any]) -> None:
    """Raise InputError unless tigramite's test can be made with these options."""
    known = {
        name: None
        for base in _class(test).__mro__[:-1]
        for name in inspect.signature(base).parameters
        if name not in ("kwargs", "seed")
    }
    for name in options:
        if name not in known:
            raise unknown_name(f"option of the test {test.name},", name, known)
    try:
        tigramite_test(test, options, 0)
    except Exception as error:
        raise refusal(test, options, error) from None


def refusal(test: IndependenceRecord, options: Mapping[str, Any], error: Exception) -> InputError:
    return InputError(f"The test {test.name} fails with test_options {dict(options)}: {error}")


def unreachable(
    test: IndependenceRecord, options: Mapping[str, Any], alphas: Sequence[float]
) -> Iterator[str]:
    """A warning for each α that is below the least p-value of a shuffle test."""
    made = tigramite_test(test, options, 0)
    counted = made.significance == "shuffle_test" and not getattr(made, "null_fit", None)
    for alpha in alphas if counted else ():
        if alpha < 1 / (made.sig_samples + 1):
            yield (
                f"No link can be found at alpha = {alpha:g}: {made.sig_samples} shuffles give no "
                "p-value that small. Raise alpha, or the test's option sig_samples."
            )


def _autocorrelations(series: np.ndarray, max_lag: int) -> np.ndarray:
    pairs = ((series[lag:], series[: len(series) - lag]) for lag in range(max_lag + 1))
    return np.array([np.corrcoef(pair)[0, 1] for pair in pairs])


def _class(test: IndependenceRecord) -> type:
    package = "" if "." in str(test.tigramite) else "tigramite.independence_tests."
    return pkgutil.resolve_name(f"{package}{test.tigramite}")
