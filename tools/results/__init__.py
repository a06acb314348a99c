"""Builds results/: each experiment leaves a record there, and the pages follow from those."""
