"""Random causal models, their series and their true graphs."""

from bagsim.models.draw import ModelSpec, draw_model, random_model
from bagsim.models.model import Model

__all__ = ["Model", "ModelSpec", "draw_model", "random_model"]
