"""Random causal models, their series and their true graphs."""

from collections.abc import Mapping
from typing import Any

from bagsim.errors import InputError, unknown_name
from bagsim.models.family import Family
from bagsim.models.generator import GeneratedModels
from bagsim.models.lorenz96 import Lorenz96
from bagsim.models.model import Model
from bagsim.models.paper import ModelSpec, PaperModels, draw_model, random_model

__all__ = ["FAMILIES", "Model", "ModelSpec", "draw_model", "family_of", "random_model"]


# The table of model families; a new one is a subclass of `Family` and an entry here. A `[model]`
# table selects the one that it names, or the first whose `key` it holds, or else the last.
FAMILIES: list[type[Family]] = [Lorenz96, GeneratedModels, PaperModels]
NAMED: dict[str, type[Family]] = {"paper": PaperModels, "lorenz96": Lorenz96}  # by model.family


def family_of(table: Mapping[str, Any]) -> Family:
    """Validate a `[model]` table, and return it as the family that it selects."""
    family = next((one for one in FAMILIES if one.key in table), FAMILIES[-1])
    if "family" in table:
        if not isinstance(name := table["family"], str) or name not in NAMED:
            raise unknown_name("model.family", name, NAMED)
        if "generator" in table:
            raise InputError("model.generator takes the place of model.family. Remove one.")
        if "family" not in (family := NAMED[name]).model_fields:  # the default one's is not stored
            table = {key: value for key, value in table.items() if key != "family"}
    for key in table.keys() - family.model_fields.keys():
        for other in (one for one in FAMILIES if key in one.model_fields):
            names = [f'family = "{name}"' for name in NAMED if NAMED[name] is other]
            remedy = f"Remove it, or give model.{(*names, other.key)[0]}"
            if "options" in family.model_fields:
                remedy = "Pass it to the generator in [model.options], or remove it"
            raise InputError(f"model.{key} is a key of another family of models. {remedy}.")
    return family.checked(table, "model")
