"""A series in memory: its recordings, gaps, trends and windows, and the checks on them."""
