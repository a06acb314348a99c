"""Waiting out a fault that passes, such as a server that restarts or fails over."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

log = logging.getLogger("bagsim")

LONGEST_PAUSE = 30.0
NOTICE_SECONDS = 120.0


def retry(
    attempt: Callable[[], Result],
    is_transient: Callable[[Exception], bool],
    trouble: str,
    seconds: float,
    pause: float,
) -> Result:
    """Try again ever less often, and say so. After `seconds` the last error is raised."""
    notice_at = time.monotonic()
    deadline = None
    while True:
        try:
            return attempt()
        except Exception as error:
            now = time.monotonic()
            deadline = now + seconds if deadline is None else deadline
            if not is_transient(error) or now >= deadline:
                raise
            if now >= notice_at:
                notice_at = now + NOTICE_SECONDS
                left = format_seconds(deadline - now)
                log.warning("%s (%s). Trying again for up to %s.", trouble, error, left)
        time.sleep(min(pause, deadline - now))
        pause = min(2 * pause, LONGEST_PAUSE)


def format_seconds(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
