"""How bagsim compiles: `kernel` for what Python calls, `step` for what kernels call."""

import getpass
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from bagsim.sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("bagsim")


class _StepLibrary(JITCodeLibrary):
    """Code that is only ever linked into a kernel.

    numba would optimise and assemble each step together with all that it calls, so a search
    eight calls deep would be compiled eight times over.
    """

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:  # left alone, LLVM inlines it all, slowly and in vain
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _StepCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), "step")
        return super().define_pipelines()


_STEP = {
    "_nrt": False,  # steps cannot allocate, which spares them reference counts on every array
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a step would inherit it from its caller
    "pipeline_class": _StepCompiler,
}
INLINED = {**_STEP, "forceinline": True}


def step(function: Function) -> Function:
    """Compiled when a kernel calls it, and plain Python when Python does."""
    return register_jitable(**_STEP)(function)


def inlined(function: Function) -> Function:
    """A `step` that runs so often that the call itself would show."""
    return register_jitable(**INLINED)(function)


def summing(function: Function) -> Function:
    """A `step` whose sums may be taken in any order, so that they can be vectorised."""
    return register_jitable(**_STEP, fastmath={"reassoc", "contract"})(function)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""

    @cache
    def dispatcher(folder: Path) -> Any:
        # numba reads this setting when it wraps a function. Other libraries keep theirs.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
        finally:
            numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]

    loaded = None

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal loaded
        if loaded is None:
            # numba misses a change to a step in another file, so any change gets a fresh folder.
            folder = _cache_root() / source_digest(function.__module__)
            # One process compiles while the others wait; many writers corrupt numba's cache.
            lock = FileLock(folder.with_suffix(".lock"))
            with lock, event.install_listener("numba:compile", _Announcer()):
                dispatcher(folder).compile(tuple(numba.typeof(arg) for arg in args))
                loaded = dispatcher(folder)
        return loaded(*args)

    return cast(Function, call)


@cache
def _cache_root() -> Path:
    homes = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser(),
    ]
    for home in filter(None, homes):
        with suppress(OSError):
            folder = Path(home, "bagsim")
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return _private_temporary_folder()


def _private_temporary_folder() -> Path:
    """The cache holds code, so it must not lie where another user can write."""
    with suppress(OSError, KeyError):
        folder = Path(tempfile.gettempdir(), f"bagsim-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="bagsim-"))


class _Announcer(event.Listener):
    """Says once why nothing seems to happen. numba calls it only when the cache misses."""

    done = False

    def on_start(self, event: Any) -> None:
        if not _Announcer.done:
            _Announcer.done = True
            log.warning("Compiling bagsim's kernels. This happens once and takes under a minute.")

    def on_end(self, event: Any) -> None:
        pass
