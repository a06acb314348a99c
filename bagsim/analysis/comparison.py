"""Test which links have another direct effect in a second result than in a first.

It compares `coefficient`, which every replica gives a link, and not `direct_effect`, which is zero
where a replica lacks it. Otherwise a weak link that one sample finds and the other narrowly misses
would count as a change.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr, stdtrit

from bagsim.analysis.effects import FEWEST_REPLICAS, POINTS
from bagsim.analysis.result import Result
from bagsim.data.messages import listed
from bagsim.errors import InputError
from bagsim.graph import POINTS_FORWARD, from_strings

# Settings that change what a coefficient means, or how it is estimated.
_ALIKE = ("method", "test", "tau_max", "resample", "difference", "detrend", "deseason")


def compare_results(first: Result, second: Result) -> dict[str, np.ndarray]:
    """Return the columns of a table with a row for each link of either graph, lowest p first."""
    for which, result in (("first", first), ("second", second)):
        _check(which, result)
    if odd := sorted(set(first.names) ^ set(second.names)):
        raise InputError(
            f"Only one of the results has {listed(odd)}. A direct effect is given all other "
            "variables, so analyse the same ones in both."
        )
    lags = min(result["graph"].shape[-1] for result in (first, second))

    def both(key: str) -> np.ndarray:
        order = [second.names.index(name) for name in first.names]
        return np.stack([first[key][..., :lags], second[key][order][:, order, :lags]])

    at = np.nonzero(POINTS_FORWARD[from_strings(both("graph"))].any(axis=0))
    values, errors = (
        np.stack([one[at] for one in both(key)]) for key in ("coefficient", "coefficient_se")
    )
    difference, error = values[1] - values[0], np.hypot(*errors)
    # The errors are themselves estimates, from that many replicas.
    freedom = min(int(one.attrs.get("replicas", FEWEST_REPLICAS)) for one in (first, second)) - 1
    with np.errstate(all="ignore"):
        p = np.where(difference == 0, 1, 2 * stdtr(freedom, -np.abs(difference) / error))
    half, names = stdtrit(freedom, POINTS[-1]) * error, np.array(first.names, object)
    columns = {"cause": names[at[0]], "effect": names[at[1]], "lag": at[2]}
    columns |= {"difference": difference, "difference_low": difference - half}
    columns |= {"difference_high": difference + half, "p_value": p}
    columns |= {"first": values[0], "second": values[1]}
    columns = {key: column[np.argsort(p, kind="stable")] for key, column in columns.items()}
    holm = np.maximum.accumulate(columns["p_value"] * np.arange(len(p), 0, -1))
    return columns | {"p_corrected": np.minimum(holm, 1)}


def _check(which: str, result: Result) -> None:
    if result.choices or result.alphas:
        dim = next(iter(result.choices[0][0])) if result.choices else "alpha"
        raise InputError(f"The {which} result has several values of {dim}. Select one.")
    if not {"coefficient", "coefficient_se"} <= result.arrays.keys():
        raise InputError(
            f"The {which} result has no effects. Run discover with --effects 0 (effects=0) or more."
        )
    if np.isnan(result["coefficient_se"]).all() and np.isfinite(result["coefficient"]).any():
        raise InputError(
            f"The {which} result has fewer than {FEWEST_REPLICAS} replicas, so its effects have no "
            "standard errors. Set replicas to 100."
        )


def unlike_settings(first: Result, second: Result) -> Iterator[str]:
    """Warn if the two analyses differ in a way that can look like a change in the data."""
    values = {key: [one.attrs.get(key, "not set") for one in (first, second)] for key in _ALIKE}
    if unlike := [f"{key} ({a} and {b})" for key, (a, b) in values.items() if a != b]:
        yield (
            f"The two results differ in {', '.join(unlike)}, which can look like a change in the "
            "data. Only the lags that both have are compared."
        )
