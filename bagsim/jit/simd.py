"""Vectors of float64 for kernels: `load`, `store`, arithmetic, and matrix products of them.

The matrices of a partial correlation have rows of five to fifty numbers. At that length LLVM's
own vectoriser spends more on checks and remainders than it gains, so rows are padded and the
loops step a vector at a time. Sums keep their order, whatever the width of a vector.
"""

import ctypes
import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bagsim.jit import inlined, summing

_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()

NARROW = 8 if "+avx512f" in _FEATURES else 4  # one register
WIDE = 2 * NARROW
BLOCK = 4  # rows of a matrix product at a time


def padded(size: int) -> int:
    return -(-size // WIDE) * WIDE


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros whose rows are padded to whole vectors and start on a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    memory = np.zeros(math.prod(shape) + 8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # `.ctypes` is slow
    return np.ndarray(shape, float, memory, -address % 64)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.lanes))


def _address(context: Any, builder: Any, matrix_type: Any, args: Any, vector: Vector) -> Any:
    matrix = context.make_array(matrix_type)(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, matrix_type, matrix, args[1:3])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


@intrinsic(prefer_literal=True)
def _load(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`matrix[row, column : column + lanes]`, unchecked."""
    vector = Vector(lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, matrix, args, vector), align=8)

    return vector(matrix, types.intp, types.intp, lanes), emit


@intrinsic
def _store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """`matrix[row, column : column + lanes] = vector`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, matrix, args, vector), align=8)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, vector), emit


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes, half by half."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest, index = args[0], ir.IntType(32)
        while half := rest.type.count // 2:
            lanes = ir.VectorType(index, half)
            picks = (lanes([*range(first, first + half)]) for first in (0, half))
            rest = builder.fadd(*(builder.shuffle_vector(rest, rest, pick) for pick in picks))
        return builder.extract_element(rest, index(0))

    return types.float64(vector), emit


load: Any = _load
store: Any = _store
total: Any = _total


def _broadcast(builder: Any, scalar: Any, vector: ir.VectorType) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(vector, None), scalar, index(0))
    everywhere = ir.Constant(ir.VectorType(index, vector.count), None)
    return builder.shuffle_vector(first, first, everywhere)


def _define(operation: Any, instruction: str) -> None:
    """Give vectors an operator, with a vector or a float on its left."""

    def result(left: Any, right: Any) -> Vector | None:
        return right if isinstance(right, Vector) and left in (right, types.float64) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = args
        if left.type != right.type:
            left = _broadcast(builder, left, right.type)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda _: result)
    lower_builtin(operation, Vector, Vector)(emit)
    lower_builtin(operation, types.float64, Vector)(emit)


for _operation in (operator.add, operator.iadd):
    _define(_operation, "fadd")
for _operation in (operator.sub, operator.isub):
    _define(_operation, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inlined
def add_products(
    out: np.ndarray, sign: float, values: np.ndarray, count: int, row: int, column: int
) -> None:
    """`out += sign * values[:count].T @ values[:count]`, for `BLOCK` rows by one vector.

    That much stays in registers throughout.
    """
    a = load(out, row, column, WIDE)
    b = load(out, row + 1, column, WIDE)
    c = load(out, row + 2, column, WIDE)
    d = load(out, row + 3, column, WIDE)
    for w in range(np.uint64(count)):  # unsigned: no check for a negative index
        entries = sign * load(values, w, column, WIDE)
        a += values[w, np.uint64(row)] * entries
        b += values[w, np.uint64(row + 1)] * entries
        c += values[w, np.uint64(row + 2)] * entries
        d += values[w, np.uint64(row + 3)] * entries
    store(out, row, column, a)
    store(out, row + 1, column, b)
    store(out, row + 2, column, c)
    store(out, row + 3, column, d)


@summing
def dot(left: np.ndarray, right: np.ndarray) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result
