"""What a store records of the code that wrote it: versions, revisions and hashes of plug-ins."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from bagsim.discovery.dispatch import choose
from bagsim.discovery.methods.plugin import installed_plugins
from bagsim.errors import InputError
from bagsim.plugins import users_function
from bagsim.study.experiment import Experiment
from bagsim.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "tigramite", "zarr", "xarray", "distributed")


def merged(before: Mapping[str, str], now: Mapping[str, str]) -> dict[str, str]:
    """Join two records by name. Values that differ are all kept, as in "2.1 and 2.2"."""
    both = {name: f"{before[name]} and {now[name]}" for name in before.keys() & now.keys()}
    values = {**before, **now, **both}
    return {name: " and ".join(dict.fromkeys(text.split(" and "))) for name, text in values.items()}


def code_versions(before: Mapping[str, str]) -> dict[str, str]:
    """Return the versions of bagsim and its libraries, added to those `before`."""
    return merged(before, {"bagsim": __version__} | {name: version(name) for name in _LIBRARIES})


def current_revisions(experiment: Experiment) -> dict[str, int]:
    """Return the revision of each of bagsim's own tests that an experiment runs, if above 0."""
    choices = (choose(setting.method, setting.graph_shape) for setting in experiment.settings)
    ours = (test for _, test, engine in choices if engine.needs not in (None, "tigramite"))
    return {test.name: test.revision for test in ours if test.revision}


def plugin_hashes(experiment: Experiment) -> dict[str, str]:
    """Return the SHA-256 of the file that defines each of the user's functions, by its name.

    A function without a source file, such as one in a notebook, is left out.
    """
    hashes = {}
    for name in dict.fromkeys(_users_names(experiment)):
        with suppress(InputError, TypeError, OSError):
            function = users_function("plug-in", installed_plugins().get(name, name))
            file = Path(inspect.getfile(inspect.unwrap(function)))
            hashes[name] = hashlib.sha256(file.read_bytes()).hexdigest()
    return hashes


def _users_names(experiment: Experiment) -> Iterator[str]:
    for setting in experiment.settings:
        method, test, _ = choose(setting.method, setting.graph_shape)
        yield from (record.name for record in (method, test) if record.is_plugin)
        if setting.source.users:
            yield setting.source.described()["generator"]
