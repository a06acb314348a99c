from typing import NamedTuple

import numpy as np
import pytest

from bagsim.jit import loading


class Pair(NamedTuple):
    left: float
    right: np.ndarray


def scaled(factor, pair):
    if factor < 0:
        raise TypeError("the kernel's own")
    return factor * pair.left * pair.right[1]


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(loading, "source_digest", lambda *modules: "")
    monkeypatch.setattr(loading, "_through_cache", _no_scratch_space)
    return loading.compiled_on_use(scaled, {})


def _no_scratch_space(*arguments):
    raise OSError("No space left on device")


def test_arguments_are_never_converted_to_fit_code_for_other_types(compiled):
    whole = np.arange(4)
    assert compiled(2, Pair(3, whole)) == 6
    assert compiled(0.5, Pair(3, whole)) == 1.5
    assert compiled(2, Pair(0.25, whole)) == 0.5
    assert compiled(2, Pair(3, whole[::2])) == 12
    assert compiled(2, Pair(3, whole)) == 6
    with pytest.raises(TypeError, match="the kernel's own"):
        compiled(-1, Pair(3, whole))
