"""All randomness of an experiment, as a pure function of what it is for.

Workers, tiling, order and retries cannot change a result, and settings that differ only in
length or in how they are analysed share their models and samples.
"""

import hashlib
import json
from functools import lru_cache

import numpy as np

from bagsim.models import Model, ModelSpec, draw_model
from bagsim.study.experiment import Setting

_MODEL, _SAMPLE, _REPLICAS = range(3)


@lru_cache(maxsize=64)
def model_of(seed: int, spec: ModelSpec, model: int) -> Model:
    return draw_model(spec, _sequence(seed, spec, _MODEL, model))


def sample_of(seed: int, setting: Setting, model: int, sample: int) -> np.ndarray:
    spec = setting.model.spec
    noise = _sequence(seed, spec, _SAMPLE, model, sample)
    return model_of(seed, spec, model).simulate(setting.model.length, noise)


def replicas_of(seed: int, setting: Setting, model: int, sample: int) -> np.random.SeedSequence:
    return _sequence(seed, setting.model.spec, _REPLICAS, model, sample)


def _sequence(seed: int, spec: ModelSpec, *purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_fingerprint(spec), *purpose))


@lru_cache(maxsize=64)
def _fingerprint(spec: ModelSpec) -> int:
    # Defaults are left out, so that a key added in a later release changes no model.
    values = spec.model_dump(exclude_defaults=True) | {"cross_links": spec.link_count}
    return int.from_bytes(hashlib.sha256(json.dumps(values, sort_keys=True).encode()).digest()[:8])
