"""A result, with the account of how it came about."""

from dataclasses import dataclass, field
from typing import Any

from bagsim.bagging.result import Result


@dataclass(frozen=True)
class Analysis:
    result: Result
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
