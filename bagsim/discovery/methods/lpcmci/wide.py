"""Signed integers of more than 64 bits for numba, with the operators that sets of nodes need.

LLVM has integers of any width, so each operator is one of its instructions. An ordinary integer
that meets a wide one is widened. A wide one converts to nothing, so it is never cut unnoticed.
"""

import operator
from functools import cache
from typing import Any, Literal

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model, typeof_impl


class Wide(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Wide{bits}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Integer) else None


@register_model(Wide)
class _Integer(models.PrimitiveModel):
    def __init__(self, manager: Any, wide: Wide) -> None:
        super().__init__(manager, wide, ir.IntType(wide.bits))


class WideArray(np.ndarray):
    """An array whose items kernels read as `Wide` integers."""

    @classmethod
    def of(cls, words: np.ndarray, count: int) -> "WideArray":
        """View each `count` int64s along the last dim as one integer, the lowest word first."""
        return words.view(_item(count)).view(cls)


@cache
def _item(count: int) -> np.dtype:
    """numba remembers each dtype object that it is called with, so there is one for a width."""
    return np.dtype([("words", np.int64, (count,))])


@typeof_impl.register(WideArray)
def _typeof(array: WideArray, context: Any) -> Any:
    layout: Literal["C", "A"] = "C" if array.flags.c_contiguous else "A"
    return types.Array(Wide(8 * array.itemsize), array.ndim, layout, aligned=False)


@lower_cast(types.Integer, Wide)
@lower_cast(types.IntegerLiteral, Wide)
def _widen(context: Any, builder: Any, source: Any, wide: Wide, value: Any) -> Any:
    return builder.sext(context.cast(builder, value, source, types.int64), ir.IntType(wide.bits))


def _define(function: Any, operands: int, emit: Any, gives_truth: bool = False) -> None:
    """Let the function take wide integers. `emit(builder, *values)` writes its instruction."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            wide = next((arg for arg in args if isinstance(arg, Wide)), None)
            if wide is None or not all(a == wide or isinstance(a, types.Integer) for a in args):
                return None
            return (types.boolean if gives_truth else wide)(*[wide] * operands)

    @lower_builtin(function, *[Wide] * operands)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *args)


_BINARY = {"and": "and_", "or": "or_", "sub": "sub", "lshift": "shl", "rshift": "ashr"}
for _name, _instruction in _BINARY.items():
    _define(getattr(operator, f"__{_name}__"), 2, getattr(ir.IRBuilder, _instruction))
    _define(getattr(operator, f"__i{_name}__"), 2, getattr(ir.IRBuilder, _instruction))
_define(operator.invert, 1, ir.IRBuilder.not_)
_define(operator.neg, 1, ir.IRBuilder.neg)
_define(operator.eq, 2, lambda builder, a, b: builder.icmp_signed("==", a, b), True)
_define(operator.ne, 2, lambda builder, a, b: builder.icmp_signed("!=", a, b), True)
_define(operator.not_, 1, lambda builder, a: builder.icmp_signed("==", a, a.type(0)), True)
_define(bool, 1, lambda builder, a: builder.icmp_signed("!=", a, a.type(0)), True)
