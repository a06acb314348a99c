"""Join the tiles' outcomes into one Dataset, and sum up their notes and warnings."""

import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import psutil
import xarray as xr

from bagsim.analysis.dataset import storable, to_dataset
from bagsim.analysis.result import Result
from bagsim.data.concerns import Kind
from bagsim.errors import InputError
from bagsim.many.cells import ANALYSED, OF_CELL, Cells, Outcome, none_analysed
from bagsim.many.series import Unusable
from bagsim.options import spelled

LINK_BYTES = 130  # that a result takes for each possible link


def check_memory(cells: Cells) -> None:
    """Refuse a result that is too large to be held without a store."""
    links = len(cells.names) ** 2 * (cells.spec.tau_max + 1) * len(cells.spec.alphas)
    if (needed := len(cells) * links * LINK_BYTES) > psutil.virtual_memory().available:
        raise InputError(
            f"The result of {len(cells):,} series takes about {needed / 1e9:,.1f} GB, more than "
            f"the free memory. Keep it on disk with {spelled('store')}."
        )


def joined(cells: Cells, outcomes: Iterable[Outcome], folder: Path | None = None) -> xr.Dataset:
    """Return the result of all cells. With a `folder`, its arrays are mapped from files there."""
    whole, blanks = Outcome(), dict[str, np.ndarray]()
    with ExitStack() as stack:
        files: dict[str, IO[bytes]] = defaultdict(
            lambda: stack.enter_context(TemporaryFile(dir=folder))
        )
        arrays: dict[str, np.ndarray] = {}
        for outcome in outcomes:
            first, count = len(whole.status), len(outcome.status)
            is_analysed = np.array(outcome.status) == ANALYSED
            for key, found in outcome.arrays.items():
                if key not in blanks:
                    blank = blanks[key] = _blank(found[0])
                    if folder:
                        files[key].writelines(blank.tobytes() for _ in range(len(cells)))
                    else:
                        arrays[key] = np.full((len(cells), *blank.shape), blank)
                block = np.full((count, *blanks[key].shape), blanks[key])
                block[is_analysed] = found
                if folder:
                    files[key].seek(first * blanks[key].nbytes)
                    files[key].write(block.tobytes())
                else:
                    arrays[key][first : first + count] = block
            outcome.status[:] = map(sys.intern, outcome.status)
            outcome.reason[:] = map(sys.intern, outcome.reason)
            whole.add(outcome)
        for key, file in files.items():
            file.flush()
            shape = len(cells), *blanks[key].shape
            arrays[key] = np.asarray(np.memmap(file, blanks[key].dtype, "c", shape=shape))
    if whole.attrs is None:
        raise none_analysed(map(Unusable, whole.status, whole.reason))
    dataset = _dataset(cells, whole, arrays, blanks)
    if cells.spec.targets:
        dataset = dataset.sel(effect=list(cells.spec.targets))
    given: dict[str, Any] = {"each": list(cells.many.each), "sliding": cells.many.sliding}
    given["exclude"] = list(cells.reading.exclude)
    attrs = whole.attrs | {key: value for key, value in given.items() if value}
    dataset.attrs = {key: storable(value) for key, value in attrs.items()}
    notes = [*cells.notes, *_summed(cells, whole, whole.notes), *_unusable(cells, whole, "empty")]
    warnings = [*_unusable(cells, whole, "failed"), *_summed(cells, whole, whole.warnings)]
    for key, remarks in (("notes", notes), ("warnings", warnings)):
        dataset.attrs[key] = "\n".join(remark.replace("\n", " ") for remark in remarks)
    return dataset


def _blank(like: np.ndarray) -> np.ndarray:
    """Return what a cell without a result holds: NaN, no edge, or false."""
    if like.dtype.kind in "Ub":
        return np.zeros(like.shape, "U3" if like.dtype.kind == "U" else bool)
    return np.full(like.shape, np.nan)


def _dataset(
    cells: Cells, whole: Outcome, arrays: dict[str, np.ndarray], blanks: dict[str, np.ndarray]
) -> xr.Dataset:
    alphas = cells.spec.alphas if isinstance(cells.spec.alpha, tuple) else ()
    of_links = {key: blank for key, blank in blanks.items() if key not in OF_CELL}
    one = to_dataset(Result(cells.names, of_links, alphas))
    about: dict[Any, Any] = {key: (array.dims, array.attrs) for key, array in one.items()}
    of_cell = OF_CELL | {"status": "analysed, empty or failed", "reason": "why there is no result"}
    about |= {key: ((), {"long_name": long_name}) for key, long_name in of_cell.items()}
    arrays = arrays | {key: np.array(getattr(whole, key), object) for key in ("status", "reason")}
    variables = {
        key: ((*cells.dims, *dims), arrays[key].reshape(cells.shape + arrays[key].shape[1:]), attrs)
        for key, (dims, attrs) in about.items()
        if key in arrays
    }
    return xr.Dataset(variables).assign_coords(cells.labels.coords).assign_coords(one.coords)


def _summed(cells: Cells, whole: Outcome, remarks: dict[str, list[Any]]) -> list[str]:
    """Return a line for each topic, the likeliest cause first, with the first cell's words."""
    analysed = whole.status.count(ANALYSED)
    topics = sorted(remarks, key=lambda topic: Kind.__members__.get(topic, Kind.OTHER).value)
    return [
        text
        if is_same and count == analysed
        else f"In {count:,} of {analysed:,} series, {'such as ' * (count > 1)}"
        f"{cells.name_of(cell)}: {text}"
        for cell, text, count, is_same in map(remarks.__getitem__, topics)
    ]


def _unusable(cells: Cells, whole: Outcome, status: str) -> list[str]:
    if not (count := whole.status.count(status)):
        return []
    cell = whole.status.index(status)
    return [
        f"{count:,} of {len(cells):,} series {'is' if count == 1 else 'are'} marked {status!r} in "
        f"`status`, with the cause in `reason`. For {cells.name_of(cell)}: {whole.reason[cell]}"
    ]
