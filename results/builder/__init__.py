"""The parts of results/build.py."""
