"""Check the values of options and keys with pydantic, and word each fault as one message."""

from collections.abc import Mapping
from dataclasses import MISSING
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from bagsim.errors import InputError, unknown_name
from bagsim.options import Option

Alpha = Annotated[float, Field(gt=0, lt=1)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, values: Mapping[str, Any], table: str = "") -> Self:
        """Validate, or raise an InputError that names the key within `table`."""
        prefix = f"{table}." if table else ""
        for key in values:
            if key not in cls.model_fields:
                known = [prefix + name for name in cls.model_fields]
                raise unknown_name("key", prefix + key, known)
        try:
            return cls.model_validate({key: _plain(value) for key, value in values.items()})
        except ValidationError as error:
            fault = error.errors()[0]
            key = prefix + "".join(map(str, fault["loc"][:1]))
            raise InputError(_explain(fault, key)) from None

    def among_changed(self, by_key: Mapping[str, str]) -> dict[str, str]:
        """Return the entries for the keys that differ from their defaults."""
        changed = self.model_dump(exclude_defaults=True)
        return {key: text for key, text in by_key.items() if key in changed}


def checked(key: str, value: Any, kind: Any, **limits: float) -> Any:
    """Return the value if it is of this type and within the limits, or raise an InputError."""
    try:
        return _adapter(kind, **limits).validate_python(_plain(value))
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], key)) from None


def checked_options(
    options: Mapping[str, Option], values: Mapping[str, Any], prefix: str = ""
) -> dict[str, Any]:
    """Return `values`, each checked by its declaration. Messages put `prefix` before a key."""
    for key in values.keys() - options.keys():
        raise unknown_name("key", prefix + key, [prefix + name for name in options])
    found = {}
    for key, option in options.items():
        if (value := values.get(key, option.default)) is MISSING:
            raise InputError(_explain({"type": "missing"}, prefix + key))
        if value is option.default:
            continue
        if option.check:
            found[key] = option.check(prefix + key, _plain(value))
        else:
            found[key] = checked(prefix + key, value, option.type, **option.limits)
    return found


@cache
def _adapter(kind: Any, **limits: Any) -> TypeAdapter[Any]:
    config = ConfigDict(strict=True, allow_inf_nan=False)
    return TypeAdapter(Annotated[kind, Field(**limits)], config=config)


def _plain(value: Any) -> Any:
    """numpy's numbers as Python's, and sequences as tuples."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(item) for item in value)
    return value


def _explain(fault: Any, key: str) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"]).removesuffix(".") + "."
    if fault["type"] == "missing":
        return f"The key {key} is missing. Add it."
    given = list(fault["input"]) if isinstance(fault["input"], tuple) else fault["input"]
    wanted = fault["msg"].replace("Input", "it", 1)
    if isinstance(given, str) and fault["type"] in ("int_type", "float_type"):
        wanted += ", without quotes"
    return f"{key} = {given!r} will not do: {wanted}."


def check_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r} will not do: it should be a whole number from 0 up.")


def distinct(key: str, values: Any) -> tuple[Any, ...]:
    """Return one value or a list of them as a tuple. An empty list or a repeat is refused."""
    values = _plain(values)
    listed = values if isinstance(values, tuple) else (values,)
    if not listed:
        raise InputError(f"{key} is an empty list. Give it a value.")
    seen = set()
    for value in listed:
        plain = (
            value if isinstance(value, str | int | float) else repr(value)
        )  # a table has no hash
        if plain in seen:
            raise InputError(f"{key} lists {value!r} twice. Remove one.")
        seen.add(plain)
    return listed
