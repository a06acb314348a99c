"""Variables as the columns of an additive regression."""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows


class Terms(NamedTuple):
    """Each variable as `width` columns, of which the first is the variable itself.

    Node n so has the columns from n * width on. Those that a variable does not use are zero.
    """

    windows: Windows  # whose variables are the columns
    used: np.ndarray  # by variable, from 1 to `width`

    @property
    def width(self) -> int:
        return self.windows.variables // len(self.used)


def linear_terms(windows: Windows) -> Terms:
    return Terms(windows, np.ones(windows.variables, int))
