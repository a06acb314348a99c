"""The version. CITATION.cff repeats it, and a test holds the two together."""

__version__ = "0.3.0"
