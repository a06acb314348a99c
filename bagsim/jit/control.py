"""What a running kernel reads from outside: a clock, and a flag that asks it to stop."""

import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bagsim.jit import inlined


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


nanoseconds: Any = _nanoseconds


class Stopped(Exception):
    """Another thread asked the work to stop, by setting `stop[0]`."""


@inlined
def check_stop(stop: np.ndarray) -> None:
    if stop[0]:
        raise Stopped
