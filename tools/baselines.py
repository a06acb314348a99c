"""The rivals of experiments/published/rivals.toml: naive baselines, and VARLiNGAM.

Each scores an ordered pair of variables by its highest score at any lag.
"""

import numpy as np

import bagsim


def _present_and_past(series: np.ndarray, tau_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised values with dims (time, variable) and (time, lag × variable)."""
    values = (series - series.mean(axis=0)) / series.std(axis=0)
    past = np.hstack([values[tau_max - lag : -lag] for lag in range(1, tau_max + 1)])
    return values[tau_max:], past


def _by_pair(weights: np.ndarray) -> np.ndarray:
    """From dims (lag × cause, effect) to the largest size at any lag."""
    return np.abs(weights).reshape(-1, *[weights.shape[1]] * 2).max(axis=0)


@bagsim.base_method(takes="series", gives="scores")
def lagged_correlation(series: np.ndarray, tau_max: int) -> np.ndarray:
    present, past = _present_and_past(series, tau_max)
    return _by_pair(past.T @ present / len(present))


@bagsim.base_method(takes="series", gives="scores")
def var_coefficients(series: np.ndarray, tau_max: int) -> np.ndarray:
    present, past = _present_and_past(series, tau_max)
    return _by_pair(np.linalg.lstsq(past, present)[0])


@bagsim.base_method(takes="series", gives="scores")
def signed_var_in_units(series: np.ndarray, tau_max: int) -> np.ndarray:
    """The coefficients with their signs and in the data's units, as CausalRivers scores them."""
    present, past = _present_and_past(series, tau_max)
    slopes, spreads = np.linalg.lstsq(past, present)[0], series.std(axis=0)
    return slopes.reshape(tau_max, *[len(spreads)] * 2).max(axis=0) * spreads / spreads[:, None]


@bagsim.base_method(takes="series", gives="scores")
def varlingam(series: np.ndarray, tau_max: int, seed: int) -> np.ndarray:
    from lingam import VARLiNGAM

    model = VARLiNGAM(lags=tau_max, criterion=None, prune=False, random_state=seed)
    return np.abs(model.fit(series / series.std(axis=0)).adjacency_matrices_).max(axis=0).T
