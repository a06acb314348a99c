"""The table of aggregation rules. The command line's help reads it, so it imports nothing heavy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from bagsim.errors import unknown_name
from bagsim.plugins import late

if TYPE_CHECKING:
    import numpy as np


class RuleRecord(NamedTuple):
    name: str
    # Votes with dims (..., cause, effect, lag, edge) -> a coded graph.
    aggregate: Callable[[np.ndarray], np.ndarray]
    acyclic: bool = False  # it never leaves a cycle at lag 0
    forces_direction: bool = False  # a few arrows can outweigh any number of votes for o-o

    def __call__(self, votes: np.ndarray) -> np.ndarray:
        return self.aggregate(votes)


_RECORDS = (
    RuleRecord("majority", late("analysis.aggregation:majority")),
    RuleRecord("adjacency", late("analysis.aggregation:adjacency")),
    RuleRecord("acyclic", late("analysis.aggregation:acyclic"), acyclic=True),
    RuleRecord("shd", late("analysis.aggregation:shd"), acyclic=True, forces_direction=True),
)
RULES = {record.name: record for record in _RECORDS}
DEFAULT_RULE = _RECORDS[0].name  # the paper's


def check_rule(name: str) -> None:
    if not isinstance(name, str) or name not in RULES:
        raise unknown_name("aggregation rule", name, RULES)
