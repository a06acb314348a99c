"""The options of `discover` that do not concern reading: checked, and kept with the result."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator

from bagsim.analysis.draws import Resampling
from bagsim.analysis.replicas import OnProgress
from bagsim.analysis.rules import check_rule
from bagsim.discovery.dispatch import (
    method_record,
)
from bagsim.discovery.engine import Method
from bagsim.errors import InputError
from bagsim.options import spelled as option
from bagsim.plugins import label_of
from bagsim.schema import Alpha, Schema, distinct


class DiscoverOptions(Schema):
    tau_max: int = Field(ge=0)
    alpha: tuple[Alpha, ...] = Field(min_length=1)
    replicas: int = Field(ge=0, le=10**9)
    method: Any
    test: Any
    aggregation: str
    seed: int = Field(ge=0)
    engine: str
    workers: Annotated[int, Field(ge=1)] | None = None
    forbid: Any = ()
    require: Any = ()
    draws: Resampling
    test_options: Mapping[str, Any] | None = None
    max_tests: Annotated[int, Field(ge=1, le=10**18)] | None = None
    progress: OnProgress | None = None
    probability: bool = False
    has_alpha_dim: bool
    chooses_alpha: bool  # then `alpha` only stands in until one is chosen

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check options that are named as in `discover`. None stands for a default."""
        drawing = {key: options.pop(key, None) for key in Resampling.model_fields}
        drawing = {key: value for key, value in drawing.items() if value is not None}
        draws = Resampling.checked(drawing)
        for key, kind in (("block_length", "blocks"), ("subsample", "subsample")):
            if key in drawing and draws.resampling != kind:
                raise InputError(f"{option(key)} needs {option('resampling', kind)}.")
        check_rule(options["aggregation"])
        is_list = isinstance(options["alpha"], list | tuple) or np.ndim(options["alpha"]) > 0
        chooses = _asks_for_a_choice(options["alpha"], is_list)
        options |= {"alpha": 0.01} if chooses else {}
        found = {"draws": draws, "has_alpha_dim": is_list, "chooses_alpha": chooses}
        settings = cls.checked(options | found)
        if settings.probability and not settings.replicas:
            raise InputError(
                f"{option('probability', True)} is learnt from the replicas' votes, and with 0 "
                f"replicas there are none. Use {option('replicas', 100)}."
            )
        return settings

    @property
    def needs_twins(self) -> bool:
        return self.probability or self.chooses_alpha

    @field_validator("forbid", "require")
    @classmethod
    def _kept(cls, links: Any) -> Any:
        """They are read twice, which would use up a generator."""
        return tuple(links) if isinstance(links, Iterator) else links

    @field_validator("alpha", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> tuple[Any, ...]:
        return distinct("alpha", value)


def _asks_for_a_choice(alpha: Any, is_list: bool) -> bool:
    if is_list and any(isinstance(one, str) and one == "auto" for one in alpha):
        raise InputError("alpha = 'auto' chooses one value, so it cannot stand in a list.")
    if isinstance(alpha, str) and alpha != "auto":
        raise InputError(
            f"alpha = {alpha!r} will not do: it should be a number, without quotes, or 'auto'."
        )
    return isinstance(alpha, str)


def recorded(
    settings: DiscoverOptions, method: Method, windows: int, unused: Iterable[str]
) -> dict[str, Any]:
    """Each setting that shaped the result. One that every result has reads "none" if it did not."""
    name, draws = settings.method, settings.draws
    always = {
        "tau_max": settings.tau_max,
        "alpha": list(settings.alpha) if settings.has_alpha_dim else settings.alpha[0],
        "replicas": settings.replicas,
        "method": name if isinstance(name, str) else getattr(name, "__name__", "plug-in"),
        "test": label_of(settings.test) if method_record(method).takes_a_test else "none",
        "engine": settings.engine,
        "aggregation": settings.aggregation,
        "resampling": draws.resampling,
        "seed": settings.seed,
    }
    further = {
        "test_options": dict(method.test_options),
        "max_tests": settings.max_tests,
        "forbid": settings.forbid,
        "require": settings.require,
        **(draws.in_effect(windows) if settings.replicas else {}),
    }
    always |= {key: "none" for key in unused if key in always}
    further = json.loads(json.dumps(further, default=_plain, skipkeys=True), parse_constant=str)
    return always | {key: value for key, value in further.items() if value and key not in unused}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, Collection) else repr(value)
