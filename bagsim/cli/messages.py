"""The log and the warnings of the package, as a terminal shows them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bagsim.cli.output import say
from bagsim.errors import BagsimWarning


class _Plain(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show bagsim's log and warnings as bare lines."""
    log, handler, usual = logging.getLogger("bagsim"), _Plain(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, BagsimWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *where, **more)

    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BagsimWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
