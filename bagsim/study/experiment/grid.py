"""The grid of an experiment: its sweeps, and the tables that hold at each of its points."""

import copy
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bagsim.analysis.spec import Spec
from bagsim.errors import InputError
from bagsim.metrics.catalogue import long_name
from bagsim.options import options_of
from bagsim.schema import distinct
from bagsim.study.experiment.tables import TopLevel, check_placement, keys_by_table

GROUP, CASE = "group", "case"  # the dims that an index's column and the table [cases] give
VARIED = ("model", "distortions", "discovery", "bagging")  # the tables that differ by setting
# Lists under these are no sweeps: their values share their work, and are dims of every summary.
ALPHA = ("discovery", "alpha")  # the only one that a case may set
SHARED = (ALPHA, ("bagging", "replicas"), ("bagging", "aggregation"))
# Tables of a function's own options. A list in one is a sweep, whose dim has the option's name.
OPTION_TABLES = (("model", "options"), ("discovery", "method_options"))

_UNSWEPT = {"options", *(key for _, key in SHARED)}
_UNSWEPT |= {key for key, option in options_of(Spec).items() if not option.swept}
# A summary's own dims, and the keywords that xarray's `sel` keeps for itself.
_TAKEN = {
    *(GROUP, CASE, "base_method", "alpha", "replicas", "aggregation", "links", "presence"),
    *("reference_bin", "share", "threshold", "resample", "method", "tolerance", "drop", "indexers"),
}

Place = tuple[str, ...]  # of a key: the tables that lead to it, and its name
Tables = dict[str, Any]


def swept_keys(top: TopLevel) -> dict[Place, tuple[Any, ...]]:
    """The keys that hold a list, in the order of the summary's dims."""
    sweeps = {}
    for place, values in _sweepable(top):
        if isinstance(values, list | tuple):
            if not values:
                raise InputError(f"{_dotted(place)} is an empty list. Give it a value.")
            sweeps[place] = distinct(_dotted(place), values)
    names = [place[-1] for place in sweeps]
    for *table, name in (place for place in sweeps if place[:-1] in OPTION_TABLES):
        if name in _TAKEN or long_name(name) or names.count(name) > 1:
            raise InputError(
                f"{_dotted((*table, name))} cannot be swept, because the summary has another use "
                f"for the name {name!r}. Rename the function's argument, or list it under [cases]."
            )
    if twice := [_dotted(place) for place in sweeps if names.count(place[-1]) > 1]:
        raise InputError(
            f"{' and '.join(twice)} cannot both be swept, because their dims would have one name. "
            "List one of them under [cases]."
        )
    return sweeps


def check_cases(top: TopLevel, swept: Mapping[Place, Any]) -> None:
    if top.cases == {}:
        raise InputError("The table [cases] is empty. Name a case, or remove it.")
    for name, case in (top.cases or {}).items():
        check_placement(case)
        for place, value in keys_in(case):
            where = f"The case {name!r} sets {_dotted(place)}"
            if place[0] not in VARIED or len(place) < 2 or (place in SHARED and place != ALPHA):
                raise InputError(f"{where}, which all cases share. Set it outside [cases].")
            if place in swept:
                raise InputError(f"{where}, which is swept too. Remove one of the two.")
            if isinstance(value, list | tuple) and not _holds_a_list(place):
                raise InputError(f"{where} to a list. Give each value a case of its own.")


def tables_at(top: TopLevel, values: Mapping[Place, Any], case: str | None = None) -> Tables:
    """The varied tables, with these values and that case's in place."""
    tables = {name: copy.deepcopy(getattr(top, name)) for name in VARIED}
    changes = keys_in((top.cases or {})[case]) if case is not None else ()
    for (*parents, key), value in (*values.items(), *changes):
        table = tables
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise InputError(f"{_dotted(tuple(parents))} should be a table.")
        table[key] = value
    for name, key in OPTION_TABLES:
        if key in tables[name]:
            tables[name][key] = as_json(f"{name}.{key}", tables[name][key])
    return tables


def as_json(key: str, value: Any) -> Any:
    """The value as a store will give it back."""

    def plain(other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic | range):
            return np.asarray(other).tolist()
        raise TypeError(f"it holds {other!r}")

    try:
        return json.loads(json.dumps(value, default=plain))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key} cannot be kept in a store: {error}. Use text, numbers and lists."
        ) from None


def _holds_a_list(place: Place) -> bool:
    option = options_of(Spec).get(place[-1])
    is_repeated = bool(option and option.words == "repeated")
    return is_repeated or place == ALPHA or place[:-1] in OPTION_TABLES


def _sweepable(top: TopLevel) -> Iterator[tuple[Place, Any]]:
    for name, keys in keys_by_table().items():
        table = getattr(top, name) if name in VARIED else {}
        yield from (((name, key), table.get(key)) for key in keys if key not in _UNSWEPT)
        for place in (place for place in OPTION_TABLES if place[0] == name):
            if isinstance(options := table.get(place[1]), dict):
                for key, value in as_json(_dotted(place), options).items():
                    yield (*place, key), value


def keys_in(tables: Mapping[str, Any], at: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yield the keys of some tables: a function's options one by one, and other values whole."""
    for key, value in tables.items():
        place = (*at, key)
        if isinstance(value, dict) and (not at or place in OPTION_TABLES):
            yield from keys_in(value, place)
        else:
            yield place, value


def _dotted(place: Place) -> str:
    return ".".join(place)
