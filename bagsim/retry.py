"""Retry an operation after a transient error, and keep repeated log messages infrequent."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

log = logging.getLogger("bagsim")

LONGEST_PAUSE = 30.0  # seconds between two attempts
NOTICE_SECONDS = 120.0  # between two log messages about the same error


class Throttle:
    """Lets something happen at most once in `seconds`, and first after `delay` seconds."""

    def __init__(
        self, seconds: float, delay: float = 0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._seconds, self._clock, self.next_at = seconds, clock, clock() + delay

    def ready(self) -> bool:
        """Return whether it is time, and if so start the next interval."""
        if self._clock() < self.next_at:
            return False
        self.next_at = self._clock() + self._seconds
        return True


def retry(
    attempt: Callable[[], Result],
    is_transient: Callable[[Exception], bool],
    problem: str,
    seconds: float,
    pause: float,
) -> Result:
    """Call `attempt` until it succeeds, with exponential backoff from `pause` seconds.

    An error that is not transient is raised at once, and any other `seconds` after the first.
    Meanwhile the log names the `problem`.
    """
    notices, deadline = Throttle(NOTICE_SECONDS), None
    while True:
        try:
            return attempt()
        except Exception as error:
            now = time.monotonic()
            deadline = now + seconds if deadline is None else deadline
            if not is_transient(error) or now >= deadline:
                raise
            if notices.ready():
                left = format_seconds(deadline - now)
                log.warning("%s (%s). Trying again for up to %s.", problem, error, left)
        time.sleep(min(pause, deadline - now))
        pause = min(2 * pause, LONGEST_PAUSE)


def format_seconds(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
