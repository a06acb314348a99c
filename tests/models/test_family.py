import hashlib

import numpy as np
import pytest

from bagsim.models.family import Seeds


@pytest.mark.parametrize(
    ("stream", "arguments", "purpose"),
    [
        (Seeds.of_model, (), (0, 7)),
        (Seeds.of_sample, (4,), (1, 7, 4)),
        (Seeds.of_replicas, (4,), (2, 7, 4)),
        (Seeds.of_distortion, (4, 5), (3, 7, 4, 5)),
    ],
)
def test_each_stream_follows_the_recipe_in_the_stores_manual(stream, arguments, purpose):
    fingerprint = int(hashlib.sha256(b'{"a": 1, "b": 2}').hexdigest()[:16], 16)
    expected = np.random.SeedSequence(11, spawn_key=(fingerprint, *purpose))
    found = stream(Seeds.of(11, {"b": 2, "a": 1}, 7), *arguments)
    assert found.generate_state(4).tolist() == expected.generate_state(4).tolist()
