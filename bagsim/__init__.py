"""Bagged causal discovery for time series, and the experiments that test it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bagsim.errors import BagsimError, BagsimWarning, BudgetError, InputError
from bagsim.version import __version__ as __version__

if TYPE_CHECKING:
    from bagsim.api.comparing import leaderboard, replay, scores
    from bagsim.api.discovery import discover
    from bagsim.api.running import Plan, list_experiments, plan, run, submit
    from bagsim.api.showing import compare, links, plot, to_tigramite, write_report
    from bagsim.api.stores import archive, open_results, status
    from bagsim.discovery.declaration import base_method
    from bagsim.models import Model, random_model
    from bagsim.report.markup import format_table
    from bagsim.study.store.progress import Status

__all__ = [
    "BagsimError",
    "BagsimWarning",
    "BudgetError",
    "InputError",
    "Model",
    "Plan",
    "Status",
    "archive",
    "base_method",
    "compare",
    "discover",
    "format_table",
    "leaderboard",
    "links",
    "list_experiments",
    "open_results",
    "plan",
    "plot",
    "random_model",
    "replay",
    "run",
    "scores",
    "status",
    "submit",
    "to_tigramite",
    "write_report",
]

# Imported on first use, so that `bagsim --help` does not wait for numba and Dask.
_HOMES = {
    "Model": "bagsim.models",
    "Plan": "bagsim.api.running",
    "Status": "bagsim.study.store.progress",
    "archive": "bagsim.api.stores",
    "base_method": "bagsim.discovery.declaration",
    "compare": "bagsim.api.showing",
    "discover": "bagsim.api.discovery",
    "format_table": "bagsim.report.markup",
    "leaderboard": "bagsim.api.comparing",
    "links": "bagsim.api.showing",
    "list_experiments": "bagsim.api.running",
    "open_results": "bagsim.api.stores",
    "plan": "bagsim.api.running",
    "plot": "bagsim.api.showing",
    "random_model": "bagsim.models",
    "replay": "bagsim.api.comparing",
    "run": "bagsim.api.running",
    "scores": "bagsim.api.comparing",
    "status": "bagsim.api.stores",
    "submit": "bagsim.api.running",
    "to_tigramite": "bagsim.api.showing",
    "write_report": "bagsim.api.showing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bagsim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
