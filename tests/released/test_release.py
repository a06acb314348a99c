import inspect
import json
import lzma
import sys
import tomllib
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
sys.path.append(str(HERE))  # the program is also a plug-in, which is imported by name
program = import_module("released_program")

RECORDED = json.loads(lzma.decompress((HERE / "recorded.json.xz").read_bytes()))
CORRECTIONS = tomllib.loads((HERE / "corrections.toml").read_text("utf-8")).get("correction", [])
CASES = [
    pytest.param(name, marks=[pytest.mark.slow] * (name in program.SLOW))
    for name in RECORDED["results"]
]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program.write_inputs()


def same(now, then):
    if isinstance(then, list):
        return isinstance(now, list) and len(now) == len(then) and all(map(same, now, then))
    if isinstance(then, float) and isinstance(now, int | float):
        return np.isclose(now, then, rtol=1e-5, atol=1e-7, equal_nan=True)
    return now == then


def corrected(path):
    return any(fnmatchcase(path, what) for entry in CORRECTIONS for what in entry["what"])


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_what_it_gave_in_the_release(name, inputs):
    (now, used), then = program.results_of(name), RECORDED["results"][name]
    assert not set(RECORDED["used"][name]) - set(used), "the case has stopped using these"
    assert not [path for path in then if path not in now], "these are gone"
    changed = [
        f"{path}\n    was {str(value)[:300]}\n    is  {str(now[path])[:300]}"
        for path, value in then.items()
        if value is not None and not corrected(path) and not same(now[path], value)
    ]
    assert not changed, "\n".join(changed)


def test_every_case_is_recorded():
    assert program.CASES.keys() == RECORDED["results"].keys()


def test_each_correction_has_a_reason_and_names_something():
    paths = [path for leaves in RECORDED["results"].values() for path in leaves]
    for entry in CORRECTIONS:
        assert entry["why"].strip()
        for what in entry["what"]:
            assert any(fnmatchcase(path, what) for path in paths), what


def test_the_program_uses_all_that_the_release_offered():
    offered, used = RECORDED["offered"], {one for case in RECORDED["used"].values() for one in case}
    commands = {f"bagsim {name}".strip(): flags for name, flags in offered["commands"].items()}
    for name, words in (offered["calls"] | commands).items():
        assert {name, *(f"{name} {word}" for word in words)} - used == set()
    source = inspect.getsource(program)
    assert not [name for name in offered["names"] if f"bagsim.{name}" not in source]
