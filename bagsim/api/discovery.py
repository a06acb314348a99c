"""`discover`: check the options, read the data, analyse them, and return the result."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Never

import numpy as np

from bagsim import isolation
from bagsim.analysis.analyse import analyse
from bagsim.analysis.auto import choose_analysis, saturation_warning
from bagsim.analysis.checks import (
    check_sample,
    gaps_note,
    posterior_findings,
    reads_rows_as_time,
    unused_options,
)
from bagsim.analysis.choices import Labels, choice_text, joined, joined_remarks, specs_of
from bagsim.analysis.effects import check_effects, units_note
from bagsim.analysis.misfit import misfit_warnings
from bagsim.analysis.replicas import Execution, OnProgress, Sample, usable_cpus
from bagsim.analysis.resampling import DEFAULT_RESAMPLING, RESAMPLINGS
from bagsim.analysis.result import Result, result_of
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import DEFAULT_ALPHA, Spec
from bagsim.analysis.strength import signed_strengths
from bagsim.analysis.twins import all_replicas
from bagsim.data.concerns import Kind, ordered
from bagsim.data.windows import Windows
from bagsim.discovery import DEFAULT_METHOD, DEFAULT_TEST
from bagsim.discovery.dispatch import (
    alpha_warnings,
    choose,
    estimate_seconds,
    independence_record,
    probe_seconds,
)
from bagsim.discovery.memory import fitting_workers
from bagsim.errors import BagsimError, BagsimWarning, InputError, unknown_name
from bagsim.graph import from_strings
from bagsim.ingest import Prepared, prepare
from bagsim.ingest.arrays import split_data_type
from bagsim.ingest.options import Reading
from bagsim.many.options import Many
from bagsim.options import options_of, spelled, unused_warnings
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.progress import unasked_progress
from bagsim.schema import checked

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("bagsim")

Named = str | Callable[..., Any]  # a method or a test

LONG_SECONDS = 60  # a longer analysis is announced
LONG_PYTHON_SECONDS = 5  # and so is this much of a search that runs as Python
WATCHED_SECONDS = 1.0  # a longer one shows its progress
LAGLESS = "The method gives no lags. Its links stand at lag 1, which here means at any lag."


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


class Choice(NamedTuple):
    """One analysis of a call. A call without lists has one, with no labels."""

    labels: Labels
    spec: Spec
    prepared: Prepared


def split_options(options: Mapping[str, Any]) -> tuple[list[tuple[Labels, Spec]], dict[str, Any]]:
    """Return each choice's labels and checked spec, and the options for reading the data."""
    of_spec, of_reading = options_of(Spec), options_of(Reading)
    for key in options.keys() - of_spec.keys() - of_reading.keys():
        raise unknown_name("option", key, [*of_spec, *of_reading, *options_of(Many), "progress"])
    given = {key: value for key, value in options.items() if key not in of_reading}
    if given.get("resampling") is None:
        given.pop("resampling", None)
    specs = specs_of(given)
    for name, other in RESAMPLINGS.items():
        if given.get(other.option) is not None and name != specs[0][1].resampling:
            raise InputError(f"{spelled(other.option)} needs {spelled('resampling', name)}.")
    return specs, {key: value for key, value in options.items() if key in of_reading}


def prepare_choices(data: Any, options: Mapping[str, Any]) -> tuple[list[Choice], Prepared]:
    """Read the data for each choice. Also return them with just the remarks that all share."""
    specs, reading = split_options(options)
    untyped, marked = split_data_type(data)

    @cache
    def read(tau_max: int, keep_gaps: bool, typed: bool) -> Prepared:
        return prepare(untyped if typed else data, tau_max=tau_max, keep_gaps=keep_gaps, **reading)

    choices = []
    for labels, spec in specs:
        typed = bool(marked) and independence_record(spec.base_method()).mixed
        prepared = read(spec.tau_max, spec.keeps_gaps, typed)
        if typed and not spec.discrete:
            spec = replace(spec, discrete=tuple(name for name in prepared.names if name in marked))
        choices.append(Choice(labels, spec, prepared))
    first, each = choices[0].prepared, [choice.prepared for choice in choices]
    notes = tuple(text for text in first.notes if all(text in one.notes for one in each))
    shared = tuple(text for text in first.warnings if all(text in one.warnings for one in each))
    lines = joined_remarks([(one.labels, one.prepared.description.split("\n")) for one in choices])
    return choices, replace(first, description="\n".join(lines), notes=notes, warnings=shared)


def discover_choices(
    choices: Sequence[Choice], shared: Prepared, progress: OnProgress
) -> AnnotatedResult:
    """Analyse what `prepare_choices` returned. The command line shares this part of `discover`."""
    if not choices[0].labels:
        return discover_prepared(shared, choices[0].spec, progress)
    for labels, spec, prepared in choices:  # so that none is refused after others have run
        with _naming(labels):
            check_sample(sample := _sample(prepared, spec), spec)
            check_effects(sample, spec)
    found, ends = [], list(accumulate((all_replicas(one.spec) for one in choices), initial=0))
    for (labels, spec, prepared), before in zip(choices, ends, strict=False):
        with _naming(labels):
            update = partial(lambda before, done, _: progress(before + done, ends[-1]), before)
            found.append((labels, discover_prepared(prepared, spec, update)))
    remarks = joined_remarks([(labels, one.warnings) for labels, one in found])
    result = joined([(labels, one.result) for labels, one in found])
    return AnnotatedResult(
        replace(result, warnings=tuple(text for text in remarks if text not in shared.warnings)),
        description=shared.description,
        notes=joined_remarks([(labels, one.notes) for labels, one in found]),
        warnings=remarks,
    )


