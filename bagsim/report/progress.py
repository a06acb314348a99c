"""Progress in a terminal, a notebook or a log file, and text that is safe to print there."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

OnProgress = Callable[[int, int], None]  # called with the number done and the total

NOTEBOOK_SECONDS = 0.25  # between updates, each of which is a message to the browser
LINE_SECONDS = 10.0


class _TimeLeft:
    """Estimates the time left from the mean rate so far, since tiles differ in cost."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None

    def estimate(self, done: int, total: int) -> str:
        self._first = self._first or (time.monotonic(), done)
        began, before = self._first
        if not before < done < total:
            return ""
        seconds = (time.monotonic() - began) * (total - done) / (done - before)
        return f"about {duration(seconds)} left"


def progress_display(unit: str) -> AbstractContextManager[OnProgress]:
    """Show a command's progress on standard error: a bar in a terminal, and else plain lines."""
    return (_terminal_bar if sys.stderr.isatty() else _log_lines)(unit, _TimeLeft())


@contextmanager
def unasked_progress(unit: str, after: float = 0) -> Iterator[OnProgress]:
    """Show a Python call's progress after `after` seconds, in a notebook or terminal only."""
    began, time_left = time.monotonic(), _TimeLeft()
    shown: list[OnProgress] = []
    is_terminal = getattr(sys.stderr, "isatty", bool)()
    display = _notebook_bar if _is_notebook() else _terminal_bar if is_terminal else None

    def update(done: int, total: int) -> None:
        if display and not shown and done < total and time.monotonic() - began >= after:
            shown.append(stack.enter_context(display(unit, time_left)))
        for show in shown:
            show(done, total)

    with ExitStack() as stack:
        yield update


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(unit: str, time_left: _TimeLeft) -> Iterator[OnProgress]:
    """Show a bar as one output that is rewritten. It is plain HTML, so it needs no widgets."""
    handle: Any = sys.modules["IPython"].display.DisplayHandle()
    last = None

    def update(done: int, total: int) -> None:
        nonlocal last
        words = _progress_text(done, total, unit, time_left.estimate(done, total))
        if last is None or done == total or time.monotonic() - last >= NOTEBOOK_SECONDS:
            bar = f'<progress value="{done}" max="{total}"></progress> {words}'
            send = handle.display if last is None else handle.update
            send({"text/html": bar, "text/plain": words}, raw=True)
            last = time.monotonic()

    yield update


def _progress_text(done: int, total: int, unit: str, left: str) -> str:
    return f"{done:,} of {total:,} {unit} done" + (f", {left}" if left else "")


@contextmanager
def _terminal_bar(unit: str, time_left: _TimeLeft) -> Iterator[OnProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = (BarColumn(), MofNCompleteColumn(), unit, "{task.description}")
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", visible=False)
        yield lambda done, total: bar.update(
            task,
            completed=done,
            total=total,
            description=time_left.estimate(done, total),
            visible=True,
        )


@contextmanager
def _log_lines(unit: str, time_left: _TimeLeft) -> Iterator[OnProgress]:
    last, shown = time.monotonic(), None

    def update(done: int, total: int) -> None:
        nonlocal last, shown
        left = time_left.estimate(done, total)
        due = time.monotonic() - last >= LINE_SECONDS or (done == total and total > 0)
        if due and done != shown:
            last, shown = time.monotonic(), done
            print(_progress_text(done, total, unit, left), file=sys.stderr, flush=True)

    yield update


def printable(text: str) -> str:
    """Return the text with its control characters escaped, so that no terminal acts on them."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def duration(seconds: float) -> str:
    """Format seconds as "45 s", "12 min" or "3.5 h"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"
