"""Functions that are named and imported later: the user's own, and bagsim's that load slowly."""

import inspect
import pkgutil
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from bagsim.errors import BagsimError, InputError

Function = Callable[..., Any]


def late(name: str, **keywords: Any) -> Function:
    """bagsim's "module:function", imported when it is first called. It keeps tables light."""

    module, _, function = f"bagsim.{name}".partition(":")
    imported = cache(import_module)

    def call(*arguments: Any) -> Any:
        return getattr(imported(module), function)(*arguments, **keywords)

    return call


def users_function(what: str, name: str | Function) -> Function:
    """The function behind "package.module:function". `what` is its role, for messages."""
    if callable(name):
        return name
    # Unlike `python`, an installed command does not look for modules in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        if name.partition(":")[0] not in sys.modules:
            invalidate_caches()
        function = pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The {what} {name!r} cannot be imported: {type(error).__name__}: {error}. Name it as "
            "'package.module:function', and install it or keep it in the working directory."
        ) from error
    if not callable(function):
        raise InputError(f"The {what} {name!r} is not a function.")
    return function


def is_users(name: object) -> bool:
    """Whether this is a function, or names one, and so is no name in a table."""
    return callable(name) or ":" in str(name)


def importable(name: str | Function) -> str | Function:
    """The name, or its function if that is in the main script, which no other process imports."""
    return users_function("function", name) if str(name).startswith("__main__:") else name


def label_of(name: str | Function) -> str:
    return name if isinstance(name, str) else getattr(name, "__name__", repr(name))


def seed_option(function: Function, seed: int) -> dict[str, int]:
    """A function that asks for a seed gets one, in the 32 bits that any library takes."""
    return {"seed": seed % 2**32} if "seed" in inspect.signature(function).parameters else {}


def call_users(what: str, label: str, function: Function, /, *args: Any, **keywords: Any) -> Any:
    """Call it. An `exit()` in there must not end a worker, or bagsim, as if all were well."""
    try:
        return function(*args, **keywords)
    except SystemExit as error:
        raise BagsimError(f"The {what} {label!r} called exit({error.code!r}).") from error
