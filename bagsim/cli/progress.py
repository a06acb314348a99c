"""Progress on standard error: a bar in a terminal, and plain lines in a log file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bagsim.cli.output import duration, say

LINE_SECONDS = 10.0


class _Pace:
    """Time left, from the mean rate since the first update: single tiles differ too much."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None

    def left(self, done: int, total: int) -> str:
        self._first = self._first or (time.monotonic(), done)
        began, before = self._first
        if not before < done < total:
            return ""
        return (
            f"about {duration((time.monotonic() - began) * (total - done) / (done - before))} left"
        )


@contextmanager
def progress_display(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `update(done, total)`."""
    with (_bar if sys.stderr.isatty() else _lines)(unit, _Pace()) as update:
        yield update


@contextmanager
def _bar(unit: str, pace: _Pace) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = (BarColumn(), MofNCompleteColumn(), unit, "{task.description}")
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", visible=False)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=pace.left(done, total), visible=True
        )


@contextmanager
def _lines(unit: str, pace: _Pace) -> Iterator[Callable[[int, int], None]]:
    last, shown = time.monotonic(), None

    def update(done: int, total: int) -> None:
        nonlocal last, shown
        left = pace.left(done, total)
        due = time.monotonic() - last >= LINE_SECONDS or (done == total and total > 0)
        if due and done != shown:
            last, shown = time.monotonic(), done
            say(f"{done:,} of {total:,} {unit} done" + (f", {left}" if left else ""))

    yield update
