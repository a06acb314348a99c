"""The private parts of numba that steps use. Run this before raising the cap on its version."""

import numba
import numpy as np
import pytest

from bagsim.jit import inlined, shortcuts, step
from bagsim.jit.simd import dot


def test_nested_steps_are_assembled_only_within_their_kernel(monkeypatch):
    skipped = []
    monkeypatch.setattr(
        shortcuts.StepLibrary, "_optimize_final_module", lambda _: skipped.append(1)
    )
    square = inlined(lambda x: dot(x, x))
    twice = step(lambda x: 2 * square(x))
    assert numba.njit(lambda x: twice(x))(np.arange(4.0)) == 28
    assert len(skipped) >= 2


def test_a_step_has_no_reference_counts_and_so_cannot_allocate():
    allocate = step(lambda size: [size] * size)
    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda size: len(allocate(size)))(3)
