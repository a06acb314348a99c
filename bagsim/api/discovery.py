"""`discover`: its keywords, and the way to one series or to many."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Never

from bagsim.analysis.replicas import OnProgress
from bagsim.analysis.resampling import DEFAULT_RESAMPLING
from bagsim.analysis.result import Result
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import DEFAULT_ALPHA, Spec
from bagsim.api.single import discover_choices, discover_prepared, prepare_choices, split_options
from bagsim.discovery import DEFAULT_METHOD, DEFAULT_TEST
from bagsim.errors import BagsimWarning, InputError
from bagsim.ingest import Prepared
from bagsim.many.options import Many
from bagsim.options import spelled
from bagsim.report.progress import unasked_progress
from bagsim.schema import checked

if TYPE_CHECKING:
    import xarray as xr

Named = str | Callable[..., Any]  # a method or a test

WATCHED_SECONDS = 1.0  # a longer analysis shows its progress


def discover(
    data: Any,
    *,
    tau_max: int | Sequence[int],
    alpha: float | Sequence[float] | Literal["auto"] = DEFAULT_ALPHA,
    replicas: int = 100,
    probability: bool = False,
    effects: int | None = None,
    gaps: str = "drop",
    method: Named | Sequence[Named] = DEFAULT_METHOD,
    method_options: Mapping[str, Any] | None = None,
    test: Named | Sequence[Named] = DEFAULT_TEST,
    aggregation: str = DEFAULT_RULE,
    seed: int = 0,
    engine: str = "auto",
    workers: int | None = None,
    targets: str | Sequence[str] = (),
    forbid: Sequence[Any] = (),
    require: Sequence[Any] = (),
    resampling: str = DEFAULT_RESAMPLING,
    block_length: int | None = None,
    subsample: float | None = None,
    test_options: Mapping[str, Any] | None = None,
    discrete: str | Sequence[str] = (),
    max_tests: int | None = None,
    timeout: float | None = None,
    progress: OnProgress | None = None,
    each: str | Sequence[str] | None = None,
    sliding: tuple[int, int] | None = None,
    store: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    columns: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] = (),
    time: str | Sequence[str] | None = None,
    date_format: str | None = None,
    mask: Any = None,
    months: int | Sequence[int] | None = None,
    recordings: str | Sequence[str] | None = None,
    resample: str | float | None = None,
    exclude: str | Sequence[str] = (),
    difference: bool | str | Sequence[str] = False,
    centre: bool = False,
    detrend: bool = False,
    deseason: bool | Literal["standardise"] = False,
    period: int | None = None,
    remove_course: bool = False,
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
        The longest lag that a link may have. A list here, or for `method` or `test`, adds a leading
        dim of that name, and `plot` then shows which links survive which choice. Select a method
        with `result.sel(base_method="boss")`.
    alpha
        The tests' significance level. A list adds a leading `alpha` dim. "auto" takes the one that
        does best on twins, which are models fitted to the data; the attrs then hold `alpha`,
        `expected_precision` and `expected_recall`.
    probability
        Add `probability`: the chance that each possible link is true, as learnt from twins. It
        takes some 17 times as long. docs/probability.md says how far it can be trusted.
    gaps
        "drop" leaves out each window that touches a missing value. "fill" draws the missing values
        anew for each replica, so that confidence counts what is not known.
    effects
        Add `total_effect`, the response to one unit added to the cause once, for steps 0 to this;
        and `direct_effect` by lag. Both are in the data's units, with the ends of a 90% interval
        as `_low` and `_high`. Use the method "boss" or "bayes": see docs/effects.md.
    replicas
        B, the number of replicas. 0 runs the base method alone.
    method, test, test_options
        "auto" chooses the method, the test, alpha and the resampling from the data. Others are
        such as "boss" or "lpcmci", and "spline" or "gpdc": docs/base-methods.md has them all.
        Your own is a function, or its name as "package.module:function".
    method_options
        The method's own options, such as {"max_conds_dim": 2}. Your own gets them as keywords.
    discrete
        For test="regression": the variables that are categories, coded as whole numbers. Without
        it, a tigramite DataFrame's `data_type` says which they are.
    aggregation
        "majority", "adjacency", "acyclic" or "shd".
    engine
        "tigramite" runs tigramite itself on the same windows, as a reference.
    workers
        The cores to use; by default all. The result does not depend on it.
    targets
        Seek only the links into these variables, which the dim `effect` then holds. Among more than
        20 variables, a screen first picks the candidates, at a cost that is linear in their number.
    forbid, require
        Links that are known, such as "rain->flow@1" or ("rain", "flow", 1).
    resampling, block_length, subsample
        "bootstrap", "blocks" (by default of the cube root) or "subsample" (by default of 0.632;
        above 1, a number of windows).
    max_tests
        The budget of one run. Past it `BudgetError` is raised.
    timeout
        The seconds that one run may take. Past them `BagsimError` is raised. With it, your own
        method or test runs in another process, so that its crash is such an error too.
    progress
        Called with the replicas done and their total. Without it, a notebook or a terminal shows
        a bar after a second.
    each, sliding
        Analyse many series apart: one for each label of these columns or dims, or for each of the
        "files"; and one for each stretch of (length, step) time steps, along the dim `start`. These
        dims lead the result, whose `status` marks empty and failed series: docs/many-series.md.
    store, cluster
        With those: a folder that keeps finished work, so that the same call resumes; and a cluster
        file, to run on SLURM.
    columns
        The variables, in order. By default, every numeric column.
    missing
        Numbers or words that mark a missing value.
    time, date_format
        The column or columns that hold time, or "none" to take rows as consecutive steps; and how
        dates are spelled, such as "%d/%m/%Y".
        time="-age" says that the column "age" counts backwards.
    mask, months
        The target times: a column or an array that is true there; calendar months, from 1 to 12.
    recordings
        Pool recordings: the column or columns that tell them apart, or "files".
    resample
        Average over a regular step, such as "10min", "1D", "1M" or "1Q".
    exclude
        Times to leave out, such as "2020-03..2020-09", "2012-05-14.." or "2011-08-17".
    difference
        Analyse the changes from step to step: of all variables, or of those that are named.
    centre, remove_course
        Remove each recording's own mean; remove the mean over recordings at each step.
    detrend, deseason, period
        Remove a linear trend; remove the seasonal and the daily cycle, or one of `period` steps.
        deseason="standardise" also divides by the spread at each point of the cycle.
    encoding, decimal, header, sheet
        Of files: such as "cp1251"; "." or ","; the line with the names, from 1, or 0 for none;
        a workbook's sheet, an array of a .mat or .npz file, or a NetCDF group.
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
        `strength_high`, and `frequency`, which has a further dim, `edge`. `explained` and
        `residual_autocorrelation` say how well the graph fits each effect.
        Its attrs hold every
        setting, note and warning. `links`, `plot` and `write_report` show it.

    Examples
    --------
    >>> import bagsim
    >>> series = bagsim.random_model(variables=3, seed=0).simulate(500)
    >>> bagsim.discover(series, tau_max=5).graph.sel(cause="X0", effect="X0", lag=1).item()
    '-->'
    """
    options = locals() | misspelt
    for key in ("data", "progress", "misspelt"):
        del options[key]
    checked("progress", progress, OnProgress | None)
    if many := Many.taken_from(options):
        with (
            nullcontext(progress)
            if progress
            else unasked_progress("series", WATCHED_SECONDS) as update
        ):
            dataset = discover_many(data, many, options, update)
        _warn(dataset.attrs["warnings"].splitlines())
        return dataset
    choices, prepared = prepare_choices(data, options)
    _warn(prepared.warnings)
    shown = nullcontext(progress) if progress else unasked_progress("replicas", WATCHED_SECONDS)
    with shown as update:
        found = discover_choices(choices, prepared, update)
    _warn(found.result.warnings)
    return found.to_dataset()


def discover_many(
    data: Any, many: Many, options: Mapping[str, Any], progress: OnProgress
) -> "xr.Dataset":
    """Analyse many series. The command line shares this part of `discover`."""
    from bagsim.api.many import analyse_cells

    ((labels, spec), *_), reading = split_options(options)
    if labels:
        raise InputError(
            f"{spelled('each' if many.each else 'sliding')} takes one value of "
            f"{spelled(next(iter(labels)))}, and not a list. Make a call for each value."
        )
    if spec.chooses_method:
        raise InputError(
            f"{spelled('method', 'auto')} would choose anew for each series, whose results could "
            "then not be compared. Run it on a typical series, and name the method that it chose."
        )
    return analyse_cells(data, many, spec, reading, _discover_cell, progress)


def _discover_cell(prepared: Prepared, spec: Spec) -> Result:
    found = discover_prepared(prepared, spec, lambda done, total: None, is_cell=True)
    return replace(found.result, notes=found.notes, warnings=found.warnings)


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, BagsimWarning, stacklevel=3)
