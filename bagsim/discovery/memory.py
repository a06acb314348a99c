"""How much memory a search takes, so that a size that cannot fit is refused before it starts."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from bagsim.discovery.dispatch import choose
from bagsim.discovery.engine import Method
from bagsim.errors import InputError


def worker_bytes(method: Method, shape: tuple[int, int, int], windows: int, alphas: int) -> int:
    """What one thread needs for one sample, beyond the libraries."""
    variables, _, lags = shape
    core, nodes = variables * lags, variables * (2 * lags - 1)
    record, test, _ = choose(method, shape)
    matrices = (nodes + core) ** 2 + core * (2 * nodes + core) + nodes**2
    series = windows * (4 * variables + min(nodes, windows))  # the last for collinear conditions
    votes = alphas * math.prod(shape) * record.edges
    own = record.memory(shape, windows) + record.takes_a_test * test.memory(shape, windows)
    return 8 * (matrices + series) + variables**2 * core // 8 + 24 * votes + own


def fitting_workers(
    method: Method, shape: tuple[int, int, int], windows: int, alphas: int, wanted: int
) -> int:
    """As many of the `wanted` workers as fit. Raises InputError if not even one does."""
    needed, limit = worker_bytes(method, shape, windows, alphas), memory_limit()
    if needed > limit:
        remedy = choose(method).test.cost_advice or "Lower tau_max or use fewer variables."
        raise InputError(
            f"{shape[0]} variables with tau_max = {shape[2] - 1} and {windows:,} windows need "
            f"about {needed / 1e9:,.1f} GB of memory, and this machine has {limit / 1e9:,.1f} GB. "
            + remedy
        )
    return min(wanted, limit // needed)


@cache
def memory_limit() -> int:
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([installed, *cgroup_limits(Path("/"))])


def cgroup_limits(root: Path) -> list[int]:
    """The memory limits, in bytes, of this process's cgroup (v1 or v2) and of all above it.

    SLURM limits a job some levels above the group of its processes. A container sees its own
    group as the top one.
    """
    top = root / "sys/fs/cgroup"
    files = [top / "memory.max"]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            group = Path(own.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:
                    files.append(top / level / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(top / "memory" / level / "memory.limit_in_bytes")
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # no such level here, or "max"
            limits.append(int(file.read_text()))
    return limits
