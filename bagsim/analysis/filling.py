"""Fill a sample's gaps anew for each replica, with draws from the model of the method `bayes`.

A mean or a straight line would hide how little is known of a missing value, and a line would also
carry the future into the past. A draw does neither.
"""

from dataclasses import replace

import numpy as np

from bagsim.analysis.draws import chain_seeds
from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.methods import BAYES
from bagsim.discovery.methods.bayes.model import reached_rows
from bagsim.discovery.methods.bayes.posterior import Posterior


def gaps_within(windows: Windows) -> int:
    """Return how many missing values the windows hold, counting each once."""
    return int(np.isnan(windows.series[reached_rows(windows.times, 2 * windows.tau_max)]).sum())


class Filler:
    """Draws of one sample's missing values, for one thread. They are quickest in their order."""

    def __init__(
        self, windows: Windows, method: Method, seed: np.random.SeedSequence, stop: np.ndarray
    ) -> None:
        """Of `method`, only the required and forbidden links are read."""
        self._windows, self._seed = windows, seed
        # The model reaches tau_max steps back from each of its times, and a window twice as far.
        modelled = replace(windows, times=reached_rows(windows.times, windows.tau_max))
        self._posterior = Posterior(modelled, method, stop, drivers=0, noise=False, tails=True)

    def for_replica(self, replica: int) -> Windows:
        """Return the windows with that replica's values in their gaps."""
        [seed] = chain_seeds(self._seed, range(replica, replica + 1), BAYES.chain_length)
        return replace(self._windows, series=self._posterior.series(self._posterior.draw(seed)))

    def for_sample(self) -> Windows:
        """Return the filled windows that stand for the sample itself, from a chain of their own."""
        return self.for_replica(-BAYES.chain_length)
