"""Generators for the tests: one that keeps the contract, and can be told to break it."""

import numpy as np

FAULT = None  # set by a test, in place of an edit to this file


def chain(model_seed, sample_seed, length, variables=3, coupling=0.5, fault=None):
    """X0 drives X1 at a lag of 1 to 3, and X1 drives X2 at once."""
    fault = fault or FAULT
    lag = 1 + (sample_seed if fault == "sample's graph" else model_seed) % 3
    if fault == "raises" or (fault == "raises on odd" and model_seed % 2):
        raise ArithmeticError("diverged")
    variables += fault == "sizes" and model_seed % 2
    rng = np.random.default_rng(None if fault == "unseeded" else sample_seed)
    series = rng.standard_normal((length, variables))
    series[lag:, 1] += coupling * (-1 if fault == "other sign" else 1) * series[:-lag, 0]
    series[:, 2] += coupling * series[:, 1]
    graph = np.full((variables, variables, lag + 1), "", "U3")
    graph[0, 1, lag] = graph[1, 2, 0] = "-->"
    edges = {"edge": (0, 2, 1, "->"), "past": (0, 2, 1, "<--"), "loop": (2, 1, 0, "-->")}
    edges |= {"self": (0, 0, 0, "-->"), "another link": (0, 2, 1, "-->")}
    if fault in edges:
        graph[edges[fault][:3]] = edges[fault][3]
    if fault == "gap":
        series[-1, 0] = np.nan
    answers = {"transposed": (series.T, graph), "flat": (series, graph[..., 0]), "one": series}
    answers |= {"complex": (series + 1j, graph), "objects": (series.astype(object), graph)}
    return answers.get(fault, (series, graph))
