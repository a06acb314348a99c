"""A store model by model: each model's own scores, a ranking of methods, and one analysis."""
