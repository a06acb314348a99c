"""The options that turn one analysis into many. `discover --help` reads them, so this is light."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bagsim.errors import InputError
from bagsim.ingest.options import whole_number
from bagsim.options import declare, options_of, output_path, spelled

START = "start"  # the dim of `sliding`


def _check_each(key: str, value: Any) -> tuple[str, ...]:
    is_list = isinstance(value, list | tuple)
    names = tuple(value) if is_list else (value,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{spelled(key)} takes the names of columns or dims, such as 'subject'.")
    if len(set(names)) < len(names):
        raise InputError(f"{spelled(key)} repeats a name.")
    return names


def _check_sliding(key: str, value: Any) -> tuple[int, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    if len(pair := tuple(value) if is_list else ()) != 2:
        raise InputError(
            f"{spelled(key)} takes a length and a step, both counted in time steps, such as "
            "--sliding 120,12 or sliding=(120, 12)."
        )
    return tuple(whole_number(key, number, least=1) for number in pair)


def _check_path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{spelled(key)} takes a path, not {value!r}.")
    return output_path(value).expanduser()


@dataclass(frozen=True)
class Many:
    """How the data are cut into cells, and where those are analysed."""

    each: tuple[str, ...] = declare(
        None,
        help="Analyse each label of these columns or dims apart, or each of the 'files'.",
        metavar="A,B",
        words="commas",
        check=_check_each,
    )
    sliding: tuple[int, int] | None = declare(
        None,
        help="Analyse stretches of LENGTH time steps apart, one every STEP.",
        metavar="LENGTH,STEP",
        words="commas",
        parse=lambda words: [int(word) if word.isdecimal() else word for word in words],
        check=_check_sliding,
    )
    store: Path | None = declare(
        None,
        help="With --each or --sliding: keep finished work here, and resume from it.",
        metavar="DIR",
        check=_check_path,
        recorded="never",
    )
    cluster: Path | None = declare(
        None,
        help="With --store: a cluster file, to run on SLURM.",
        metavar="FILE",
        check=_check_path,
        recorded="never",
    )

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Many | None":
        """Remove these options from a call's and check them. Return None for a single analysis."""
        given: dict[str, Any] = {
            key: option.check(key, value)
            for key, option in OPTIONS.items()
            if (value := options.pop(key, None)) is not None and option.check
        }
        if given and not given.keys() & {"each", "sliding"}:
            raise InputError(
                f"{spelled(next(iter(given)))} is for many series. Add {spelled('each')} or "
                f"{spelled('sliding')}, or leave it out."
            )
        if "cluster" in given and "store" not in given:
            raise InputError(
                f"{spelled('cluster')} needs {spelled('store')}: a folder that all nodes share."
            )
        return cls(given.pop("each", ()), **given) if given else None


OPTIONS = options_of(Many)
