"""Cutting an experiment into tiles, and what they will cost."""
