"""The check on an output folder that comes before any work."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from bagsim.errors import InputError
from bagsim.version import __version__

OVERWRITE = "add --overwrite (overwrite=True)"


def names_in_writable(folder: Path) -> set[str]:
    """What the folder holds, if it exists. Raises InputError if it could not be made or filled."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Choose a new or an empty folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not writable. Choose another folder.")
        return {path.name for path in folder.iterdir()} if folder.exists() else set()
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another folder.") from None


def nearest_usual(alphas: Iterable[float]) -> float:
    """The α nearest 0.01, for what is shown at one α."""
    return min(alphas, key=lambda alpha: abs(np.log(alpha / 0.01)))


environment = Environment(
    loader=PackageLoader("bagsim.report", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals["version"] = __version__


def render(template: str, **values: object) -> str:
    """Fill a template from bagsim/report/templates. Write the page as UTF-8."""
    return environment.get_template(template).render(values)
