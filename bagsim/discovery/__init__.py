"""Base methods and independence tests: windows in, a coded graph out.

`methods` and `independence` hold the two tables, and `dispatch` finds the engine for a choice.
"""

DEFAULT_METHOD, DEFAULT_TEST = "pcmciplus", "parcorr"
