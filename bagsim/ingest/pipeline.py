"""`prepare`: read, align, check and describe the data of one analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bagsim.data.messages import Remarks, option, sentences
from bagsim.errors import InputError
from bagsim.ingest.limits import check_size, check_upright
from bagsim.ingest.options import Options, as_months, as_switch, as_words, warn_of_idle
from bagsim.ingest.series.anomalies import to_anomalies
from bagsim.ingest.series.checks import check_columns, warn_of_codes
from bagsim.ingest.series.description import describe
from bagsim.ingest.series.masks import recorded_mask
from bagsim.ingest.series.recording import Recording
from bagsim.ingest.series.stationarity import warn_of_drift, warn_of_levels
from bagsim.ingest.series.targets import check_targets, find_targets
from bagsim.ingest.sources import read_recordings


@dataclass(frozen=True)
class Prepared:
    """Data that is ready for the engine.

    Attributes:
        values: (step, variable) float64, C-contiguous, NaN at gaps, with recordings stacked.
        names: One for each variable.
        targets: The sorted rows t of the usable windows: t is chosen by the mask and the months,
            and rows t - 2 * tau_max to t are finite and lie in one recording.
        description: A few lines on variables, time, gaps and windows.
        notes: What was done to the data.
        warnings: What may spoil the result.
        options: Each option that changed the result, as a text, a whole number or a list, which
            JSON, NetCDF and Zarr can hold. `mask` is a column's name, or the steps that it chose.
    """

    values: np.ndarray
    names: tuple[str, ...]
    targets: np.ndarray
    description: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    options: dict[str, Any]


def prepare(
    data: Any,
    *,
    tau_max: int,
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
) -> Prepared:
    """Read `data` and find its usable windows. Nothing is printed, and `data` is not changed.

    Args:
        data: A (time, variable) array, a pandas or tigramite DataFrame, an xarray object, a path,
            or a list of these. Files are joined on time; objects are pooled as recordings.
        tau_max: The largest lag. A window spans 2 * tau_max + 1 steps.
        columns: The variables to analyse, in order. By default, every numeric column.
        missing: Numbers or words that mark a missing value.
        time: The column or columns that hold time, or "none" to take rows as consecutive steps.
        date_format: How dates are spelled, such as "%d/%m/%Y".
        mask: A column that is true or 1 at the target times; or such an array, one a recording.
            A pandas or xarray mask is aligned by its labels, where they hold those of the data.
        months: The calendar months, from 1 to 12, of the target times.
        recordings: "files" to pool files instead of joining them, or the column that says which
            recording a row belongs to.
        detrend: Remove a linear trend from each variable.
        deseason: Remove the seasonal and the daily cycle from each variable.
        period: The length in steps of the cycle that `deseason` removes, in place of those.
        encoding: The encoding of text files, such as "cp1251".
        decimal: The decimal mark, "." or ",".
        header: The line that holds the column names, counted from 1, or 0 if there is none.
        sheet: The sheet of an Excel workbook. By default, the first that holds series.
        layout: The table's shape: "tidy", "months", "across", "long" or "panel". By default it
            is recognised.

    Raises:
        InputError: The data or an option is wrong, or could be read in two ways.
    """
    options = Options(
        tau_max=tau_max,
        columns=as_words(columns),
        missing=as_words(missing),
        time=as_words(time),
        date_format=date_format,
        mask=mask,
        months=as_months(months),
        recordings=recordings,
        detrend=as_switch("detrend", detrend),
        deseason=as_switch("deseason", deseason),
        period=period,
        encoding=encoding,
        decimal=decimal,
        header=header,
        sheet=sheet,
        layout=layout,
    )
    remarks = Remarks()
    try:
        read = read_recordings(data, options, remarks)
        warn_of_idle(options, remarks)
        return _pool(read, options, remarks)
    except InputError as error:
        # The fault may lie only in a shape that was in doubt.
        doubts = [warning for warning in remarks.warnings if "--layout" in warning]
        error.args = (" ".join(sentences([str(error), *doubts])),)
        raise


def _pool(recordings: list[Recording], options: Options, remarks: Remarks) -> Prepared:
    names = recordings[0].names
    steps = sum(len(recording.values) for recording in recordings)
    check_size(steps, len(names), "the data")
    if not remarks.layouts and options.layout is None:
        check_upright(steps, len(names), "the data")
    elif len(names) > steps:
        remarks.warnings.append(
            f"There are {len(names):,} variables but only {steps:,} steps, so some links will be "
            f"there by chance. Pick fewer with {option('columns')}."
        )
    targets = find_targets(recordings, options)
    check_targets(targets, recordings, options, remarks)

    series = _series(recordings)
    warn_of_codes(series, names, remarks)
    if options.detrend or options.deseason:
        recordings = [to_anomalies(recording, options, remarks) for recording in recordings]
        series = _series(recordings)
    check_columns(series.take(targets.rows, axis=1), names, remarks)
    warn_of_drift(recordings, remarks)
    if len(recordings) > 1:
        warn_of_levels(recordings, remarks)
    layout = {"layout": ", ".join(dict.fromkeys(remarks.layouts))} if remarks.layouts else {}
    return Prepared(
        values=np.ascontiguousarray(series.T),
        names=names,
        targets=targets.rows,
        description=describe(recordings, targets),
        notes=sentences(remarks.notes),
        warnings=sentences(remarks.warnings),
        options=options.in_effect() | layout | recorded_mask(recordings, options),
    )


def _series(recordings: list[Recording]) -> np.ndarray:
    """The recordings end to end as (variable, step): numpy reduces along rows much faster."""
    parts = [recording.values.T for recording in recordings]
    return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))
