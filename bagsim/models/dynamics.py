"""Running a model forward, and how fast it forgets."""

import numpy as np

from bagsim.jit import kernel

# One link: effect(t) += coefficient * f(cause(t - lag)).
LINK = np.dtype(
    [("cause", "i8"), ("effect", "i8"), ("lag", "i8"), ("coefficient", "f8"), ("nonlinear", "?")],
    align=True,
)


@kernel
def run_forward(links: np.ndarray, series: np.ndarray) -> None:
    """Turn noise into the series, in place. A variable's causes come before its lag-0 effects."""
    for t in range(len(series)):
        for link in links:
            if t >= link.lag:
                x = series[t - link.lag, link.cause]
                if link.nonlinear:
                    x += 5 * x * x * np.exp(-x * x / 20)
                series[t, link.effect] += link.coefficient * x


def spectral_radius(links: np.ndarray, variables: int) -> float:
    """That of the reduced form's companion matrix, with f counting as x.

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
