"""Partial correlation, compiled."""
