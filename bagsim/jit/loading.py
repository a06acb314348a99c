"""Getting a kernel's machine code for the arguments at hand, from the cache or the compiler.

numba's own cache breaks when many processes write to it. So numba sees only a private folder that
lasts for one load, and what it writes there is shared as one file.
"""

import hashlib
import logging
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from bagsim.code_digest import source_digest
from bagsim.errors import BagsimError
from bagsim.jit import cache as shared

log = logging.getLogger("bagsim")

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_one_thread = threading.RLock()


def compiled_on_use(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    source_digest(function.__module__)  # as imported, for an upgrade may replace the files later
    by_signature: dict[tuple[Any, ...], Any] = {}
    by_type_key: dict[tuple[Any, ...], Any] = {}  # numba's types take far longer to work out

    def exactly(args: tuple[Any, ...]) -> Any:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise BagsimError("bagsim needs numba's compiler. Unset NUMBA_DISABLE_JIT.")
        signature = tuple(map(numba.typeof, args))
        with _one_thread:
            if signature not in by_signature:
                name = _name(function, args, signature)
                by_signature[signature] = _load(function, options, signature, name)
        return by_signature[signature]

    @wraps(function)
    def call(*args: Any) -> Any:
        key = _type_key(args)
        if (compiled := by_type_key.get(key)) is None:
            compiled = by_type_key[key] = exactly(args)
        try:
            return compiled(*args)
        except TypeError:  # two named tuples of one class may hold different types
            if (other := exactly(args)) is compiled:
                raise
        by_type_key[key] = other
        return other(*args)

    return call


def _type_key(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Enough of the values' types that numba never converts one to fit another's code."""
    key: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            key.append((value.flags.num, value.dtype.num, value.ndim))
        elif type(value) is tuple:
            key.append(_type_key(value))
        else:  # a method's named tuple may hold one of several tests
            key.append((type(value), *map(type, value if isinstance(value, tuple) else ())))
    return tuple(key)


def _name(function: Callable[..., Any], args: tuple[Any, ...], signature: tuple[Any, ...]) -> str:
    """A name for all that shapes the code. numba would miss a change to a step in another file."""
    own = sorted(module for module in _modules(args) if module.startswith("bagsim."))
    facts = [
        *(function.__module__, *own),  # stored code names its modules, so a moved one is another
        *map(source_digest, [function.__module__, *own]),
        *map(str, signature),
        *(sys.implementation.cache_tag, numba.__version__, np.__version__),
        *(getattr(numba.config, setting, None) for setting in _SETTINGS),
    ]
    return f"{function.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:20]}"


def _modules(value: Any) -> set[str]:
    """Those that define the value's class, and the classes of all that a tuple holds."""
    return {type(value).__module__}.union(*map(_modules, value if isinstance(value, tuple) else ()))


def _load(
    function: Callable[..., Any], options: dict[str, Any], signature: tuple[Any, ...], name: str
) -> Any:
    with event.install_listener("numba:compile", _Announcer()):
        try:
            compiled = _through_cache(function, options, signature, name)
        except (OSError, RuntimeError, AttributeError):  # no scratch space, or a changed numba
            compiled = numba.njit(**options)(function)
            compiled.compile(signature)
            shared.warn_of_no_cache()
    compiled.disable_compile()  # its folder is gone
    return compiled


def _through_cache(
    function: Callable[..., Any], options: dict[str, Any], signature: tuple[Any, ...], name: str
) -> Any:
    with tempfile.TemporaryDirectory(prefix="bagsim-", ignore_cleanup_errors=True) as scratch:
        # numba reads this setting when it wraps a function. Other libraries keep theirs.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch  # type: ignore[attr-defined]
        try:
            compiled = numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]
        folder = Path(compiled.stats.cache_path)
        if not folder.is_relative_to(scratch):
            raise RuntimeError("numba is set to keep its cache elsewhere")
        found = shared.fetch(name)
        for file, content in found.items():
            (folder / file).write_bytes(content)
        compiled.compile(signature)
        # Of processes that compiled side by side, the first to finish writes.
        if compiled.stats.cache_misses and shared.fetch(name) == found:
            with suppress(OSError):
                shared.keep(name, {path.name: path.read_bytes() for path in folder.iterdir()})
    return compiled


class _Announcer(event.Listener):
    """Says once why nothing seems to happen. numba calls it only when the cache misses."""

    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


def has_compiled() -> bool:
    """Whether this process has missed the cache."""
    return bool(_announce.cache_info().currsize)


@cache
def _announce() -> None:
    log.warning("Compiling bagsim's kernels. This happens once and takes under a minute.")
