"""numpy's arrays, as tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from bagsim.data.messages import Remarks
from bagsim.ingest.limits import as_matrix, check_size
from bagsim.ingest.names import numbered_names
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table, from_frame


def read_npy(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    array = np.lib.format.open_memmap(path, mode="r")  # refuses pickled objects
    return [array_table(array, str(path), options)]


def array_table(array: np.ndarray, source: str, options: Options) -> Table:
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), source)
    matrix = as_matrix(array, source)
    check_size(len(matrix), len(options.columns) or matrix.shape[1], source)
    if matrix.dtype.kind in "biuf":
        matrix = matrix.astype(np.float64)
    return Table(pd.DataFrame(matrix, columns=numbered_names(matrix.shape[1])), source)
