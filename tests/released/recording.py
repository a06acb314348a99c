"""Runs a case, and gives its results as plain data and the parts of the interface that it used."""

import inspect
import json
import lzma
import tomllib
import warnings
import zlib
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import steps
import xarray as xr

import bagsim

HERE = Path(__file__).parent
# Each release's program, oldest first. Stores and results hold these names, as those of plug-ins.
PROGRAMS = {"3daf04a": "released_program", "f2aa4cc": "program_f2aa4cc"}
CHOICES = ("method", "test", "layout")  # keywords whose every value must be used
JSON_ATTRS = ("experiment", "twin_reliability")  # which may gain keys
LONG = 300  # values


class Cases:
    """A program's cases by name. Calling it, or decorating with it, adds one."""

    def __init__(self):
        self.functions, self.slow = {}, set()

    def __call__(self, function=None, *, name=None, slow=False):
        if function is None:
            return partial(self, name=name, slow=slow)
        name = name or function.__name__
        self.functions[name] = function
        if slow:
            self.slow.add(name)
        return function


def program_of(release):
    return import_module(PROGRAMS[release])


def record_file(release):
    return HERE / release / "recorded.json.xz"


def read_record(release):
    return json.loads(lzma.decompress(record_file(release).read_bytes()))


def results_of(release, name):
    """What the case gives, and what it uses."""
    with warnings.catch_warnings(), watching() as used:
        warnings.simplefilter("ignore", bagsim.BagsimWarning)
        return flat(program_of(release).case.functions[name](), name), sorted(used)


# ---- the results as plain data ----


def flat(value, path):
    """Named leaves, so that a later release may add names but must keep each of these."""
    if isinstance(value, xr.Dataset):
        parts = {
            f"attrs/{key}": json.loads(item) if key in JSON_ATTRS else item
            for key, item in value.attrs.items()
        }
        for key, variable in value.variables.items():
            parts |= {key: variable.values, f"{key}/dims": " ".join(variable.dims)}
        value = parts
    elif isinstance(value, pd.DataFrame):
        value = {
            key: column.astype(object).fillna(np.nan).tolist() for key, column in value.items()
        }
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return {k: v for key, item in value.items() for k, v in flat(item, f"{path}/{key}").items()}
    if isinstance(value, np.ndarray | list) and np.size(value) > LONG:
        value = condensed(np.asarray(value))
    text = json.dumps(value, default=lambda array: array.tolist())
    return {path: json.loads(text, parse_float=lambda word: float(f"{float(word):.8g}"))}


def condensed(array):
    """The shape, and sums to which every value adds by its place. It keeps the record small."""
    if array.dtype.kind in "UO":
        return [array.shape, zlib.crc32(repr(array.tolist()).encode())]
    values = array.ravel().astype(float)
    weights = np.random.RandomState(0).uniform(1, 2, len(values))
    parts = np.array_split(np.nan_to_num(values) * weights, 20)
    return [array.shape, int(np.flatnonzero(np.isnan(values)).sum()), [p.sum() for p in parts]]


# ---- what a case uses ----


def dotted_keys(tables, prefix=""):
    for key, value in tables.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def words_of_call(arguments):
    """Its keywords, its choices as "method=pc", and the keys of its files as "key model.length"."""
    for keyword, value in arguments.items():
        yield keyword
        if keyword in CHOICES and isinstance(value, str):
            yield f"{keyword}={value}"
        if keyword in ("experiment", "cluster"):
            if str(value).endswith(".toml"):
                value = tomllib.loads(Path(value).read_text("utf-8"))
            if isinstance(value, dict):
                yield from (f"key {key}" for key in dotted_keys(value))


@contextmanager
def watching():
    """Yields a set that gains "discover seed" or "bagsim run --scale" when a case uses it."""
    used = set()

    def watched(function, name):
        def call(*args, **keywords):
            if Path(inspect.currentframe().f_back.f_code.co_filename).parent != HERE:
                return function(*args, **keywords)  # bagsim's own call
            if name == "main":
                [words] = args
                label = "bagsim" if words[0].startswith("-") else f"bagsim {words[0]}"
                words = [word for word in words if word.startswith("-")]
            else:
                label = name
                by_position = inspect.signature(function).bind_partial(*args).arguments
                words = words_of_call(by_position | keywords)
            used.update([label, *(f"{label} {word}" for word in words)])
            return function(*args, **keywords)

        return call

    places = [(bagsim, name, name) for name in bagsim.__all__ if name.islower()]
    places += [(bagsim.Model, name, name) for name in ("simulate", "graph")]
    places += [(bagsim.Model, "__init__", "Model"), (steps, "main", "main")]
    with ExitStack() as stack:
        for owner, name, label in places:
            stack.enter_context(
                mock.patch.object(owner, name, watched(getattr(owner, name), label))
            )
        yield used
