"""The remarks gathered while reading, and the phrases that messages share."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes say what was done. Warnings say what may spoil the result."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    layouts: list[str] = field(default_factory=list)  # the shape of each table that was reshaped


def option(keyword: str, value: object = None) -> str:
    """An option, spelled both for the command line and for Python."""
    flag = "--" + keyword.replace("_", "-")
    if value is None:
        return f"{flag} ({keyword}= in Python)"
    if value is True:
        return f"{flag} ({keyword}=True)"
    word = str(value)
    if re.search(r"[^\w@%+=:,./ -]", word):  # a shell would act on #, *, < or !
        word = shlex.quote(word)
    elif " " in word:
        word = f'"{word}"'
    return f"{flag} {word} ({keyword}={value!r})"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quoted names with commas between them, cut short if there are many."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def sentences(messages: Iterable[str]) -> tuple[str, ...]:
    """Each once. A source that is no file, such as "the data", may stand first."""
    return tuple(dict.fromkeys(re.sub("^the data ", "The data ", text) for text in messages))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


IGNORE_TIME = f"pass {option('time', 'none')} to take the rows as consecutive steps"


def without_ignore_time(message: object) -> str:
    """The message without that remedy, for data that cannot be put together without its time."""
    return re.sub(f"[,;] or {re.escape(IGNORE_TIME)}", "", str(message))
