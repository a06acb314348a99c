"""`discover` on one series: read it, run each choice, and gather the notes and warnings."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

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
from bagsim.analysis.resampling import RESAMPLINGS
from bagsim.analysis.result import result_of
from bagsim.analysis.spec import Spec
from bagsim.analysis.targets import needs_all_variables, screen, screen_note
from bagsim.analysis.twins import all_replicas
from bagsim.data.concerns import Kind, ordered
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import (
    alpha_warnings,
    choose,
    estimate_seconds,
    independence_record,
    probe_seconds,
)
from bagsim.discovery.memory import fitting_workers
from bagsim.errors import BagsimError, InputError, unknown_name
from bagsim.ingest import Prepared, prepare
from bagsim.ingest.arrays import split_data_type
from bagsim.ingest.options import Reading
from bagsim.many.options import Many
from bagsim.options import options_of, spelled, unused_warnings
from bagsim.report.discovery import AnnotatedResult

log = logging.getLogger("bagsim")

LONG_SECONDS = 60  # a longer analysis is announced
LONG_PYTHON_SECONDS = 5  # and so is this much of a search that runs as Python
LAGLESS = "The method gives no lags. Its links stand at lag 1, which here means at any lag."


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

    first_spec = specs[0][1]
    obstacle = _needs_all_variables([spec for _, spec in specs]) if first_spec.targets else None
    reading["screen"] = partial(screen, first_spec) if first_spec.targets and not obstacle else None

    @cache
    def read(tau_max: int, keep_gaps: bool, typed: bool) -> Prepared:
        found = prepare(untyped if typed else data, tau_max=tau_max, keep_gaps=keep_gaps, **reading)
        notes = screen_note(found.names, found.names_read, obstacle)
        return replace(found, notes=(*found.notes, *notes))

    choices = []
    for labels, spec in specs:
        typed = bool(marked) and independence_record(spec.base_method()).mixed
        prepared = read(spec.tau_max, spec.keeps_gaps, typed)
        if typed and not spec.discrete:
            spec = replace(spec, discrete=tuple(name for name in prepared.names if name in marked))
        elif prepared.names != prepared.names_read:
            spec = replace(spec, discrete=tuple(n for n in spec.discrete if n in prepared.names))
        choices.append(Choice(labels, spec, prepared))
    first, each = choices[0].prepared, [choice.prepared for choice in choices]
    notes = tuple(text for text in first.notes if all(text in one.notes for one in each))
    shared = tuple(text for text in first.warnings if all(text in one.warnings for one in each))
    lines = joined_remarks([(one.labels, one.prepared.description.split("\n")) for one in choices])
    return choices, replace(first, description="\n".join(lines), notes=notes, warnings=shared)


def _needs_all_variables(specs: Sequence[Spec]) -> str | None:
    """Return what rules out a screen. All choices of a call must analyse the same variables."""
    if len({spec.tau_max for spec in specs}) > 1:
        return f"a list for {spelled('tau_max')}"
    return next(filter(None, map(needs_all_variables, specs)), None)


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
    result, filled = result_of(sample, spec, findings, is_cell), findings.filled(windows)
    of_model = posterior_findings(result.arrays, prepared.names)
    misfits = misfit_warnings(filled, prepared.names, method, spec.needs_twins)
    if of_model.keys() & {"measurement_noise", "hidden_driver"}:  # they make longer lags matter too
        misfits = [one for one in misfits if one.kind is not Kind.LONG_LAG]
    if prepared.names != prepared.names_read:  # most of the others have lost causes to the screen
        misfits = [m for m in misfits if m.kind is not Kind.DRIVER and m.columns & {*spec.targets}]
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
        replace(result, attrs=result.attrs | attrs, warnings=found, names_read=prepared.names_read),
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
