"""A result, with the account of how it came about."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr


@dataclass(frozen=True)
class Analysis:
    result: xr.Dataset  # as `bagsim.discover` returns it
    files: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # by their keywords in Python
    command: str = ""  # computes the same result again
    description: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def account(self) -> dict[str, Any]:
        """All but the result's arrays, as plain values."""
        return {
            **self.result.attrs,
            "files": list(self.files),
            "settings": self.settings,
            "command": self.command,
            "description": self.description,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def names_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["cause"].to_numpy()]


def by_alpha(result: xr.Dataset) -> dict[float | None, xr.Dataset]:
    """The result at each α, or under None if it has no alpha dim."""
    if "alpha" not in result.dims:
        return {None: result}
    return {float(alpha): result.isel(alpha=at) for at, alpha in enumerate(result["alpha"].values)}


def is_bagged(result: xr.Dataset) -> bool:
    """False for the base method alone, which has no frequencies."""
    return bool(result["confidence"].notnull().any())
