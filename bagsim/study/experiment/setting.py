"""One point of an experiment's grid: where its samples come from, and how they are analysed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bagsim.analysis.tallies import Voter
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import check_size
from bagsim.discovery.engine import Method
from bagsim.errors import InputError
from bagsim.models.family import SampleError
from bagsim.study.experiment.source import SampleSource
from bagsim.study.experiment.tables import BaggingTable, DiscoveryTable

FEWEST_WINDOWS = 10


@dataclass(frozen=True)
class Setting:
    index: int
    swept: dict[str, Any]
    source: SampleSource
    discovery: DiscoveryTable
    bagging: BaggingTable
    scores_pairs: bool = False  # whether links are scored without lags too: in all settings or none

    @cached_property
    def method(self) -> Method:
        table = self.discovery
        return Method(table.method, table.test, table.engine, table.test_options, table.max_tests)

    @property
    def graph_shape(self) -> tuple[int, int, int]:
        """That of the largest model."""
        return self.source.size.variables, self.source.size.variables, self.discovery.tau_max + 1

    @property
    def windows(self) -> int:
        """The most that a sample has."""
        return self.source.length - 2 * self.discovery.tau_max

    def sample(self, model: int, sample: int = 0) -> Windows:
        """Raises SampleError if it cannot be made, or has too few windows without a gap."""
        windows = self.source.windows(model, sample, self.discovery.tau_max)
        if len(windows) < self.windows:
            try:
                self.check_fits(windows.graph_shape, len(windows))
            except InputError as error:
                raise SampleError(str(error)) from None
        return windows

    def voter(self, windows: Windows, model: int, sample: int, stop: np.ndarray) -> Voter:
        return Voter(self.method, windows, self.source.replica_seed(model, sample), stop)

    def check_fits(self, shape: tuple[int, int, int], windows: int) -> None:
        """Raises InputError unless that many windows can be resampled and analysed."""
        if windows < FEWEST_WINDOWS:
            raise InputError(
                f"The series has {windows} windows without a missing value, and needs "
                f"{FEWEST_WINDOWS}. Lower discovery.tau_max, or let fewer values be missing."
            )
        self.bagging.check_fits(windows)
        distinct = self.bagging.distinct(windows) if self.bagging.replicas else windows
        check_size(self.method, shape, distinct)

    def described(self) -> dict[str, Any]:
        """The values that a figure's title gives."""
        table = self.discovery
        named = {"method": table.method, "test": table.test}
        return named | self.source.described() | {"tau_max": table.tau_max}
