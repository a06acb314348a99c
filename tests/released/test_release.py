import inspect
import sys
import tomllib
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
sys.path.append(str(HERE))  # the programs are also plug-ins, which are imported by name
recording = import_module("recording")

RECORDS = {release: recording.read_record(release) for release in recording.PROGRAMS}
CORRECTIONS = tomllib.loads((HERE / "corrections.toml").read_text("utf-8")).get("correction", [])


def is_slow(release, name):
    """Each case that continues a store starts workers, so the quick tests take only the first."""
    continues = name.endswith(("-resumed", "-raised")) and name != "benchmark-resumed"
    return continues or name in recording.program_of(release).case.slow


CASES = [
    pytest.param(release, name, id=name, marks=[pytest.mark.slow] * is_slow(release, name))
    for release, record in RECORDS.items()
    for name in record["results"]
]


def same(now, then):
    if isinstance(then, list):
        return isinstance(now, list) and len(now) == len(then) and all(map(same, now, then))
    if isinstance(then, float) and isinstance(now, int | float):
        return np.isclose(now, then, rtol=1e-5, atol=1e-7, equal_nan=True)
    return now == then


def corrected(path):
    return any(fnmatchcase(path, what) for entry in CORRECTIONS for what in entry["what"])


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_case_gives_what_it_gave_in_the_release(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording.program_of(release).write_inputs()
    (now, used), then = recording.results_of(release, name), RECORDS[release]["results"][name]
    assert not set(RECORDS[release]["used"][name]) - set(used), "the case has stopped using these"
    assert not [path for path in then if path not in now], "these are gone"
    changed = [
        f"{path}\n    was {str(value)[:300]}\n    is  {str(now[path])[:300]}"
        for path, value in then.items()
        if value is not None and not corrected(path) and not same(now[path], value)
    ]
    assert not changed, "\n".join(changed)


def recorded_paths():
    cases = (leaves for record in RECORDS.values() for leaves in record["results"].values())
    return [path for leaves in cases for path in leaves]


@pytest.mark.parametrize("release", RECORDS)
def test_every_case_is_recorded(release):
    assert recording.program_of(release).case.functions.keys() == RECORDS[release]["results"].keys()


def test_no_two_cases_share_a_name():
    """A correction names a case without its release."""
    assert len({case.id for case in CASES}) == len(CASES)


def test_each_correction_has_a_reason_and_names_something():
    paths = recorded_paths()
    for entry in CORRECTIONS:
        assert entry["why"].strip()
        for what in entry["what"]:
            assert any(fnmatchcase(path, what) for path in paths), what


@pytest.mark.parametrize("release", RECORDS)
def test_the_programs_use_all_that_the_release_offered(release):
    """Its own program and those of earlier releases count."""
    so_far = list(RECORDS)[: list(RECORDS).index(release) + 1]
    used = {one for past in so_far for case in RECORDS[past]["used"].values() for one in case}
    offered = RECORDS[release]["offered"]
    commands = {f"bagsim {name}".strip(): flags for name, flags in offered["commands"].items()}
    for name, words in (offered["calls"] | commands).items():
        assert {name, *(f"{name} {word}" for word in words)} - used == set()
    source = "".join(inspect.getsource(recording.program_of(past)) for past in so_far)
    source += inspect.getsource(recording.steps)
    assert not [name for name in offered["names"] if f"bagsim.{name}" not in source]
    read = {"/".join(path.split("/")[-2:]) for path in recorded_paths()}
    assert not set(offered.get("attributes", ())) - read
