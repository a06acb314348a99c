"""What Python calls: whole searches for many replicas."""

import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bagsim.discovery.parcorr.borrow import borrow
from bagsim.discovery.parcorr.independence import EXPLAINED, ParCorr, load_replica
from bagsim.discovery.search import find_graph
from bagsim.discovery.search.state import Search
from bagsim.jit import kernel, step

PENDING = 255  # in a graph's first entry: not computed yet


@kernel
def find_graphs(
    test: ParCorr,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    critical: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`, with dims (replica, alpha, cause, effect, lag).

    Adds to each α's `seconds` what it would take alone, and counts its `degenerate` runs.
    """
    _find_graphs(borrow(test), borrow(search), rows, weights, critical, graphs, seconds, degenerate)


@step
def _find_graphs(
    test: ParCorr,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    critical: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    for replica in range(len(weights)):
        began = _clock()
        load_replica(test, rows, weights[replica])
        loading = _clock() - began
        for a in range(len(critical)):
            if graphs[replica, a, 0, 0, 0] == PENDING:
                began = _clock()
                for given in range(len(test.critical)):
                    test.critical[given] = critical[a, given]
                test.counts[EXPLAINED] = 0
                find_graph(test, search, graphs[replica, a])
                degenerate[a] += test.counts[EXPLAINED] > 0
                seconds[a] += (loading + _clock() - began) * 1e-9


@intrinsic
def _nanoseconds(_: Any) -> Any:
    """POSIX's monotonic clock, which numba does not offer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        int32, int64 = ir.IntType(32), ir.IntType(64)
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([int64, int64]))
        prototype = ir.FunctionType(int32, [int32, moment.type])
        read = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(read, [int32(time.CLOCK_MONOTONIC), moment])
        whole, fraction = cgutils.unpack_tuple(builder, builder.load(moment), 2)
        return builder.add(builder.mul(whole, int64(10**9)), fraction)

    return types.int64(), emit


_clock: Any = _nanoseconds
