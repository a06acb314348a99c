"""A later numba may lack or change the private parts that make steps quick to compile."""

import subprocess
import sys

import pytest

from bagsim.jit import shortcuts

NESTED_STEPS = """
import numba, numpy as np
import numba.core.codegen as codegen, numba.core.cpu as cpu
numba.njit(lambda: 0)()  # numba itself has taken what it needs
{change}
from bagsim.jit import inlined, step
from bagsim.jit.shortcuts import library_works
from bagsim.jit.simd import dot

square = inlined(lambda x: dot(x, x))
twice = step(lambda x: 2 * square(x))
print(numba.njit(lambda x: twice(x))(np.arange(4.0)), library_works())
"""
MISSING = "del codegen.JITCodeLibrary, cpu.CPUTargetOptions"
CHANGED = """
class Library(codegen.JITCodeLibrary):
    def finalize(self):
        super().finalize()
        self.set_by_the_methods_that_bagsim_replaces
codegen.JITCodeLibrary = Library
"""


def test_this_numba_has_every_shortcut():
    """If this fails, bagsim still works. It only compiles and searches more slowly."""
    assert set(shortcuts.step_options()) == {"_nrt", "no_cfunc_wrapper", "pipeline_class"}
    assert shortcuts.library_works()


@pytest.mark.parametrize("change", [MISSING, CHANGED], ids=["missing", "changed"])
def test_steps_compile_without_them(change):
    command = [sys.executable, "-c", NESTED_STEPS.format(change=change)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "28.0 False\n", done.stderr
