"""What both kinds of report share: the check on the output folder, templates, the α shown."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bagsim.errors import InputError
from bagsim.options import output_path
from bagsim.version import __version__

OVERWRITE = "add --overwrite (overwrite=True)"


def list_writable_folder(folder: Path) -> set[str]:
    """Return the names in a folder, if it exists. Raise InputError if it cannot be written."""
    output_path(folder)
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Choose a new or an empty folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not writable. Choose another folder.")
        return {path.name for path in folder.iterdir()} if folder.exists() else set()
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another folder.") from None


def nearest_default_alpha(alphas: Iterable[float]) -> float:
    """Return the α nearest 0.01 on a log scale, for a figure or table that shows one α."""
    return min(alphas, key=lambda alpha: abs(np.log(alpha / 0.01)))


def render(template: str, **values: object) -> str:
    """Fill a template from report/templates, escaping every value. Write the page as UTF-8."""
    from jinja2 import Environment, PackageLoader, StrictUndefined  # slow to import

    environment = Environment(
        loader=PackageLoader("bagsim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values, version=__version__)
