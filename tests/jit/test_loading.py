from typing import NamedTuple

import numpy as np
import pytest

from bagsim.jit import loading
from bagsim.linalg.cholesky import new_factor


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


def test_the_name_of_cached_code_follows_the_module_of_a_tuple_within_a_tuple(monkeypatch):
    """A method's tuple holds its test, whose module the kernel does not import."""
    arguments, names = (Pair(0.0, new_factor(2, 1)),), set()
    for version in "ab":
        digests = {"bagsim.linalg.cholesky": version}
        monkeypatch.setattr(loading, "source_digest", digests.get)
        names.add(loading._name(scaled, arguments, ()))
    assert len(names) == 2
