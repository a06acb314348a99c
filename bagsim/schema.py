"""Validated, frozen settings whose faults read as one plain message."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bagsim.errors import InputError, unknown_name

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
            raise InputError(_explain(error.errors()[0], prefix)) from None


def _plain(value: Any) -> Any:
    """numpy's numbers as Python's, and sequences as tuples."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(item) for item in value)
    return value


def _explain(fault: Any, prefix: str) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"]).removesuffix(".") + "."
    key = f"{prefix}{fault['loc'][0]}"
    if fault["type"] == "missing":
        return f"The key {key} is missing. Add it."
    if fault["type"] == "too_short":
        return f"{key} is an empty list. Give it a value."
    given = list(fault["input"]) if isinstance(fault["input"], tuple) else fault["input"]
    wanted = fault["msg"].replace("Input", "it", 1)
    if isinstance(given, str) and fault["type"] in ("int_type", "float_type"):
        wanted += ", without quotes"
    return f"{key} = {given!r} will not do: {wanted}."


def check_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r} will not do: it should be a whole number from 0 up.")


def distinct(key: str, values: Any) -> tuple[Any, ...]:
    """One value or a list of them, as a tuple. A repeat is a slip, and is refused."""
    values = _plain(values)
    listed = values if isinstance(values, tuple) else (values,)
    for place, value in enumerate(listed):
        if value in listed[:place]:
            raise InputError(f"{key} lists {value!r} twice. Remove one.")
    return listed
