"""`discover`."""

import inspect
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Never

import numpy as np

from bagsim import idle
from bagsim.analysis.replicas import Job, OnProgress, bag, usable_cpus
from bagsim.analysis.result import conclude
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import DiscoverOptions, recorded
from bagsim.analysis.twins.checks import check_imitable
from bagsim.analysis.twins.lesson import Lesson, all_replicas, learn, with_probability
from bagsim.analysis.twins.trials import Steps
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import (
    alpha_warnings,
    check_method,
    check_size,
    choose,
    data_warnings,
    estimate_seconds,
)
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import DEFAULT_TEST
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.lags import short_tau_max
from bagsim.discovery.memory import fitting_workers
from bagsim.discovery.methods import DEFAULT_METHOD
from bagsim.errors import BagsimWarning, unknown_name
from bagsim.ingest import Prepared, prepare
from bagsim.options import spelled
from bagsim.report.discovery.analysis import Analysis
from bagsim.report.progress import unasked_progress

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("bagsim")

LONG_SECONDS = 60  # a longer analysis is announced
WATCHED_SECONDS = 1.0  # a longer one shows its progress


def discover(
    data: Any,
    *,
    tau_max: int,
    alpha: float | Sequence[float] | Literal["auto"] = 0.01,
    replicas: int = 100,
    probability: bool = False,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    test: str | Callable[..., Any] = DEFAULT_TEST,
    aggregation: str = DEFAULT_RULE,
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
    progress: OnProgress | None = None,
    columns: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] = (),
    time: str | Sequence[str] | None = None,
    date_format: str | None = None,
    mask: Any = None,
    months: int | Sequence[int] | None = None,
    recordings: str | None = None,
    detrend: bool = False,
    deseason: bool = False,
    period: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    layout: str | None = None,
    **misspelt: Never,
) -> "xr.Dataset":
    """Run a base method on the data and on its replicas, and let their graphs vote.

    Parameters
    ----------
    data
        A (time, variable) array, a pandas or tigramite DataFrame, an xarray object, a path, or a
        list of them. docs/data.md covers these, and the options from `columns` on.
    tau_max
        The longest lag that a link may have.
    alpha
        The tests' significance level. A list adds a leading `alpha` dim. "auto" takes the one that
        does best on twins, which are models fitted to the data; the attrs then hold `alpha`,
        `expected_precision` and `expected_recall`.
    probability
        Add `probability`: the chance that each possible link is true, as learnt from twins. It
        takes some 17 times as long. docs/probability.md says how far it can be trusted.
    replicas
        B, the number of replicas. 0 runs the base method alone.
    method, test, test_options
        Such as "boss" or "lpcmci", and "spline" or "gpdc": docs/base-methods.md has them all.
        Your own is a function, or its name as "package.module:function".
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
        Called with the replicas done and their total. Without it, a notebook or a terminal shows
        a bar after a second.
    columns
        The variables, in order. By default, every numeric column.
    missing
        Numbers or words that mark a missing value.
    time, date_format
        The column or columns that hold time, or "none" to take rows as consecutive steps; and how
        dates are spelled, such as "%d/%m/%Y".
    mask, months
        The target times: a column or an array that is true there; calendar months, from 1 to 12.
    recordings
        Pool recordings: the column that tells them apart, or "files".
    detrend, deseason, period
        Remove a linear trend; remove the seasonal and the daily cycle, or one of `period` steps.
    encoding, decimal, header, sheet
        Of files: such as "cp1251"; "." or ","; the line with the names, from 1, or 0 for none;
        a workbook's sheet.
    layout
        The table's shape: "tidy", "months", "across", "long" or "panel". By default it is
        recognised.
    **misspelt
        Any other keyword is refused, with the nearest of these.

    Returns
    -------
    xarray.Dataset
        A Dataset with dims (cause, effect, lag) that holds `graph` and `base_graph` in tigramite's
        strings, `confidence`, `confidence_se`, `adjacency`, `strength` with `strength_low` and
        `strength_high`, and `frequency`, which has a further dim, `edge`. Its attrs hold every
        setting, note and warning. `links`, `plot` and `write_report` show it.

    Examples
    --------
    >>> import bagsim
    >>> series = bagsim.random_model(variables=3, seed=0).simulate(500)
    >>> bagsim.discover(series, tau_max=5).graph.sel(cause="X0", effect="X0", lag=1).item()
    '-->'
    """
    for key in misspelt:
        raise unknown_name("option", key, [*inspect.signature(discover).parameters][1:-1])
    settings = DiscoverOptions.of(
        tau_max=tau_max, alpha=alpha, replicas=replicas, method=method, test=test,
        aggregation=aggregation, seed=seed, engine=engine, workers=workers, forbid=forbid,
        require=require, resampling=resampling, block_length=block_length, subsample=subsample,
        test_options=test_options, max_tests=max_tests, progress=progress,
        probability=probability,
    )  # fmt: skip
    prepared = prepare(
        data, tau_max=settings.tau_max, columns=columns, missing=missing, time=time,
        date_format=date_format, mask=mask, months=months, recordings=recordings, detrend=detrend,
        deseason=deseason, period=period, encoding=encoding, decimal=decimal, header=header,
        sheet=sheet, layout=layout,
    )  # fmt: skip
    _warn(prepared.warnings)
    shown = nullcontext(progress) if progress else unasked_progress("replicas", WATCHED_SECONDS)
    with shown as update:
        analysis = analyse(prepared, settings, update)
    _warn(analysis.result.warnings)
    return analysis.to_dataset()


