"""From a user's files or objects to the array that the engine analyses."""

from bagsim.readers.pipeline import Prepared, prepare

__all__ = ["Prepared", "prepare"]
