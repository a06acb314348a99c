"""Masks that are given as arrays: matching them to the rows, and recording what they chose."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bagsim.data.messages import Remarks
from bagsim.errors import InputError
from bagsim.ingest.options import Options
from bagsim.ingest.series.recording import Recording

if TYPE_CHECKING:
    import pandas as pd

    from bagsim.ingest.time.axis import Times


def as_choice(mask: object, rows: int, source: str) -> np.ndarray:
    """A mask as one truth value a row, by position."""
    flags = np.asarray(mask)
    if flags.shape != (rows,):
        raise InputError(
            f"The mask has shape {flags.shape}, but there are {rows:,} rows in {source}. "
            "Give one value a row: true where that time is a target."
        )
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise InputError("The mask must hold only true and false, or 1 and 0.")
    return flags.astype(bool)


def labels_of(mask: Any) -> "pd.Index | None":
    """The index of a pandas or xarray mask."""
    if getattr(mask, "ndim", None) != 1:
        return None
    if hasattr(mask, "dims"):
        return mask.indexes.get(mask.dims[0])
    return getattr(mask, "index", None)


def of_rows(mask: Any, labels: "pd.Index | None", rows: int) -> np.ndarray | None:
    """The mask's value at each of the data's labels; or at each row, if it has no labels."""
    own = labels_of(mask)
    if own is not None and labels is not None and own.nlevels == labels.nlevels:
        flags = _looked_up(mask, own, labels)
        if flags is not None:
            return flags
    is_bare = own is None or _only_counts(own)
    return np.asarray(mask) if is_bare and np.shape(mask) == (rows,) else None


def by_time(mask: Any, times: "Times") -> np.ndarray | None:
    """The mask's value at each row's time, or None unless its labels hold them all."""
    import pandas as pd

    from bagsim.ingest.time.ticks import comparable_ticks

    own = labels_of(mask)
    if own is None or _only_counts(own):
        return None
    for mine, theirs in comparable_ticks(own, times):
        if (flags := _looked_up(mask, pd.Index(mine), pd.Index(theirs))) is not None:
            return flags
    return None


def warn_of_unmatched(source: str, remarks: Remarks) -> None:
    remarks.warnings.append(
        f"The mask's labels do not hold each time of {source} once, so the mask is applied by "
        "position. Give it the data's index, or pass mask.to_numpy() if that is meant."
    )


def recorded_mask(recordings: list[Recording], options: Options) -> dict[str, str]:
    """The mask's column, or else the steps chosen, counted from 0 through all recordings."""
    if options.mask_column is not None:
        return {"mask": options.mask_column}
    if all(each.chosen is None for each in recordings):
        return {}
    chosen = [
        np.ones(len(each.values), bool) if each.chosen is None else each.chosen
        for each in recordings
    ]
    runs = np.flatnonzero(np.diff(np.concatenate([[False], *chosen, [False]]))).reshape(-1, 2)
    spans = (f"{start}-{end - 1}" if end - start > 1 else f"{start}" for start, end in runs)
    return {"mask": f"steps {', '.join(spans)}"}


def _looked_up(mask: Any, own: "pd.Index", wanted: "pd.Index") -> np.ndarray | None:
    if own.equals(wanted):
        return np.asarray(mask)
    if not own.is_unique:
        return None
    rows = own.get_indexer(wanted)
    return np.asarray(mask)[rows] if (rows >= 0).all() else None


def _only_counts(labels: "pd.Index") -> bool:
    """Whether these are the labels that pandas gives to values that have none."""
    return labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels)))