def analyse(prepared: Prepared, settings: DiscoverOptions, progress: OnProgress) -> Analysis:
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
    distinct = settings.draws.distinct(len(windows)) if settings.replicas else len(windows)
    check_size(method, windows.graph_shape, distinct)
    chosen = settings.draws.model_dump(exclude_defaults=True)
    if settings.aggregation != DEFAULT_RULE:
        chosen["aggregation"] = settings.aggregation
    unused = idle.in_analysis(method, chosen, settings.replicas)
    doubts = (
        *idle.sentences(unused, spelled),
        *data_warnings(method, windows, prepared.names),
        *alpha_warnings(method, settings.alpha),
    )
    wanted = settings.workers or usable_cpus()
    workers = fitting_workers(
        method, windows.graph_shape, len(windows), len(settings.alpha), wanted
    )
    seed = np.random.SeedSequence(settings.seed)
    job = Job(method, windows, settings.draws, settings.alpha, settings.replicas, seed)
    lesson = None
    if settings.needs_twins:
        lesson, progress = _ask_twins(job, prepared.names, settings, workers, progress)
        job = lesson.job
    else:
        _announce_if_long(job, workers, job.replicas)
    base, tally = bag(job, workers, progress)
    result = conclude(
        job, prepared.names, settings.aggregation, base, tally, settings.has_alpha_dim
    )
    attrs = recorded(settings, method, len(windows), unused) | prepared.options | result.attrs
    doubts += (*result.warnings, *short_tau_max(windows, prepared.names))
    result, notes = replace(result, attrs=attrs, warnings=doubts), prepared.notes
    if lesson:
        result = replace(result, attrs=attrs | lesson.attrs, warnings=doubts + lesson.warnings)
        result = with_probability(result, lesson) if settings.probability else result
        notes += lesson.notes
    return Analysis(
        result,
        description=prepared.description,
        notes=notes,
        warnings=(*prepared.warnings, *result.warnings),
    )


def _ask_twins(
    job: Job, names: Sequence[str], settings: DiscoverOptions, workers: int, progress: OnProgress
) -> tuple[Lesson, OnProgress]:
    """What they teach, and the progress that goes on with the data's own replicas."""
    check_imitable(job.method, job.windows)
    total = all_replicas(job.replicas, settings.chooses_alpha)
    timed = 0.0
    if estimate_seconds(job.method, job.windows) is None:
        timed = bag(replace(job, replicas=0), 1, lambda done, total: None)[0].seconds.sum()
    _announce_if_long(job, workers if job.replicas else 1, total, timed)
    steps = Steps(progress, total)
    lesson = learn(job, names, settings.aggregation, settings.chooses_alpha, workers, steps)
    return lesson, steps.last(job.replicas)


def _announce_if_long(job: Job, workers: int, replicas: int, timed: float = 0.0) -> None:
    """`timed` is the seconds of a run that was made, for a method with no estimate of its own."""
    one_run = estimate_seconds(job.method, job.windows) or 0
    seconds = one_run * (1 + replicas / 3 / workers) + timed * replicas / workers
    if seconds > LONG_SECONDS:
        log.warning(
            f"This may take {seconds / 60:,.0f} min or so on {len(job.windows):,} windows. "
            + choose(job.method).test.cost_advice
        )


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, BagsimWarning, stacklevel=3)
