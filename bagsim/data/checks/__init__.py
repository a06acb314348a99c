"""Checks on a series, which raise an error or yield warnings. docs/warnings.md lists them."""
