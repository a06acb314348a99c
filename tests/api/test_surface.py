"""What holds for every public name."""

import dataclasses
import doctest
import inspect
import shutil
import typing
from pathlib import Path

import pytest

import bagsim
from bagsim.analysis.spec import Spec
from bagsim.ingest.options import Reading
from bagsim.many.options import Many
from bagsim.options import options_of

FUNCTIONS = [name for name in bagsim.__all__ if inspect.isfunction(getattr(bagsim, name))]
LONG = ("run", "plan", "write_report")


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in FUNCTIONS]
)
def test_the_example_in_a_docstring_runs(name, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(store.path, "quickstart.zarr")
    function = getattr(bagsim, name)
    [example] = doctest.DocTestFinder().find(function, globs={name: function})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "random_model"])
def test_a_docstring_names_every_option(name):
    function = getattr(bagsim, name)
    options = list(inspect.signature(function).parameters)[1:]
    assert [option for option in options if option not in function.__doc__] == []


@pytest.mark.parametrize("name", ["Plan", "Status"])
def test_a_docstring_names_every_attribute(name):
    record = getattr(bagsim, name)
    assert [f.name for f in dataclasses.fields(record) if f.name not in record.__doc__] == []


def test_discover_has_a_keyword_for_each_declared_option(monkeypatch):
    ours = inspect.signature(bagsim.discover).parameters
    declared = options_of(Spec) | options_of(Many) | options_of(Reading)
    written = {key: ours[key].default for key in ours.keys() - {"data", "progress", "misspelt"}}
    assert written | {"tau_max": dataclasses.MISSING} == {k: o.default for k, o in declared.items()}
    theirs = options_of(Reading)
    assert ours["misspelt"].annotation is typing.Never

    def heard(data, **options):
        raise LookupError(options)

    monkeypatch.setattr("bagsim.api.single.prepare", heard)
    with pytest.raises(LookupError) as caught:
        bagsim.discover(None, tau_max=1, **{key: key for key in theirs})
    others = {"tau_max": 1, "keep_gaps": False, "screen": None}
    assert caught.value.args[0] == {key: key for key in theirs} | others


def test_the_package_declares_its_types():
    assert Path(bagsim.__file__).with_name("py.typed").is_file()
