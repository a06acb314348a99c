"""tigramite's weighted partial correlation, made safe for series that rest at zero."""

from typing import Any

import numpy as np
from tigramite.independence_tests import parcorr_wls

from bagsim.discovery.independence.tigramites.checks import rests_at_zero


class ParCorrWLS(parcorr_wls.ParCorrWLS):
    """Each value is divided by the size of its neighbours, which in a dry spell is zero."""

    def _estimate_std_time(self, arr: np.ndarray, target_var: int) -> np.ndarray:
        if any(rests_at_zero(values, self.window_size) for values in arr[:2]):
            return np.ones(arr.shape[1])
        return super()._estimate_std_time(arr, target_var)

    def _get_std_estimation(self, array: np.ndarray, X: list, Y: list, *rest: Any) -> Any:
        """A replica may miss every wet day. tigramite then finds no link, but weighs first."""
        return super()._get_std_estimation(array, X, Y, *rest) if X and Y else None
