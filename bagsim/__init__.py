"""Bagged causal discovery for time series, and the experiments that test it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bagsim.errors import BagsimError, BagsimWarning, BudgetError, InputError

if TYPE_CHECKING:
    from bagsim.api.discovery import discover, to_tigramite
    from bagsim.api.experiments import open_results, run
    from bagsim.models import Model, random_model

__version__ = "0.1.0"
__all__ = [
    "BagsimError",
    "BagsimWarning",
    "BudgetError",
    "InputError",
    "Model",
    "discover",
    "open_results",
    "random_model",
    "run",
    "to_tigramite",
]

# Imported on first use, so that `bagsim --help` does not wait for numba and Dask.
_HOMES = {
    "Model": "bagsim.models",
    "discover": "bagsim.api.discovery",
    "open_results": "bagsim.api.experiments",
    "random_model": "bagsim.models",
    "run": "bagsim.api.experiments",
    "to_tigramite": "bagsim.api.discovery",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bagsim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
