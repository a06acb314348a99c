"""What bagsim does to one sample: draw replicas, run a base method on each, and tally the graphs.

`spec.py` declares the options, and `analyse.py` follows them.
"""
