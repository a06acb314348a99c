"""From a user's files or objects to the array that the engine analyses."""

from bagsim.ingest.pipeline import Prepared, prepare

__all__ = ["Prepared", "prepare"]
