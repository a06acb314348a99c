"""Progress: a bar in a terminal or a notebook, and plain lines in a log file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

OnProgress = Callable[[int, int], None]  # hears how many are done, and their total

NOTEBOOK_SECONDS = 0.25  # between updates, each of which is a message to the browser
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
def progress_display(unit: str) -> Iterator[OnProgress]:
    """For the command line, on standard error."""
    with (_bar if sys.stderr.isatty() else _lines)(unit, _Pace()) as update:
        yield update


@contextmanager
def unasked_progress(unit: str, after: float = 0) -> Iterator[OnProgress]:
    """For Python: only where someone is watching, and once the work has lasted `after` seconds."""
    began, pace = time.monotonic(), _Pace()
    shown: list[OnProgress] = []
    is_terminal = getattr(sys.stderr, "isatty", bool)()
    display = _in_cell if _is_notebook() else _bar if is_terminal else None

    def update(done: int, total: int) -> None:
        if display and not shown and done < total and time.monotonic() - began >= after:
            shown.append(stack.enter_context(display(unit, pace)))
        for show in shown:
            show(done, total)

    with ExitStack() as stack:
        yield update


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _in_cell(unit: str, pace: _Pace) -> Iterator[OnProgress]:
    """One output that is rewritten. It is plain HTML, so it needs no widgets."""
    handle: Any = sys.modules["IPython"].display.DisplayHandle()
    last = None

    def update(done: int, total: int) -> None:
        nonlocal last
        words = _words(done, total, unit, pace.left(done, total))
        if last is None or done == total or time.monotonic() - last >= NOTEBOOK_SECONDS:
            bar = f'<progress value="{done}" max="{total}"></progress> {words}'
            send = handle.display if last is None else handle.update
            send({"text/html": bar, "text/plain": words}, raw=True)
            last = time.monotonic()

    yield update


def _words(done: int, total: int, unit: str, left: str) -> str:
    return f"{done:,} of {total:,} {unit} done" + (f", {left}" if left else "")


@contextmanager
def _bar(unit: str, pace: _Pace) -> Iterator[OnProgress]:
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
def _lines(unit: str, pace: _Pace) -> Iterator[OnProgress]:
    last, shown = time.monotonic(), None

    def update(done: int, total: int) -> None:
        nonlocal last, shown
        left = pace.left(done, total)
        due = time.monotonic() - last >= LINE_SECONDS or (done == total and total > 0)
        if due and done != shown:
            last, shown = time.monotonic(), done
            print(_words(done, total, unit, left), file=sys.stderr, flush=True)

    yield update


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that no terminal obeys them."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"
