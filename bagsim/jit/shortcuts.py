"""What bagsim asks of numba's private parts. It saves time, and steps compile without it.

Any release of numba may change these parts, so each is used only if it is there and works.
"""

from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from numba.extending import register_jitable

_PRIVATE_OPTIONS = {
    "_nrt": False,  # steps cannot allocate, which spares them reference counts on every array
    "no_cfunc_wrapper": True,
}


def step_options() -> dict[str, Any]:
    """The options of a step that this numba knows."""
    options: dict[str, Any] = {}
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions as Known

        options |= {name: value for name, value in _PRIVATE_OPTIONS.items() if hasattr(Known, name)}
    with suppress(ImportError, TypeError):
        options["pipeline_class"] = _step_compiler(on_trial=False)
    return options


def _step_compiler(on_trial: bool) -> type:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class StepLibrary(JITCodeLibrary):
        """Code that is only ever linked into a kernel.

        numba would optimise and assemble each step together with all that it calls, so a search
        eight calls deep would be compiled eight times over.
        """

        codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

        def add_ir_module(self, module: Any) -> None:
            for function in module.functions:  # left alone, LLVM inlines it all, slowly and in vain
                if not function.is_declaration and "alwaysinline" not in function.attributes:
                    function.attributes.add("noinline")
            super().add_ir_module(module)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class StepCompiler(Compiler):
        def define_pipelines(self) -> Any:
            if on_trial or library_works():
                self.state.library = StepLibrary(self.state.targetctx.codegen(), "step")
            return super().define_pipelines()

    return StepCompiler


@cache
def library_works() -> bool:
    """Whether two nested steps give the right answer.

    It is tried beforehand, since numba remembers a step that has failed and never retries it.
    """
    try:
        step = register_jitable(**step_options() | {"pipeline_class": _step_compiler(True)})
        inner = step(lambda x: x + 1)
        outer = step(lambda x: 2 * inner(x))
        return numba.njit(lambda x: outer(x))(20) == 42
    except Exception:
        return False
