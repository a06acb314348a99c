"""Experiments: their files, tiles, store and summary."""
