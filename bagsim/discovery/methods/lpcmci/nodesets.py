"""Sets of nodes as the bits of an integer: `&` meets, `|` unites, and `<< N` goes a step back.

Compiled, a set is an int64. In plain Python it is as wide as the window needs.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from bagsim.jit import inlined

Nodes = int


@inlined
def only(node: int) -> Nodes:
    return 1 << node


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


# The last three, compiled to the processor's own instructions.


class _Members(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("members", types.int64)


@register_model(_Members)
class _NodesLeft(models.EphemeralPointerModel):
    def __init__(self, manager: Any, _: _Members) -> None:
        super().__init__(manager, types.EphemeralPointer(types.int64))


type_callable(count)(lambda _: lambda nodes: types.int64)
type_callable(lowest)(lambda _: lambda nodes: types.int64)
type_callable(members)(lambda _: lambda nodes: _Members())


@lower_builtin(count, types.int64)
def _count(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ctpop(args[0])


@lower_builtin(lowest, types.int64)
def _lowest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.cttz(args[0], cgutils.false_bit)


@lower_builtin(members, types.int64)
def _members(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.alloca_once_value(builder, args[0])


@lower_builtin("iternext", _Members)
@iternext_impl(RefType.UNTRACKED)
def _next_member(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    left = builder.load(args[0])
    result.set_valid(cgutils.is_not_null(builder, left))
    result.yield_(builder.cttz(left, cgutils.false_bit))
    builder.store(builder.and_(left, builder.sub(left, left.type(1))), args[0])
