"""Parquet, as one file or a folder of parts."""

from pathlib import Path

import pandas as pd

from bagsim.data.messages import Remarks
from bagsim.ingest.limits import check_size
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table, from_frame


def read_parquet(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    from pyarrow.dataset import dataset

    stored = dataset(path)
    check_size(stored.count_rows(), len(options.columns) or len(stored.schema) - 1, str(path))
    return [from_frame(pd.read_parquet(path), str(path))]
