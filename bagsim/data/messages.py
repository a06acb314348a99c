"""The phrases that messages about data share, and the error for a fault in the times."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bagsim.errors import InputError
from bagsim.options import spelled


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quoted names with commas between them, cut short if there are many."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def sentences(messages: Iterable[str]) -> tuple[str, ...]:
    """Each once. A source that is no file, such as "the data", may stand first."""
    texts = (f"T{text[1:]}" if text.startswith("the data ") else text for text in messages)
    return tuple(dict.fromkeys(texts))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


IGNORE_TIME = f"pass {spelled('time', 'none')} to take the rows as consecutive steps"


class TimeError(InputError):
    """A fault in the times, which `time="none"` gets around. Its message ends with that remedy."""

    def __str__(self) -> str:
        return f"{self.args[0]}, or {IGNORE_TIME}."


@contextmanager
def needing_time() -> Iterator[None]:
    """Within this, data cannot be put together without its time, so no error advises that."""
    try:
        yield
    except TimeError as error:
        raise InputError(f"{error.args[0]}.") from None
