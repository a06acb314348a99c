"""What a store records of the code that wrote it."""

from importlib.metadata import version
from typing import Any

from bagsim.discovery.dispatch import choose
from bagsim.study.experiment import Experiment
from bagsim.version import __version__

_RECORDED = ("numpy", "scipy", "numba", "tigramite", "zarr", "xarray", "distributed")
_BETWEEN = " and "
_SINCE_FORMAT_2 = ("survey", "distortions", "cases")


def versions(before: dict[str, str]) -> dict[str, str]:
    """Those that wrote before, and these: "2.1.0 and 2.2.0"."""
    now = {"bagsim": __version__} | {name: version(name) for name in _RECORDED}
    return before | {
        name: _BETWEEN.join(dict.fromkeys([*before.get(name, number).split(_BETWEEN), number]))
        for name, number in now.items()
    }


def revisions(experiment: Experiment) -> dict[str, int]:
    """Those of bagsim's own tests that the experiment runs, where they are above 0."""
    choices = (choose(setting.method, setting.graph_shape) for setting in experiment.settings)
    ours = (test for _, test, engine in choices if engine.needs not in (None, "tigramite"))
    return {test.name: test.revision for test in ours if test.revision}


def lowest_format(attributes: dict[str, Any]) -> int:
    """Format 1 wherever it will do, so that earlier releases can read the store and resume it."""
    is_new = any(key in attributes["experiment"] for key in _SINCE_FORMAT_2)
    return 2 if is_new or attributes.get("revisions") else 1
