"""`base_method`: how a user's function says what it takes and what it gives."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Literal, NamedTuple

from bagsim.errors import InputError, unknown_name

TAKES, GIVES = ("windows", "series"), ("graph", "scores")
ATTRIBUTE = "bagsim_declaration"  # of a function that `base_method` returned


class Declaration(NamedTuple):
    """What a base method takes and gives. The defaults hold for all built-in ones."""

    takes: str = "windows"
    gives: str = "graph"
    lagless: bool | None = None  # whether its scores lack the dim `lag`; only a run can tell

    @property
    def takes_series(self) -> bool:
        return self.takes == "series"

    @property
    def gives_scores(self) -> bool:
        return self.gives == "scores"


def base_method(
    function: Callable[..., Any] | None = None,
    /,
    *,
    takes: Literal["windows", "series"] = "windows",
    gives: Literal["graph", "scores"] = "graph",
) -> Callable[..., Any]:
    """Declare a function as a base method, for `method=` in `discover` and in experiments.

    The function gets the data as its first argument. It is passed `tau_max`, `alpha` and `seed` if
    it has parameters of those names, and `method_options` as keywords. docs/plugins.md has more.

    Parameters
    ----------
    takes
        "windows": an array with dims (window, lag, variable), whose rows are in no order.
        "series": an array with dims (time, variable). A replica is one unbroken stretch of it.
    gives
        "graph": tigramite's strings, with dims (cause, effect, lag).
        "scores": floats with those dims, or with (cause, effect) if the method knows no lags.
        Higher means likelier. At α the graph holds the top share α of the possible links.

    Examples
    --------
    >>> import bagsim, numpy as np
    >>> @bagsim.base_method(takes="series", gives="scores")
    ... def lagged_correlation(series):
    ...     n = series.shape[1]
    ...     return abs(np.corrcoef(series[:-1].T, series[1:].T)[:n, n:])
    >>> series = bagsim.random_model(variables=3, seed=0).simulate(500)
    >>> bagsim.discover(series, tau_max=1, alpha=0.3, method=lagged_correlation).score.dims
    ('cause', 'effect')
    """
    for key, value, known in (("takes", takes, TAKES), ("gives", gives, GIVES)):
        if value not in known:
            raise unknown_name(f"value of {key}:", value, known)
    if function is None:
        return partial(base_method, takes=takes, gives=gives)
    if not callable(function):
        raise InputError(f"base_method takes keywords, such as takes='series', not {function!r}.")

    @wraps(function)
    def declared(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    setattr(declared, ATTRIBUTE, Declaration(takes, gives))
    return declared
