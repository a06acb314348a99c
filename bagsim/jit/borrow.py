"""Passing named tuples of arrays between steps as one pointer.

numba passes a tuple by value, as some hundred words here. That makes calls slow, and it makes
compilation several times slower.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
)

from bagsim.jit import INLINED

Class = TypeVar("Class", bound=type)

_OFFERED: set[str] = set()  # the names of methods


class Borrowed(types.Type):
    def __init__(self, owner: Any) -> None:
        self.owner = owner
        super().__init__(f"Borrowed({owner})")


@register_model(Borrowed)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, borrowed: Borrowed) -> None:
        super().__init__(manager, borrowed, manager[borrowed.owner].get_value_type().as_pointer())

    def from_argument(self, builder: Any, pointer: Any) -> Any:
        """Nothing writes to a tuple, so a step need not read its fields again after each store."""
        if isinstance(pointer, ir.Argument):
            pointer.add_attribute("noalias")
        return pointer


@intrinsic
def _borrow(_: Any, owner: Any) -> Any:
    """A stand-in for a named tuple, good until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return Borrowed(owner)(owner), emit


borrow: Any = _borrow


@infer_getattr
class _Fields(AttributeTemplate):
    key = Borrowed

    def generic_resolve(self, borrowed: Borrowed, name: str) -> Any:  # type: ignore[override]
        if name not in borrowed.owner.fields:
            return None
        field = borrowed.owner[borrowed.owner.fields.index(name)]
        return Borrowed(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Borrowed)
def _read_field(context: Any, builder: Any, borrowed: Borrowed, pointer: Any, name: str) -> Any:
    index = borrowed.owner.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, index)
    if isinstance(borrowed.owner[index], types.BaseNamedTuple):
        return address
    field = builder.load(address)
    if context.enable_nrt:
        context.nrt.incref(builder, borrowed.owner[index], field)
    return field


def compiled_methods(cls: Class) -> Class:
    """Let steps call the public methods of a borrowed named tuple."""
    for name, member in vars(cls).items():
        if callable(member) and not name.startswith("_") and name not in _OFFERED:
            _OFFERED.add(name)
            _offer(name, member)
    return cls


def _offer(name: str, first: Callable[..., Any]) -> None:
    """numba heeds only the first overload of a name, so that one serves every class."""

    @overload_method(Borrowed, name, jit_options=INLINED)  # type: ignore[call-arg]
    @wraps(first)
    def choose(self: Borrowed, *args: Any) -> Callable[..., Any] | None:
        return getattr(self.owner.instance_class, name, None)
