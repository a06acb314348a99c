"""Declare an option once, as a field of a dataclass, and spell options in messages.

The keyword, the command-line flag, the key of an experiment file, the result's attrs and the
reference page all follow from the declaration. `bagsim --help` reads it, so this module and those
that declare options import nothing heavy.
"""

import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from bagsim.errors import InputError


@dataclass(frozen=True)
class Option:
    """All that is declared about one option."""

    help: str
    metavar: str | None = None  # what stands for the value in `--help`
    # How the command line takes it: one word; a list with commas; a flag for each item of a list;
    # or a flag for each KEY=VALUE of a dict.
    words: Literal["one", "commas", "repeated", "pairs"] = "one"
    flag: str = ""  # only where it is not the name with hyphens
    # For a flag that means True when it stands alone: whether the word after it is its value.
    takes_word: Callable[[str], bool] | None = None
    # Turns what the command line gave into the keyword's value, where its type does not say how.
    parse: Callable[[Any], Any] | None = None
    limits: Mapping[str, float] = field(default_factory=dict)  # ge, gt, le and lt, as in pydantic
    # (the key as the user wrote it, the value) -> the value to use. It raises InputError, and
    # takes the place of the check by type and limits.
    check: Callable[[str, Any], Any] | None = None
    table: str = ""  # the table of an experiment file that has this key, if one does
    swept: bool = True  # whether a list there is a sweep, and not the value itself
    listed: bool = False  # whether `discover` also takes a list, and then adds a dim for it
    recorded: Literal["always", "if set", "never"] = "if set"  # in the result's attrs

    # These three are those of the field.
    name: str = ""
    type: Any = None
    default: Any = None  # MISSING if it is required


def declare(default: Any = MISSING, **declaration: Any) -> Any:
    """Return a dataclass field that is an option. The keywords are the fields of `Option`."""
    return field(default=default, metadata={"option": Option(**declaration)})


@cache
def options_of(declaring: Any) -> dict[str, Option]:
    """Return the options that a dataclass declares, by name and in order."""
    return {
        one.name: replace(one.metadata["option"], name=one.name, type=one.type, default=one.default)
        for one in fields(declaring)
        if "option" in one.metadata
    }


def changed_options(values: Any) -> dict[str, Any]:
    """Return the options of a dataclass's instance that differ from their defaults."""
    declaring: Any = type(values)
    return {
        name: value
        for name, option in options_of(declaring).items()
        if (value := getattr(values, name)) != option.default
    }


def output_path(given: str | os.PathLike[str]) -> Path:
    """Return a path to write to. Raise InputError if it is a URL, such as s3://bucket/run.zarr."""
    if scheme := re.match(r"([a-zA-Z][\w+.:-]+):/", os.fspath(given)):
        raise InputError(
            f"bagsim writes only to file systems, and not to {scheme[1]}:// addresses. Choose a "
            "local or shared folder, and copy the result from there."
        )
    return Path(given)


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def spelled(keyword: str, value: object = None) -> str:
    """Return an option as a message names it, both for the command line and for Python."""
    flag = flag_of(keyword)
    if value is None:
        return f"{flag} ({keyword}= in Python)"
    if value is True:
        return f"{flag} ({keyword}=True)"
    word = ",".join(map(comma_quoted, value)) if isinstance(value, list) else str(value)
    if re.search(r"[^\w@%+=:,./ -]", word):  # a shell would act on #, *, < or !
        word = shlex.quote(word)
    elif " " in word:
        word = f'"{word}"'
    return f"{flag} {word} ({keyword}={value!r})"


def comma_quoted(item: str) -> str:
    """Return an item as it stands in a flag's list with commas."""
    return '"{}"'.format(item.replace('"', '""')) if {",", '"'} & set(item) else item


def unused_warnings(unused: Mapping[str, str], spell: Callable[[str], str] = str) -> list[str]:
    """Return a warning for each reason in `unused`, which says why each option has no effect.

    Such options are not refused, since the result is right for the other options.
    """
    found = []
    for why in dict.fromkeys(unused.values()):
        *others, last = (spell(key) for key in unused if unused[key] == why)
        subject = f"{', '.join(others)} and {last} have" if others else f"{last} has"
        found.append(f"{subject} no effect: {why}.")
    return found
