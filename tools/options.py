"""Write docs/options.md from the declarations of the options: `python -m tools.options`."""

import json
from collections.abc import Iterable
from dataclasses import MISSING
from pathlib import Path

from bagsim.analysis.spec import Spec
from bagsim.ingest.options import Reading
from bagsim.many.options import Many
from bagsim.options import Option, flag_of, options_of
from bagsim.study.experiment.grid import SHARED

PAGE = Path(__file__).parents[1] / "docs" / "options.md"

# The options that a page says more about. One that is not listed gets no link.
EXPLAINED = {
    "probability.md": "probability",
    "probability.md#choosing-α": "alpha",
    "probability.md#is-τmax-enough": "tau_max",
    "effects.md#effects": "effects",
    "base-methods.md": "method test engine",
    "base-methods.md#a-methods-options": "method_options",
    "base-methods.md#tigramites-other-tests": "test_options",
    "discover.md#background-knowledge": "forbid require",
    "experiments.md#failed-cells": "max_tests",
    "plugins.md#when-it-fails": "timeout",
    "method.md#bagging": "replicas aggregation resampling block_length subsample",
    "data.md#filling-gaps": "gaps",
    "data.md#files-and-objects": "columns encoding decimal header sheet",
    "base-methods.md#categories-gsquared-and-regression": "discrete",
    "data.md#layouts": "layout",
    "data.md#time": "time date_format",
    "data.md#gaps-masks-and-recordings": "missing mask months recordings",
    "data.md#preparing-a-series": "resample exclude difference centre detrend deseason period "
    "remove_course",
}
_LINKS = {name: page for page, names in EXPLAINED.items() for name in names.split()}

_TEXT = """\
<!-- `make options` writes this page from the declarations of the options. Do not edit it. -->

# Options

Each option is a keyword of `bagsim.discover` and a flag of `bagsim discover`. Most options of the
analysis are also keys of an [experiment](#in-an-experiment). [Outputs](discover.md#outputs) has the
flags that only say what to print or write.

A flag marked … can be repeated. Its keyword takes a list, or a dict for `KEY=VALUE`. A `VALUE` is
JSON or plain text. In a list with commas, put a name that holds a comma in double quotes:
`--columns '"flow, mean",rain'`.

## The analysis

{analysis}

## Reading and preparing data

{reading}

## Many series

[Many series](many-series.md) explains these.

{many}

## In an experiment

These options are also keys of an [experiment's file](experiments.md#the-file). They have the same
defaults there, except that `alpha` is required. `difference` takes no names.

{experiment}
"""


def page() -> str:
    reading = options_of(Reading)
    analysis = [one for name, one in options_of(Spec).items() if name not in reading]
    return _TEXT.format(
        analysis=_option_table(analysis),
        reading=_option_table(reading.values()),
        many=_option_table(options_of(Many).values()),
        experiment=_table(["table", "what a list does", "keys"], _experiment_rows()),
    )


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _option_table(options: Iterable[Option]) -> str:
    return _table(["keyword", "flag", "default", "meaning"], map(_row, options))


def _row(option: Option) -> list[str]:
    name = f"`{option.name}`"
    flag = f"{option.flag or flag_of(option.name)} {option.metavar or ''}".strip()
    return [
        f"[{name}]({_LINKS[option.name]})" if option.name in _LINKS else name,
        f"`{flag}`" + " …" * (option.words in ("repeated", "pairs")),
        _default(option.default),
        option.help + " [Several are compared](effects.md#robustness)." * option.listed,
    ]


def _default(value: object) -> str:
    if value is MISSING:
        return "required"
    if value is False:
        return "off"
    return "" if value in (None, ()) else f"`{json.dumps(value)}`"


def _experiment_rows() -> list[list[str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for option in options_of(Spec).values():
        if not option.table:
            continue
        meaning = "It sweeps the key" if option.swept else "These keys cannot be swept"
        if (option.table, option.name) in SHARED:
            meaning = "Its values are run together, and share their work"
        elif option.name == "method_options":
            meaning = "Within this table, it sweeps one option"
        groups.setdefault((option.table, meaning), []).append(f"`{option.name}`")
    return [[f"`[{table}]`", what, ", ".join(keys)] for (table, what), keys in groups.items()]


if __name__ == "__main__":
    PAGE.write_text(page())
