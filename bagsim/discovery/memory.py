"""How much memory a search takes, so that a size that cannot fit is refused before it starts."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from bagsim.discovery.batch import Method
from bagsim.discovery.methods import edge_count, is_gpdc
from bagsim.errors import InputError

GPDC_MATRICES = 3  # a regression holds that many, each of windows × windows


def worker_bytes(method: Method, shape: tuple[int, int, int], windows: int, alphas: int) -> int:
    """What one thread needs for one sample, beyond the libraries."""
    variables, _, lags = shape
    core, nodes = variables * lags, variables * (2 * lags - 1)
    pool = core if method.name == "pc" else variables
    matrices = (nodes + core) ** 2 + core * (2 * nodes + core) + nodes**2 + 64 * pool**2
    matrices += GPDC_MATRICES * windows**2 * is_gpdc(method)
    series = windows * (4 * variables + min(nodes, windows))  # the last for collinear conditions
    votes = alphas * math.prod(shape) * edge_count(method)
    return 8 * (matrices + series) + variables**2 * core + 24 * votes


def fitting_workers(
    method: Method, shape: tuple[int, int, int], windows: int, alphas: int, wanted: int
) -> int:
    """As many of the `wanted` workers as fit. Raises InputError if not even one does."""
    needed, limit = worker_bytes(method, shape, windows, alphas), _memory_limit()
    if needed > limit:
        remedy = "Lower tau_max or use fewer variables."
        if is_gpdc(method):
            remedy = "GPDC needs the square of the windows: use fewer, or the test 'parcorr'."
        raise InputError(
            f"{shape[0]} variables with tau_max = {shape[2] - 1} and {windows:,} windows need "
            f"about {needed / 1e9:,.1f} GB of memory, and this machine has {limit / 1e9:,.1f} GB. "
            + remedy
        )
    return min(wanted, limit // needed)


@cache
def _memory_limit() -> int:
    limit = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # a container's limit, or "max"
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit
