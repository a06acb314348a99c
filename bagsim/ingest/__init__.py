"""From a user's files or objects to a series in memory: format, then shape, then time."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bagsim.ingest.pipeline import Prepared, prepare

__all__ = ["Prepared", "prepare"]


def __getattr__(name: str) -> Any:
    """Import numpy only on first use, because `discover --help` reads `ingest.options`."""
    if name not in __all__:
        raise AttributeError(name)
    from bagsim.ingest import pipeline

    return getattr(pipeline, name)
