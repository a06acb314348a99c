"""How bagsim compiles: `kernel` for what Python calls, `step` for what kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from bagsim.jit.shortcuts import STEP_OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])

_STEP = {
    "error_model": "numpy",
    "forceinline": False,  # or a step would inherit it from its caller
    **STEP_OPTIONS,
}
INLINED = {**_STEP, "forceinline": True}


def step(function: Function) -> Function:
    """Compiled when a kernel calls it, and plain Python when Python does."""
    return register_jitable(**_STEP)(function)


def inlined(function: Function) -> Function:
    """A `step` that runs so often that the call itself would show."""
    return register_jitable(**INLINED)(function)


def summing(function: Function) -> Function:
    """A `step` whose sums may be taken in any order, so that they can be vectorised."""
    return register_jitable(**_STEP, fastmath={"reassoc", "contract"})(function)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    An argument may be one of several classes with compiled methods, as a search's test is.
    """
    # What is imported at the top counts as every kernel's source. This shapes no machine code.
    from bagsim.jit.loading import compiled_on_use

    return cast(Function, compiled_on_use(function, {"nogil": True, "error_model": "numpy"}))
