"""Compiled sets of nodes act as Python's integers do, at each width."""

import random

import numba
import numpy as np
import pytest

from bagsim.discovery.methods.lpcmci.nodesets import (
    as_sets,
    count,
    holds,
    lowest,
    members,
    new_sets,
    word_count,
)


def operate(sets, shift):
    a, b, none = sets[0], sets[1], sets[2]
    total = 0
    for node in members(a if b else 0):
        total += node * node
    sets[0], sets[1], sets[2] = (a & ~b | -b) >> shift, (a >> shift << shift) - 1, -1
    truths = a == b, a != b, a == -1, not a, not none, bool(none), holds(a, shift)
    return truths, count(a), lowest(b), total


@pytest.mark.parametrize("nodes", [64, 255])
def test_wide_sets_act_as_pythons_integers(nodes):
    rng, compiled, size = random.Random(nodes), numba.njit(operate), 8 * word_count(nodes)
    for _ in range(100):
        shift, a = rng.randrange(nodes), rng.getrandbits(nodes)
        plain = [a, rng.choice([a, a ^ 1 << shift, 1 << shift]), 0]
        words = np.frombuffer(bytearray().join(n.to_bytes(size, "little") for n in plain), np.int64)
        sets = as_sets(words, nodes)
        assert compiled(sets, shift) == operate(plain, shift)
        assert [int.from_bytes(one.tobytes(), "little", signed=True) for one in sets] == plain


@pytest.mark.parametrize(("nodes", "bits"), [(63, 64), (64, 128), (127, 128), (128, 256)])
def test_a_full_set_leaves_room_for_the_sign(nodes, bits):
    full = new_sets((1,), nodes, int, full=True).tobytes()
    assert full == (2**nodes - 1).to_bytes(bits // 8, "little", signed=True)
