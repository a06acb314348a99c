"""The command line. Commands import their machinery when they run, so that help is quick."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bagsim.cli.comparing import compare, leaderboard, replay, scores
from bagsim.cli.experiments import archive, list_experiments, plan, report, run, status, submit
from bagsim.cli.output import say
from bagsim.cli.simulate import simulate
from bagsim.errors import BagsimError, InputError
from bagsim.version import __version__

DISCOVER = "Find the causal graph of your own time series, with a confidence for each link."


class _Commands(TyperGroup):
    """`discover` gets its flags only when it is called, since their tables take long to load."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] == "discover":
            from bagsim.cli.discover import command

            self.add_command(command(DISCOVER))
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("discover", help=DISCOVER)(lambda: None)
app.command()(compare)
for command in (run, plan, submit, status, report, scores, leaderboard, replay, archive, simulate):
    app.command()(command)
app.command("list")(list_experiments)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bagsim {__version__}")
        raise typer.Exit


@app.callback()
def _bagsim(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bagged causal discovery for time series, and the experiments that test it."""
    from bagsim.cli.messages import plain_messages

    context.with_resource(plain_messages())


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 failed or incomplete, 2 bad input, 130 interrupted."""
    if argv is None:
        _take_over_the_process()
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)  # last, so that it offers plug-ins and shadows nothing
    try:
        with _terminating_like_ctrl_c():
            try:
                app(argv, prog_name="bagsim")
            finally:
                _flush_output()
    except SystemExit as end:
        if end.code == 130:
            say("Interrupted.")
        return int(end.code or 0)
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except MemoryError as error:
        say(f"Error: Out of memory. {error}")
        return 1
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        say(f"Error: Cannot write {error.filename or 'the output'}: {error.strerror}.")
        return 1
    except BagsimError as error:
        say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def _flush_output() -> None:
    """Write what was printed now, so that a full disk is an error of the command."""
    try:
        print(end="", flush=True)
    except BrokenPipeError:
        pass
    except OSError:
        sys.stdout = io.StringIO()  # or Python would try again, and fail, as it exits
        raise


def _take_over_the_process() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot spell
        sys.stdout.reconfigure(errors="backslashreplace")
    # Searching the libraries' objects for garbage would take a quarter of a short command.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """So that `with` blocks end their workers and jobs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
