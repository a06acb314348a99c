"""Random causal models, their series and their true graphs."""

from collections.abc import Mapping
from typing import Any

from bagsim.errors import InputError
from bagsim.models.family import Family
from bagsim.models.generator import GeneratedModels
from bagsim.models.model import Model
from bagsim.models.paper import ModelSpec, PaperModels, draw_model, random_model

__all__ = ["FAMILIES", "Model", "ModelSpec", "draw_model", "family_of", "random_model"]


# The table of model families; a new one is a subclass of `Family` and an entry here. A `[model]`
# table selects the first family whose `key` it holds, or else the last.
FAMILIES: list[type[Family]] = [GeneratedModels, PaperModels]


def family_of(table: Mapping[str, Any]) -> Family:
    """Validate a `[model]` table, and return it as the family that it selects."""
    family = next((one for one in FAMILIES if one.key in table), FAMILIES[-1])
    for key in table.keys() - family.model_fields.keys():
        for other in (one for one in FAMILIES if key in one.model_fields):
            remedy = f"Remove it, or give model.{other.key}"
            if "options" in family.model_fields:
                remedy = "Pass it to the generator in [model.options], or remove it"
            raise InputError(f"model.{key} is a key of another family of models. {remedy}.")
    return family.checked(table, "model")
