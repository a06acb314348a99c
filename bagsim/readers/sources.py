"""Sending each kind of input to its reader."""

from typing import Any

import numpy as np

from bagsim.readers.arrays import from_array
from bagsim.readers.messages import Remarks
from bagsim.readers.options import Options
from bagsim.readers.recording import Recording


def read_recordings(data: Any, options: Options, remarks: Remarks) -> list[Recording]:
    if isinstance(data, np.ndarray):
        return [from_array(data, "the array", options)]
    numbers = data.select_dtypes("number")
    return [from_array(numbers.to_numpy(), "the table", options, list(map(str, numbers)))]
