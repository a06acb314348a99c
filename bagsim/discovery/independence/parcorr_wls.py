"""tigramite's weighted partial correlation, made safe for series that rest at one value."""

from typing import Any

import numpy as np
from tigramite.independence_tests import parcorr_wls

from bagsim.discovery.independence.tigramite_tests import has_flat_stretch


class ParCorrWLS(parcorr_wls.ParCorrWLS):
    """Tests without weights where a flat stretch, as in rainfall, would make one infinite."""

    def _estimate_std_time(self, arr: np.ndarray, target_var: int) -> np.ndarray:
        sizes = super()._estimate_std_time(arr, target_var)
        return (
            sizes
            if sizes.all() and not any(map(has_flat_stretch, arr[:2]))
            else np.ones(len(sizes))
        )

    def _get_std_estimation(self, array: np.ndarray, X: list, Y: list, *rest: Any) -> Any:
        """No weights if x or y is constant in the replica, where tigramite then finds no link."""
        return super()._get_std_estimation(array, X, Y, *rest) if X and Y else None
