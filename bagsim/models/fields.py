"""A `Model`'s fields in the one form that both its series and its graph are made from."""

from typing import Any

import numpy as np

from bagsim.errors import InputError
from bagsim.graph import reachable
from bagsim.models.dynamics import LINK

_FIELDS = LINK.names or ()


def checked_noise(given: Any) -> np.ndarray:
    noise = _numbers("noise", given)
    if noise.ndim != 1 or not noise.size:
        raise InputError("noise should list one deviation for each variable, such as [1.0, 0.5].")
    return noise


def checked_weibull(given: Any, variables: int) -> np.ndarray:
    flags = _numbers("weibull", given)
    if not flags.ndim or not flags.any():
        flags = np.full(variables, flags.max(initial=0))
    if flags.shape != (variables,) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"weibull should hold True or False for each of {variables} variables.")
    return flags.astype(bool)


def checked_observed(given: Any, variables: int) -> np.ndarray:
    observed = _numbers("observed", given)
    if np.asarray(given).dtype == bool:
        fits, observed = observed.shape == (variables,), np.flatnonzero(observed)
    else:
        fits, observed = observed.ndim == 1, _variables("observed", observed, variables)
    if not (fits and 0 < observed.size == np.unique(observed).size):
        raise InputError(
            "observed should list the variables that are seen, each once, such as [0, 2]; or hold "
            f"True or False for each of {variables} variables."
        )
    return observed


def checked_links(given: Any, variables: int) -> np.ndarray:
    """Records of type `LINK`, without those that have no effect, in an order that can be run."""
    table = _link_table(given)
    links = np.zeros(len(table), LINK)
    for name, column in zip(_FIELDS, table.T, strict=False):
        is_variable = name in ("cause", "effect")
        links[name] = _variables(f"A link's {name}", column, variables) if is_variable else column
    for lag in table[(table[:, 2] < 0) | (table[:, 2] % 1 != 0), 2]:
        raise InputError(
            f"A link has lag {lag:g}. Count whole steps back from 0 up: tigramite's lag -1 is 1."
        )
    return _in_causal_order(_effective(links), variables)


def _link_table(given: Any) -> np.ndarray:
    """The links as rows of four or five numbers."""
    names = getattr(getattr(given, "dtype", None), "names", None)
    if names and set(_FIELDS[:4]) <= set(names):
        given = np.column_stack([given[name] for name in _FIELDS if name in names])
    elif isinstance(given, list | tuple):
        rows = [tuple(row) if np.iterable(row) else () for row in given]
        given = [(*row, False) if len(row) == 4 else row for row in rows]
    table = _numbers("links", given)
    if not len(np.atleast_1d(table)):
        return np.zeros((0, 4))
    if table.ndim != 2 or table.shape[1] not in (4, 5):
        raise InputError(
            "links should list (cause, effect, lag, coefficient), each with an optional fifth "
            "entry that is True for a nonlinear link."
        )
    return table


def _effective(links: np.ndarray) -> np.ndarray:
    """Without coefficients of 0, and without repeats of a link that cancel out."""
    rows = links.tolist()
    totals: dict[tuple[Any, ...], float] = {}
    for *place, coefficient, nonlinear in rows:
        totals[*place, nonlinear] = totals.get((*place, nonlinear), 0) + coefficient
    return links[[i for i, row in enumerate(rows) if row[3] and totals[*row[:3], row[4]]]]


def _in_causal_order(links: np.ndarray, variables: int) -> np.ndarray:
    """A variable must be complete before a lag-0 link reads it. A sound order is left as it is."""
    instant, complete_at = np.flatnonzero(links["lag"] == 0), np.full(variables, -1)
    np.maximum.at(complete_at, links["effect"], np.arange(len(links)))
    if (complete_at[links["cause"][instant]] < instant).all():
        return links
    arrows = np.zeros((variables, variables), bool)
    arrows[links["cause"][instant], links["effect"][instant]] = True
    ancestors = reachable(arrows)
    if looped := np.flatnonzero(ancestors.diagonal()).tolist():
        raise InputError(
            f"The lag-0 links form a cycle through the variables {looped}. Give one of its links "
            "a lag of 1 or more, or remove it."
        )
    return links[np.argsort(ancestors.sum(axis=0)[links["effect"]], kind="stable")]


def _numbers(field: str, given: Any) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{field} should hold numbers, in rows of one length.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{field} should hold finite numbers.")
    return numbers


def _variables(what: str, numbers: np.ndarray, variables: int) -> np.ndarray:
    """Positions among the variables. As in numpy, -1 is the last."""
    for number in numbers[(numbers % 1 != 0) | (numbers < -variables) | (numbers >= variables)]:
        raise InputError(
            f"{what} names variable {number:g}, but noise gives {variables} variables, from 0 to "
            f"{variables - 1}."
        )
    return numbers.astype(np.int64) % variables
