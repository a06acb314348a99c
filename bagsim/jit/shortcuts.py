"""numba's private options and classes that make steps quick to compile and to call.

Any release of numba may change them, so pyproject.toml allows only the versions that were tested.
"""

from types import SimpleNamespace
from typing import Any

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
        self.state.library = StepLibrary(self.state.targetctx.codegen(), "step")
        return super().define_pipelines()


STEP_OPTIONS = {
    "_nrt": False,  # steps cannot allocate, which spares them reference counts on every array
    "no_cfunc_wrapper": True,
    "pipeline_class": StepCompiler,
}
