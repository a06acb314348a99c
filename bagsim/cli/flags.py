"""Turn declared options into a command's flags, flags into values, and values into a command."""

import csv
import inspect
import json
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

from bagsim.errors import InputError
from bagsim.options import Option, comma_quoted, flag_of

Command = Callable[..., None]


def with_flags(options: Mapping[str, Option]) -> Callable[[Command], Command]:
    """Give a command a flag for each option, after its first argument. Its `**flags` gets them."""

    def decorate(command: Command) -> Command:
        first, *others, _ = inspect.signature(command).parameters.values()
        parameters = [first, *map(_parameter, options.values()), *others]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return decorate


def with_optional_values(options: Mapping[str, Option]) -> type[TyperCommand]:
    """Return a class of command in which a flag that has `takes_word` may stand alone."""
    takes = {_flag(option): option.takes_word for option in options.values() if option.takes_word}

    class WithOptionalValues(TyperCommand):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            words = [
                f"{word}="
                if word in takes and (after.startswith("-") or not takes[word](after))
                else word
                for word, after in zip(args, [*args[1:], "-"], strict=False)
            ]
            return super().parse_args(ctx, words)

    return WithOptionalValues


def _parameter(option: Option) -> inspect.Parameter:
    kind: Any = list[str] | None
    text, default = option.help + " Repeatable." * (option.words in ("repeated", "pairs")), None
    if option.words == "one" and option.takes_word:
        kind = str | None
    elif option.words == "one":
        first = (get_args(option.type) or [option.type])[0]
        kind = (first if first in (bool, int, float) and not option.listed else str) | None
        text += " Several, with commas, are compared." * option.listed
        default = inspect.Parameter.empty if option.default is MISSING else option.default
    elif option.default:
        text += f"  [default: {option.default}]"
    flag = typer.Option(_flag(option), metavar=option.metavar, help=text)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind, flag],
    )


def _flag(option: Option) -> str:
    return option.flag or flag_of(option.name)


def from_flags(options: Mapping[str, Option], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that have a value, as the keywords in Python would take them."""
    values = {name: _value(option, flags[name]) for name, option in options.items()}
    return {key: value for key, value in values.items() if value is not False and value is not None}


def _value(option: Option, given: Any) -> Any:
    if given is None or given == []:
        return option.default or None
    if option.takes_word and given in ("", [""]):
        return True
    if option.listed:
        items = [_whole(option, item.strip()) for item in given.split(",")]
        return items if len(items) > 1 else items[0]
    if option.words == "commas":  # an item that holds a comma stands in double quotes
        rows = csv.reader((word.replace("\n", " ") for word in given), skipinitialspace=True)
        given = [item.strip() for row in rows for item in row]
    elif option.words == "pairs":
        given = dict(_pair(option, word) for word in given)
    return option.parse(given) if option.parse else given


def _whole(option: Option, word: str) -> str | int:
    """Return the word as a number, if the option is one."""
    try:
        return int(word) if option.type is int else word
    except ValueError:
        raise InputError(f"{_flag(option)} takes whole numbers, not {word!r}.") from None


def _pair(option: Option, word: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as JSON if it can be, and is text otherwise."""
    key, equals, value = word.partition("=")
    if not (key and equals):
        raise InputError(f"{_flag(option)} takes KEY=VALUE, not {word!r}.")
    try:
        return key, json.loads(value, parse_constant=str)
    except ValueError:
        return key, value


def shell_command(
    name: str, files: Sequence[Path], options: Mapping[str, Option], values: Mapping[str, Any]
) -> str:
    """Return the command that gives the same result, without the options that cannot change it."""
    words = [f"./{file}" if str(file).startswith("-") else str(file) for file in files]
    for key, value in values.items():
        option = options[key]
        if option.recorded == "always" or (option.recorded != "never" and value != option.default):
            words += _words(option, value)
    return shlex.join(["bagsim", name, *words])


def _words(option: Option, value: Any) -> Iterator[str]:
    if value is True:
        yield _flag(option)
        return
    if option.words == "pairs":
        items = [f"{key}={json.dumps(setting)}" for key, setting in value.items()]
    elif option.words == "repeated":
        items = value
    else:
        items = [
            ",".join(map(comma_quoted, map(str, value))) if isinstance(value, list) else str(value)
        ]
    for item in items:
        yield from [f"{_flag(option)}={item}"] if option.takes_word else [_flag(option), item]
