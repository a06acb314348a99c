"""Where tiles run: processes on this machine, a scheduler that is already up, or SLURM jobs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Workers:
    """A Dask client, and the upkeep of the workers behind it.

    The driver calls `tend` about once a second with the number of unfinished tiles. It raises a
    BagsimError when there is no hope of getting workers.
    """

    client: "Client"
    tend: Callable[[int], None] = lambda remaining: None
