"""The check on an output folder that comes before any work."""

import os
from pathlib import Path

from bagsim.errors import InputError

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
