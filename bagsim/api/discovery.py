"""`discover` and `to_tigramite`."""

import inspect
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator

from bagsim.bagging.aggregation import check_rule
from bagsim.bagging.draws import Resampling
from bagsim.bagging.parallel import Job, Progress, bag, usable_cpus
from bagsim.bagging.result import Result, conclude
from bagsim.discovery.batch import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.memory import fitting_workers
from bagsim.discovery.methods import check_method, estimate_seconds
from bagsim.discovery.windows import Windows
from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.readers import Prepared, prepare
from bagsim.readers.messages import option
from bagsim.schema import Alpha, Schema, distinct

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("bagsim")

LONG_SECONDS = 60  # a longer analysis is announced
_READING = tuple(inspect.signature(prepare).parameters)


class Settings(Schema):
    """The options of `discover` that do not concern reading."""

    tau_max: int = Field(ge=0)
    alpha: tuple[Alpha, ...] = Field(min_length=1)
    replicas: int = Field(ge=0, le=10**9)
    method: Any
    test: str
    aggregation: str
    seed: int = Field(ge=0)
    engine: str
    workers: Annotated[int, Field(ge=1)] | None = None
    forbid: Any = ()
    require: Any = ()
    draws: Resampling
    test_options: Mapping[str, Any] | None = None
    max_tests: Annotated[int, Field(ge=1, le=10**18)] | None = None
    progress: Progress | None = None
    has_alpha_dim: bool

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check options that are named as in `discover`. None stands for a default."""
        drawing = {key: options.pop(key, None) for key in Resampling.model_fields}
        drawing = {key: value for key, value in drawing.items() if value is not None}
        draws = Resampling.checked(drawing)
        for key, kind in (("block_length", "blocks"), ("subsample", "subsample")):
            if key in drawing and draws.resampling != kind:
                raise InputError(f"{option(key)} needs {option('resampling', kind)}.")
        check_rule(options["aggregation"])
        is_list = isinstance(options["alpha"], list | tuple) or np.ndim(options["alpha"]) > 0
        return cls.checked(options | {"draws": draws, "has_alpha_dim": is_list})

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
    subsample: float | None = None,
    test_options: Mapping[str, Any] | None = None,
    max_tests: int | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> "xr.Dataset":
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
        "bootstrap", "blocks" (by default of the cube root) or "subsample" (by default of 0.632).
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
    for key in reading:
        if key not in _READING:
            known = [*inspect.signature(discover).parameters][1:-1]
            raise unknown_name("option", key, dict.fromkeys([*known, *_READING[1:]]))
    settings = Settings.of(
        tau_max=tau_max, alpha=alpha, replicas=replicas, method=method, test=test,
        aggregation=aggregation, seed=seed, engine=engine, workers=workers, forbid=forbid,
        require=require, resampling=resampling, block_length=block_length, subsample=subsample,
        test_options=test_options, max_tests=max_tests, progress=progress,
    )  # fmt: skip
    prepared = prepare(data, tau_max=settings.tau_max, **reading)
    _warn(prepared.warnings)
    result = analyse(prepared, settings, settings.progress or (lambda done, total: None))
    _warn(result.warnings)
    return result.to_dataset()


def analyse(prepared: Prepared, settings: Settings, progress: Progress) -> Result:
    """The part of `discover` that the command line shares."""
    windows = Windows(prepared.values, prepared.targets, settings.tau_max)
    method = Method(
        settings.method,
        settings.test,
        settings.engine,
        settings.test_options or {},
        settings.max_tests,
        assumptions(prepared.names, settings.tau_max, settings.forbid, settings.require),
    )
    check_method(method)
    settings.draws.check_fits(len(windows))
    wanted = settings.workers or usable_cpus()
    workers = fitting_workers(
        method, windows.graph_shape, len(windows), len(settings.alpha), wanted
    )
    seed = np.random.SeedSequence(settings.seed)
    job = Job(method, windows, settings.draws, settings.alpha, settings.replicas, seed)
    _announce_if_long(job, workers)
    base, tally = bag(job, workers, progress)
    return conclude(job, prepared.names, settings.aggregation, base, tally, settings.has_alpha_dim)


def _announce_if_long(job: Job, workers: int) -> None:
    one_run = estimate_seconds(job.method, job.windows) or 0
    seconds = one_run * (1 + job.replicas / 3 / workers)
    if seconds > LONG_SECONDS:
        log.warning(
            f"This may take {seconds / 60:,.0f} min or so: the cost of GPDC grows with the cube "
            f"of the {len(job.windows):,} windows. A shorter series or fewer replicas take less."
        )


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, BagsimWarning, stacklevel=3)


def to_tigramite(result: "xr.Dataset") -> dict[str, Any]:
    """A result of `discover` as `graph`, `val_matrix`, `link_frequency` and `var_names`.

    `val_matrix` is the signed strength and `link_frequency` the confidence, which suits
    `link_width` in `tigramite.plotting.plot_graph`.
    """
    if "alpha" in result.dims:
        raise InputError("The result has several alpha values. Pick one: result.sel(alpha=0.01).")
    result = result.transpose("cause", "effect", "lag", ...)
    return {
        "graph": np.array(result["graph"].values.tolist(), dtype="<U3"),
        "val_matrix": np.nan_to_num(result["strength"].values),
        "link_frequency": np.nan_to_num(result["confidence"].values, nan=1.0),
        "var_names": result["cause"].values.tolist(),
    }
