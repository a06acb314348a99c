"""The names of columns: making them up, telling them apart, and taking them to pieces."""

import re
from collections.abc import Iterable

INDEX = "index"  # the name given to an unnamed index column


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"X{index}" for index in range(count))


def is_unnamed(name: str) -> bool:
    """Whether bagsim or pandas made the name up, for a column with a blank header."""
    return name == INDEX or bool(re.fullmatch(r"column \d+|Unnamed: \d+", name))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with .2, .3 and so on after repeats."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name}.{number}"
        taken[candidate] = None
    return list(taken)


def plain_name(name: str) -> str:
    """In lower case, without a unit in brackets and without punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def words_of(name: str) -> list[str]:
    """The words and numbers of a name such as "personID" or "t_max 2", in lower case."""
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
