"""`discover` and `to_tigramite`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field, field_validator

from bagsim.bagging.aggregation import check_rule, cycles
from bagsim.bagging.draws import Resampling
from bagsim.bagging.parallel import Job, bag, usable_cpus
from bagsim.bagging.result import result_dataset
from bagsim.discovery.batch import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.memory import fitting_workers
from bagsim.discovery.methods import check_method
from bagsim.discovery.windows import Windows
from bagsim.errors import BagsimWarning, InputError
from bagsim.graph import FORWARD, NONE
from bagsim.readers import Prepared, prepare
from bagsim.schema import Alpha, Schema, distinct


class _Options(Schema):
    tau_max: int = Field(ge=0)
    alpha: tuple[Alpha, ...] = Field(min_length=1)
    replicas: int = Field(ge=0, le=10**9)
    seed: int = Field(ge=0)
    workers: Annotated[int, Field(ge=1)] | None
    max_tests: Annotated[int, Field(ge=1, le=10**18)] | None

    @field_validator("alpha", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> tuple[Any, ...]:
        return distinct("alpha", value)


def discover(
    data: Any,
    *,
    tau_max: int,
    alpha: float | Sequence[float] = 0.01,
    replicas: int = 100,
    method: str | Callable[..., Any] = "pcmciplus",
    test: str = "parcorr",
    aggregation: str = "majority",
    seed: int = 0,
    engine: str = "auto",
    workers: int | None = None,
    forbid: Sequence[Any] = (),
    require: Sequence[Any] = (),
    resampling: str = "bootstrap",
    block_length: int | None = None,
    subsample: float = 0.632,
    test_options: Mapping[str, Any] | None = None,
    max_tests: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> xr.Dataset:
    """Run a base method on the data and on its replicas, and let their graphs vote.

    Parameters
    ----------
    data
        A (time, variable) array, a pandas or tigramite DataFrame, an xarray object, a path, or a
        list of them. docs/data.md covers these and the `reading` options, such as `columns`.
    tau_max
        The longest lag that a link may have.
    alpha
        The tests' significance level. A list adds a leading `alpha` dim.
    replicas
        B, the number of replicas. 0 runs the base method alone.
    method, test, test_options
        "pcmciplus", "pc", "lpcmci" or a plug-in; "parcorr", "gpdc" or one of tigramite's tests.
    aggregation
        "majority", "adjacency", "acyclic" or "shd".
    engine
        "tigramite" runs tigramite itself on the same windows, as a reference.
    workers
        The cores to use; by default all. The result does not depend on it.
    forbid, require
        Links that are known, such as "rain->flow@1" or ("rain", "flow", 1).
    resampling, block_length, subsample
        "bootstrap", "blocks" (by default of the cube root) or "subsample" (that share).
    max_tests
        The budget of one run. Past it `BudgetError` is raised.
    progress
        Called with the replicas done and their total.

    Returns
    -------
    A Dataset with dims (cause, effect, lag) that holds `graph` and `base_graph` in tigramite's
    strings, `confidence`, `confidence_se`, `adjacency`, `strength` with `strength_low` and
    `strength_high`, and `frequency`, which has a further dim, `edge`.

    >>> import bagsim
    >>> series = bagsim.random_model(variables=3, seed=0).simulate(500)
    >>> bagsim.discover(series, tau_max=5).graph.sel(cause="X0", effect="X0", lag=1).item()
    '-->'
    """
    options = _Options.checked(
        {"tau_max": tau_max, "alpha": alpha, "replicas": replicas, "seed": seed}
        | {"workers": workers, "max_tests": max_tests}
    )
    draws = Resampling.checked(
        {"resampling": resampling, "block_length": block_length, "subsample": subsample}
    )
    if block_length is not None and resampling != "blocks":
        raise InputError('block_length needs resampling="blocks" (--resampling blocks).')
    check_rule(aggregation)
    prepared = data if isinstance(data, Prepared) else _read(data, options.tau_max, reading)
    windows = Windows(prepared.values, prepared.targets, options.tau_max)
    known = assumptions(prepared.names, options.tau_max, forbid, require)
    base_method = Method(method, test, engine, test_options or {}, options.max_tests, known)
    check_method(base_method)
    draws.check_fits(len(windows))
    cores = fitting_workers(
        base_method, windows.graph_shape, len(windows), len(options.alpha), workers or usable_cpus()
    )

    job = Job(
        base_method,
        windows,
        draws,
        options.alpha,
        options.replicas,
        np.random.SeedSequence(options.seed),
    )
    base, tally = bag(job, cores, progress or (lambda done, total: None))
    result = result_dataset(job, prepared.names, aggregation, base, tally, np.ndim(alpha) > 0)
    _warn_of_cycles(result, prepared.names)
    return result


def _read(data: Any, tau_max: int, reading: dict[str, Any]) -> Prepared:
    prepared = prepare(data, tau_max=tau_max, **reading)
    for message in prepared.warnings:
        warnings.warn(message, BagsimWarning, stacklevel=3)
    return prepared


def _warn_of_cycles(result: xr.Dataset, names: Sequence[str]) -> None:
    arrows = np.where(result.variables["graph"].values[..., :1] == "-->", FORWARD, NONE)
    involved = cycles(arrows).reshape(-1, len(names)).any(axis=0)
    if involved.any() and result.attrs["replicas"]:
        cyclic = ", ".join(name for name, on in zip(names, involved, strict=True) if on)
        warnings.warn(
            f"The bagged graph has a cycle at lag 0 among {cyclic}. "
            'The aggregation rules "acyclic" and "shd" never give one.',
            BagsimWarning,
            stacklevel=3,
        )


def to_tigramite(result: xr.Dataset) -> dict[str, Any]:
    """A result of `discover` as `graph`, `val_matrix`, `link_frequency` and `var_names`.

    `val_matrix` is the signed strength and `link_frequency` the confidence, which suits
    `link_width` in `tigramite.plotting.plot_graph`.
    """
    if "alpha" in result.dims:
        raise InputError("The result has several alpha values. Pick one: result.sel(alpha=0.01).")
    return {
        "graph": np.array(result["graph"].values.tolist(), dtype="<U3"),
        "val_matrix": np.nan_to_num(result["strength"].values),
        "link_frequency": np.nan_to_num(result["confidence"].values, nan=1.0),
        "var_names": result["cause"].values.tolist(),
    }
