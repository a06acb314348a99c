"""Call the user's code in a child process, so that a crash or a hang there is only an exception.

A child serves one call after another, and is replaced when it ends. It starts afresh and is not
forked, since a fork would inherit a worker's threads and sockets.
"""

import atexit
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from bagsim.errors import BagsimError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Result = TypeVar("Result")

POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SERVE = "import sys; sys.path[:] = sys.argv[2:]; from bagsim.isolation import serve; serve()"
# The system closes the guard's input however the parent ends. The guard then kills its process
# group, which holds the child and whatever that started, even if they are stuck in machine code.
_GUARD = "trap '' HUP INT TERM; read _; kill -s KILL 0"
# These mostly come from outside, as when a job ends or another process takes all memory.
_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM)
_BEGAN, _RETURNED, _RAISED = range(3)  # what a child sends


class RunEnded(BagsimError):
    """The user's code crashed, was killed, or ended its process."""

    run: Any = None  # what it last gave to `begin_run`


class TimedOut(RunEnded):
    """One run took longer than `timeout`."""


def timed_out(who: str, timeout: float) -> TimedOut:
    return TimedOut(
        f"{who} was stopped, because one run took more than timeout = {timeout:g} seconds. Raise "
        "timeout if it needs longer."
    )


def call(
    who: str,
    function: Callable[..., Result],
    *arguments: Any,
    timeout: float | None = None,
    poll: Callable[[], None] = lambda: None,
) -> Result:
    """Return `function(*arguments)` from a child process, or raise what it raised.

    `who` is the subject of messages. `timeout` counts from each `begin_run` of the function, so
    starting and importing are free. `poll` is called while waiting, and may raise to end the call.

    Raises:
        RunEnded: The child ended, or was ended after `timeout`.
    """
    if timeout is None and os.environ.get("BAGSIM_ISOLATE") == "0":
        return function(*arguments)
    import cloudpickle

    try:
        work = cloudpickle.dumps((function, arguments))
    except (TypeError, pickle.PicklingError) as error:
        raise BagsimError(f"{who} cannot be sent to another process: {error}.") from None
    for is_last_try in (False, True):
        child = _take_child()
        try:
            kind, value = child.ask(work, timeout or math.inf, poll)
        except (EOFError, ConnectionError):
            if (status := child.end(patience=1)) in _OUTSIDE and not is_last_try:
                continue
            kind, value = _RAISED, RunEnded(f"{who} {_how_it_ended(status)}.")
            value.run = child.run
        except TimeoutError:
            child.end()
            kind, value = _RAISED, timed_out(who, timeout or math.inf)
            value.run = child.run
        except BaseException:
            child.end()
            raise
        else:
            _idle.append(child)
        break
    if kind == _RAISED:
        raise value
    return value


def begin_run(run: Any = None) -> None:
    """In a child, say that a run begins, which restarts the clock. Elsewhere, do nothing."""
    if _parent is not None:
        _parent.send((_BEGAN, run, 0.0))


def close() -> None:
    """End the idle children. The next call then imports the user's code anew."""
    with suppress(IndexError):
        while True:
            _idle.pop().end()


def children_started() -> int:
    """Count them, so that a timing can tell whether it includes the start of one."""
    return _Child.started


def thread_time() -> float:
    """Return the CPU seconds of this thread, with those that children spent on its calls."""
    return time.thread_time() + getattr(_spent, "seconds", 0.0)


def sendable(error: Exception) -> Exception:
    """Return the error, or one with its text, in a form that is pickled with its traceback."""
    import cloudpickle
    from tblib import pickling_support

    try:
        pickling_support.install(error)
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:  # it holds something like an open file
        plain = RuntimeError(f"{type(error).__name__}: {error}")
        pickling_support.install(plain.with_traceback(error.__traceback__))
        return plain


def _how_it_ended(status: int) -> str:
    if status >= 0:
        return f"ended its process with exit status {status}"
    if status == -signal.SIGKILL:
        return "was killed by SIGKILL, as happens when the machine or the job runs out of memory"
    name = next((one.name for one in signal.Signals if one == -status), f"signal {-status}")
    return f"crashed with {name} ({signal.strsignal(-status)})"


class _Child:
    """A child process, with the guard that keeps it from outliving this one."""

    started = 0

    def __init__(self) -> None:
        from multiprocessing import Pipe

        _Child.started += 1
        self.run: Any = None
        self._connection, theirs = Pipe()
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD], stdin=subprocess.PIPE, process_group=0
        )
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _SERVE, str(theirs.fileno()), *_import_path()],
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is for results
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                process_group=self._guard.pid,
            )

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, work: bytes, timeout: float, poll: Callable[[], None]) -> tuple[int, Any]:
        """Return the child's answer. Raises EOFError if it ends, and TimeoutError if it is late."""
        self.run, deadline = None, math.inf
        self._connection.send((_import_path(), str(Path.cwd()), work))
        while True:
            poll()
            if self._connection.poll(max(0, min(POLL_SECONDS, deadline - time.monotonic()))):
                kind, value, seconds = self._connection.recv()
                if kind != _BEGAN:
                    _spent.seconds = getattr(_spent, "seconds", 0.0) + seconds
                    return kind, value
                self.run, deadline = value, time.monotonic() + timeout
            elif self.has_ended:  # a process that it forked may hold the connection open
                raise EOFError
            elif time.monotonic() >= deadline:
                raise TimeoutError

    def end(self, patience: float = 0) -> int:
        """Kill it and all that it started, after waiting for it to end. Return its exit status."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        self._guard.communicate()
        self._connection.close()
        return self._process.wait()


_idle: list[_Child] = []
_spent = threading.local()
_parent: "Connection | None" = None  # set in a child
atexit.register(close)
os.register_at_fork(after_in_child=_idle.clear)  # they stay the parent's


def _take_child() -> _Child:
    with suppress(IndexError):
        while (child := _idle.pop()).has_ended:
            child.end()
        return child
    return _Child()


def _import_path() -> list[str]:
    return list(map(str, sys.path))


def serve() -> None:
    """Be a child: answer calls until the parent hangs up."""
    from multiprocessing.connection import Connection

    import cloudpickle

    global _parent
    _parent = parent = Connection(int(sys.argv[1]))
    del sys.argv[1:]
    with suppress(OSError):  # when memory runs out, Linux should kill this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(EOFError, ConnectionError):
        while True:
            path, folder, work = parent.recv()
            sys.path += [entry for entry in path if entry not in sys.path]
            began = time.process_time()
            try:
                os.chdir(folder)
                function, arguments = pickle.loads(work)
                answer = _RETURNED, function(*arguments)
            except Exception as error:
                answer = _RAISED, sendable(error)
            parent.send_bytes(cloudpickle.dumps((*answer, time.process_time() - began)))
