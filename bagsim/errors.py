"""What bagsim raises. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

MOST_LISTED = 60  # names in a message


class BagsimError(Exception):
    """The work could not be finished. The command line exits with status 1."""


class InputError(BagsimError, ValueError):
    """The request or its data is wrong. The command line exits with status 2."""


class BudgetError(BagsimError):
    """A search needed more independence tests than `max_tests` allows."""


class BagsimWarning(UserWarning):
    """The result stands, but something in it or in its data deserves a look."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest suggested."""
    known = list(known)
    by_lower_case = {one.lower(): one for one in known}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    rest = f" and {len(known) - MOST_LISTED:,} more" * (len(known) > MOST_LISTED)
    choices = ", ".join(known[:MOST_LISTED]) + rest
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {choices}.")


def unknown_option(method: str, name: str, known: Collection[str]) -> InputError:
    """The error for a key of `method_options` that the method does not have."""
    if not known:
        return InputError(f"The method {method!r} has no options. Remove method_options.{name}.")
    return unknown_name(f"option of the method {method!r}:", name, known)
