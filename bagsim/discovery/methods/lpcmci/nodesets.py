"""Sets of nodes as the bits of an integer: `&` meets, `|` unites, and `<< N` goes a step back.

In plain Python a set is an int. Compiled, it is an int64 or, for more than 63 nodes, a `Wide`
integer. The last bit is the sign, so that `~` and `>>` act as they do in Python.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from bagsim.discovery.methods.lpcmci.wide import Wide, WideArray
from bagsim.jit import inlined

Nodes = int
_INT64 = ir.IntType(64)


def word_count(nodes: int) -> int:
    """The int64s of a set. They are a power of two, since each width is compiled apart."""
    return 1 << (nodes // 64).bit_length()


def as_sets(words: np.ndarray, nodes: int) -> np.ndarray:
    """View an array of int64, whose last dim runs through the words of sets, as those sets."""
    return words if word_count(nodes) == 1 else WideArray.of(words, word_count(nodes))


def new_sets(shape: tuple[int, ...], nodes: int, dtype: type, full: bool = False) -> np.ndarray:
    """Return an array of empty or full sets. `dtype` is int to be compiled, or else object."""
    value = (1 << nodes) - 1 if full else 0
    if dtype is object:
        return np.full(shape, value, object)
    words = np.frombuffer(value.to_bytes(8 * word_count(nodes), "little"), np.int64)
    return as_sets(np.tile(words, shape).copy(), nodes)


@inlined
def holds(nodes: Nodes, node: int) -> bool:
    return (nodes >> node) & 1 != 0


def count(nodes: Nodes) -> int:
    return nodes.bit_count()


def lowest(nodes: Nodes) -> int:
    return (nodes & -nodes).bit_length() - 1


def members(nodes: Nodes) -> Iterator[int]:
    """In rising order."""
    while nodes:
        yield lowest(nodes)
        nodes &= nodes - 1


def folded(nodes: Nodes) -> int:
    """A hash of the set that fits an int64. Compiled, it is another."""
    return hash(nodes)


# The last four, compiled to the processor's own instructions.


class _Members(types.SimpleIteratorType):
    def __init__(self, nodes: Any) -> None:
        self.nodes = nodes
        super().__init__(f"members({nodes})", types.int64)


@register_model(_Members)
class _NodesLeft(models.EphemeralPointerModel):
    def __init__(self, manager: Any, iterator: _Members) -> None:
        super().__init__(manager, types.EphemeralPointer(iterator.nodes))


type_callable(count)(lambda _: lambda nodes: types.int64)
type_callable(lowest)(lambda _: lambda nodes: types.int64)
type_callable(folded)(lambda _: lambda nodes: types.int64)
type_callable(members)(lambda _: lambda nodes: _Members(types.unliteral(nodes)))


@lower_builtin(count, types.int64)
@lower_builtin(count, Wide)
def _count(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.trunc(builder.ctpop(args[0]), _INT64)


@lower_builtin(lowest, types.int64)
@lower_builtin(lowest, Wide)
def _lowest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.trunc(builder.cttz(args[0], cgutils.false_bit), _INT64)


@lower_builtin(folded, types.int64)
@lower_builtin(folded, Wide)
def _folded(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    nodes, total = args[0], _INT64(0)
    for shift in reversed(range(0, nodes.type.width, 64)):
        word = builder.trunc(builder.lshr(nodes, nodes.type(shift)), _INT64)
        total = builder.add(builder.mul(total, _INT64(0x5851F42D4C957F2D)), word)
    return total


@lower_builtin(members, types.int64)
@lower_builtin(members, Wide)
def _members(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.alloca_once_value(builder, args[0])


@lower_builtin("iternext", _Members)
@iternext_impl(RefType.UNTRACKED)
def _next_member(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    left = builder.load(args[0])
    result.set_valid(cgutils.is_not_null(builder, left))
    result.yield_(_lowest(context, builder, signature, [left]))
    builder.store(builder.and_(left, builder.sub(left, left.type(1))), args[0])
