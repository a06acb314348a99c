"""The method `bayes`: draws from the posterior over graphs, by Markov chain Monte Carlo.

Read `model.py`, then `chain.py` for one sweep. Its steps are in `graph.py` (with `regression.py`),
`parameters.py` and `unknowns.py`. `start.py` has the burn-in, and `posterior.py` the kept draws.
"""
