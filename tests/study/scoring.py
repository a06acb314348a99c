"""Base methods for the tests that give scores: sizes of regression coefficients."""

import numpy as np

import bagsim


@bagsim.base_method(gives="scores")
def lagged(windows):
    now, past = windows[:, 0], windows[:, 1]
    precision = np.linalg.inv(np.cov(now.T))
    return abs(np.dstack([precision / precision.diagonal(), np.linalg.lstsq(past, now)[0]]))


@bagsim.base_method(gives="scores")
def lagless(windows):
    return abs(np.linalg.lstsq(windows[:, 1], windows[:, 0])[0])
