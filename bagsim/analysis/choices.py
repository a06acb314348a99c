"""A list for `method`, `test` or `tau_max`: one analysis for each *choice*, and one result.

A choice takes one value from each list. Its labels are those values, by the option's name.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from bagsim.analysis.result import Result
from bagsim.analysis.spec import Spec
from bagsim.discovery.dispatch import choose, method_record
from bagsim.discovery.methods.plugin import function_of
from bagsim.errors import InputError
from bagsim.options import options_of
from bagsim.plugins import label_of
from bagsim.schema import checked_options, distinct

Labels = dict[str, Any]
CHOICE_DIMS = ("method", "test", "tau_max")  # in the order of a result's dims


def specs_of(given: Mapping[str, Any]) -> list[tuple[Labels, Spec]]:
    """Return the labels and the checked spec of each choice. Without lists, one has no labels."""
    lists = {
        key: distinct(key, list(given[key])) for key in CHOICE_DIMS if _is_list(given.get(key))
    }
    for key, values in lists.items():
        if len({*map(_label, values)}) < len(values):
            raise InputError(f"Two functions in the list for {key} have one name. Rename one.")
    declared = options_of(Spec)
    chosen = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    first = checked_options(declared, {**given, **chosen[0]})  # an iterator can be read only once
    specs = [Spec(**first)] + [Spec(**checked_options(declared, first | one)) for one in chosen[1:]]
    if "method" in lists:
        specs = _shared_out(specs, "method_options", _method_takes)
    if lists.keys() & {"method", "test"}:
        specs = _shared_out(specs, "test_options", _test_takes)
    return [({key: _label(getattr(spec, key)) for key in lists}, spec) for spec in specs]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _label(value: Any) -> str | int:
    return value if isinstance(value, int) else label_of(value)


def _shared_out(specs: list[Spec], key: str, takes: Callable[[Spec, str], bool]) -> list[Spec]:
    """Give each spec the options that it takes. One that none takes stays, and is refused later."""
    given = getattr(specs[0], key) or {}
    takers = {name: [takes(spec, name) for spec in specs] for name in given}
    found = []
    for at, spec in enumerate(specs):
        own: Any = {name: given[name] for name, by in takers.items() if by[at] or not any(by)}
        found.append(replace(spec, **{key: own or None}))  # type: ignore[arg-type]
    return found


def _method_takes(spec: Spec, name: str) -> bool:
    record = method_record(spec.base_method())
    if not record.is_plugin:
        return name in record.options
    parameters = inspect.signature(function_of(spec.method)).parameters.values()
    return any(one.name == name or one.kind is one.VAR_KEYWORD for one in parameters)


def _test_takes(spec: Spec, name: str) -> bool:
    record, test, engine = choose(spec.base_method())
    return record.takes_a_test and (engine.needs == "tigramite" or bool(test.check_options))


def choice_text(labels: Mapping[str, Any]) -> str:
    """Return a choice in words, such as "boss, τmax = 2"."""
    return ", ".join(
        value if isinstance(value, str) else f"{key.replace('tau_max', 'τmax')} = {value:g}"
        for key, value in labels.items()
    )


def joined(choices: Sequence[tuple[Labels, Result]]) -> Result:
    """Return one result for all choices. Its attrs are those that they share, and the lists."""
    first_labels, first = choices[0]
    attrs = {
        key: value
        for key, value in first.attrs.items()
        if all(part.attrs.get(key) == value for _, part in choices)
    }
    attrs |= {key: list(dict.fromkeys(one[key] for one, _ in choices)) for key in first_labels}
    return Result(first.names, {}, attrs=attrs, choices=tuple(choices))


def joined_remarks(remarks: Sequence[tuple[Labels, Sequence[str]]]) -> tuple[str, ...]:
    """Return each note or warning once. One that holds for some choices only begins with those."""
    found = []
    for text in dict.fromkeys(text for _, texts in remarks for text in texts):
        holders = [labels for labels, texts in remarks if text in texts]
        others = [labels for labels, texts in remarks if text not in texts]
        for key in holders[0]:  # one option alone may tell them from the others
            if not {one[key] for one in holders} & {one[key] for one in others}:
                holders = [{key: one[key]} for one in holders]
                break
        named = "; ".join(dict.fromkeys(map(choice_text, holders)))
        found.append(f"For {named}: {text}" if others else text)
    return tuple(found)