@contextmanager
def _naming(labels: Labels) -> Iterator[None]:
    """Add the choice to the message of an error."""
    try:
        yield
    except BagsimError as error:
        error.args = (f"For {choice_text(labels)}: {error}",)
        raise


def _sample(prepared: Prepared, spec: Spec) -> Sample:
    windows = Windows(prepared.values, prepared.targets, spec.tau_max)
    return Sample(windows, prepared.names, np.random.SeedSequence(spec.seed))


def discover_prepared(
    prepared: Prepared, spec: Spec, progress: OnProgress, is_cell: bool = False
) -> AnnotatedResult:
    """Run one analysis on data that have been read. A cell of many gets every link's strength."""
    sample, unused = _sample(prepared, spec), unused_options(spec)
    windows = sample.windows
    of_data = check_sample(sample, spec)
    wanted = spec.workers or usable_cpus()
    attrs, notes = prepared.options, prepared.notes
    if spec.chooses_method:
        fitting_workers(spec.base_method(), windows.graph_shape, len(windows), 1, 1)
        auto = choose_analysis(sample, spec, Execution(workers=1))
        spec, attrs, notes = auto.spec, attrs | {"method_choice": "auto"}, (*notes, auto.note)
    of_data += check_effects(sample, spec)
    method = spec.base_method(sample.names)
    workers = fitting_workers(method, windows.graph_shape, len(windows), len(spec.alphas), wanted)
    if not is_cell:
        _announce_if_long(sample, spec, workers)
    try:
        findings = analyse(sample, spec, Execution(workers, progress))
        of_order = list(reads_rows_as_time(sample, findings.spec, Execution(workers=1)))
    finally:
        isolation.close()
    if findings.base and findings.base.lagless:
        findings = replace(findings, notes=(*findings.notes, LAGLESS))
    result = result_of(sample, spec, findings)
    filled = findings.filled(windows)
    if is_cell:
        graphs, known = from_strings(result["graph"]), result["strength"]
        every = signed_strengths(filled, graphs.reshape(-1, *windows.graph_shape))
        result.arrays["strength"] = np.where(graphs, known, every.reshape(known.shape))
    of_model = posterior_findings(result.arrays, prepared.names)
    misfits = misfit_warnings(filled, prepared.names, method, spec.needs_twins)
    if of_model.keys() & {"measurement_noise", "hidden_driver"}:  # they make longer lags matter too
        misfits = [one for one in misfits if one.kind is not Kind.LONG_LAG]
    found = (
        *unused_warnings(unused, spelled),
        *of_data,
        *of_order,
        *alpha_warnings(method, spec.alphas),
        *result.warnings,
        *findings.warnings,
        *saturation_warning(sample._replace(windows=filled), spec, result["graph"]),
        *misfits,
    )
    found = ordered(found, prepared.warnings)
    return AnnotatedResult(
        replace(result, attrs=result.attrs | attrs, warnings=found),
        description=prepared.description,
        notes=(
            *notes,
            *gaps_note(sample, spec),
            *findings.notes,
            *result.notes,
            *units_note(spec, prepared.options),
            *of_model.values(),
        ),
        warnings=(*prepared.warnings, *found),
    )


def _announce_if_long(sample: Sample, spec: Spec, workers: int) -> None:
    windows, method, replicas = sample.windows, spec.base_method(sample.names), all_replicas(spec)
    workers, choice = workers if spec.replicas else 1, choose(method, windows.graph_shape)
    in_python = not (choice.engine.releases_gil or choice.runs_users_code)
    if (one_run := estimate_seconds(method, windows)) is not None:
        seconds = one_run * (1 + replicas / 3 / workers)
    elif in_python:
        whole = replace(windows, series=np.nan_to_num(windows.series))  # gaps may yet be filled
        one_run = probe_seconds(method, whole, max(spec.alphas)) * len(spec.alphas)
        seconds = one_run * (1 + replicas / workers)
    elif spec.needs_twins:  # then one more run, to time it, costs little in comparison
        once = replace(spec, alpha=spec.alphas, replicas=0, probability=False)
        base = analyse(sample, once, Execution(workers=1)).base
        seconds = base.seconds.sum() * replicas / workers if base else 0
    else:
        return
    if seconds > (LONG_PYTHON_SECONDS if in_python else LONG_SECONDS):
        time = f"{seconds / 60:,.0f} min" if seconds > LONG_SECONDS else f"{seconds:.0f} s"
        where = "in tigramite, as Python" if choice.engine.kind == "tigramite" else "as Python"
        why = f"The method {choice.method.name!r} with the test {choice.test.name!r} runs {where}. "
        log.warning(
            f"{why * in_python}This may take {time} or so on {len(windows):,} windows. "
            + choice.test.cost_advice
        )


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, BagsimWarning, stacklevel=3)
