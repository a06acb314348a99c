"""Stata's .dta files."""

from pathlib import Path

import pandas as pd

from bagsim.data.messages import Remarks
from bagsim.ingest.formats.text import read_text
from bagsim.ingest.limits import check_file_size
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table, from_frame


def read_stata(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    check_file_size(path.stat().st_size, str(path))
    with path.open("rb") as file:
        top = file.read(11)
    if top != b"<stata_dta>" and top[1:3] not in (b"\1\1", b"\2\1", b"\0\1"):
        return read_text(path, options, remarks)  # instruments give their text this suffix too
    # A scale whose answers have labels is still a variable, so its numbers are kept.
    frame = pd.read_stata(path, convert_categoricals=False)
    return [from_frame(frame.replace("", None), str(path))]
