"""The report on a result of `discover`: tables of links, figures, a page and their folder."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bagsim.analysis.result import Result

if TYPE_CHECKING:
    import xarray as xr

# The attrs that report on the run; all others are its settings.
_NOT_SETTINGS = (
    *("windows", "degenerate_runs", "chains", "bagsim_version"),
    *("twins", "twin_reliability", "equally_good_alphas", "expected_precision", "expected_recall"),
)


@dataclass(frozen=True)
class AnnotatedResult:
    """A result with its input files, settings, notes and warnings: all that a report shows."""

    result: Result
    files: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # by their keywords in Python
    command: str = ""  # computes the same result again
    description: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def metadata(self) -> dict[str, Any]:
        """Return everything except the result's arrays, as values that JSON can hold."""
        return {
            **self.result.attrs,
            "files": list(self.files),
            "settings": self.settings,
            "command": self.command,
            "description": self.description,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def to_dataset(self) -> "xr.Dataset":
        """Return the Dataset of `discover`.

        Notes and warnings are joined into lines, since NetCDF 3 cannot store lists of text.
        """
        from bagsim.analysis.dataset import to_dataset

        dataset = to_dataset(self.result)
        # Not an attr: the same numbers give an identical result, whatever form they came in.
        dataset.encoding = {"description": self.description}
        for key, remarks in (("notes", self.notes), ("warnings", self.warnings)):
            dataset.attrs[key] = "\n".join(remark.replace("\n", " ") for remark in remarks)
        return dataset

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "AnnotatedResult":
        """Rebuild one from the Dataset of `discover`, or from result.zarr (attrs: `metadata`)."""
        from bagsim.analysis.dataset import from_dataset

        result = from_dataset(dataset)
        attrs = dict(result.attrs)
        files, notes, warnings = (_lines(attrs.pop(k, ())) for k in ("files", "notes", "warnings"))
        command = attrs.pop("command", "")
        description = attrs.pop("description", dataset.encoding.get("description", ""))
        given = attrs.pop("settings", None)
        settings = given or {key: attrs[key] for key in attrs if key not in _NOT_SETTINGS}
        return cls(
            replace(result, attrs=attrs), files, settings, command, description, notes, warnings
        )


def _lines(text: Any) -> tuple[str, ...]:
    return tuple(filter(None, text.split("\n") if isinstance(text, str) else text))
