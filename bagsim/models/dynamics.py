"""Simulate a model's links, and compute their spectral radius."""

import numpy as np

from bagsim.jit import kernel

# One link: effect(t) += coefficient * f(cause(t - lag)).
LINK = np.dtype(
    [("cause", "i8"), ("effect", "i8"), ("lag", "i8"), ("coefficient", "f8"), ("nonlinear", "?")],
    align=True,
)


@kernel
def run_forward(links: np.ndarray, series: np.ndarray) -> None:
    """Add the links' effects to noise (time, variable), in place, which makes it the series.

    The links into a variable must come before the lag-0 links out of it.
    """
    for t in range(len(series)):
        for link in links:
            if t >= link.lag:
                x = series[t - link.lag, link.cause]
                if link.nonlinear:
                    x += 5 * x * x * np.exp(-x * x / 20)
                series[t, link.effect] += link.coefficient * x


def spectral_radius(links: np.ndarray, variables: int) -> float:
    """Return the spectral radius of the reduced form's companion matrix, taking f(x) as x.

    The reduced form, (I - A₀)⁻¹ A_τ, matters: lag-0 links can make a stable lagged part explode.
    """
    depth = max(int(links["lag"].max(initial=0)), 1)
    weights = np.zeros((variables, depth + 1, variables))
    np.add.at(weights, (links["effect"], links["lag"], links["cause"]), links["coefficient"])
    companion = np.eye(variables * depth, k=-variables)
    lagged = weights[:, 1:].reshape(variables, -1)
    companion[:variables] = np.linalg.solve(np.eye(variables) - weights[:, 0], lagged)
    # A past value that no link reads, now or later, only adds an eigenvalue of 0.
    read = np.logical_or.accumulate(weights[:, :0:-1].any(axis=0))[::-1].ravel()
    return float(np.abs(np.linalg.eigvals(companion[np.ix_(read, read)])).max(initial=0))
