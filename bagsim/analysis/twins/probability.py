"""Turn a link's share of the votes into the chance that it is true, by logistic regression.

The regression is fitted to the twins, where each link's truth is known.
"""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit

# The line may bend at this share, or the many links with hardly a vote would set its slope.
BEND = np.log(0.1 / 0.9)
# A weak normal prior around the share itself, for twins with no link of some class.
PRIOR_MEAN, PRIOR_PRECISION = np.array([BEND, 1.0, 1.0]), np.array([1 / 3**2, 1.0, 1.0])
BINS = 10


def predictors(votes: np.ndarray, replicas: int) -> np.ndarray:
    """Return 1, and the share's log odds below and above `BEND`, along a new last axis."""
    odds = np.log((votes + 0.5) / (replicas - votes + 0.5)) - BEND  # the halves keep them finite
    return np.stack([np.ones(odds.shape), np.minimum(odds, 0), np.maximum(odds, 0)], axis=-1)


def fit_line(votes: np.ndarray, true: np.ndarray, replicas: int) -> np.ndarray:
    """Return the coefficients of the `predictors`, such that more votes never lower a chance."""
    levels, level = np.unique(votes.ravel(), return_inverse=True)
    count, right = np.bincount(level), np.bincount(level, true.ravel())
    design, free = predictors(levels, replicas), np.ones(3, bool)
    while True:
        line = np.zeros(3)
        line[free] = _maximise(design[:, free], count, right, free)
        if line[1:].min() >= 0:
            return line
        free[1 + line[1:].argmin()] = False


def _maximise(
    design: np.ndarray, count: np.ndarray, right: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The posterior's mode by Newton's method, with steps halved where they overshoot."""
    mean, precision = PRIOR_MEAN[free], PRIOR_PRECISION[free]

    def posterior(line: np.ndarray) -> float:
        odds = design @ line
        return count @ log_expit(-odds) + right @ odds - precision @ (line - mean) ** 2 / 2

    line, height = mean, posterior(mean)
    while True:
        chance = expit(design @ line)
        slope = design.T @ (right - count * chance) - precision * (line - mean)
        curvature = design.T * (count * chance * (1 - chance)) @ design + np.diag(precision)
        move = np.linalg.solve(curvature, slope)
        while np.abs(move).max() > 1e-6 and (reached := posterior(line + move)) <= height:
            move /= 2
        if np.abs(move).max() <= 1e-6:
            return line
        line, height = line + move, reached


def chances(
    shown: np.ndarray, votes: np.ndarray, true: np.ndarray, classes: np.ndarray, replicas: int
) -> np.ndarray:
    """Return the probability of links that have the votes `shown`, and its Monte Carlo error.

    The two are stacked along a new first axis, and are 0 outside all `classes`.

    Each class of links has its own regression of the twins' `true` links on their `votes`.
    """
    found = np.zeros((2, *shown.shape))
    for links in classes[classes.any(axis=(1, 2, 3))]:
        line = fit_line(votes[:, links], true[:, links], replicas)
        own = shown[..., links]
        design, deviation = predictors(own, replicas), np.sqrt(own * (1 - own / replicas))
        # Other twins would move the line, and other replicas the link's votes.
        moves = _line_moves(line, votes[:, links], true[:, links], replicas)
        spread = np.linalg.norm(design @ moves, axis=-1)
        fewer, more = (np.clip(own + sign * deviation, 0, replicas) for sign in (-1, 1))
        step = (predictors(more, replicas) - predictors(fewer, replicas)) @ line / 2
        odds, error = design @ line, np.hypot(spread, step)
        found[..., links] = expit(odds), (expit(odds + error) - expit(odds - error)) / 2
    return found


def _line_moves(line: np.ndarray, votes: np.ndarray, true: np.ndarray, replicas: int) -> np.ndarray:
    """Return about how far leaving out each twin would move the line: dims (coefficient, twin).

    The sum of their outer products is the jackknife's covariance, with one Newton step a twin.
    """
    design = predictors(votes, replicas)
    chance = expit(design @ line)
    slopes = np.einsum("tlk,tl->tk", design, true - chance)
    curvatures = (design * (chance * (1 - chance))[..., None]).swapaxes(1, 2) @ design
    others = curvatures.sum(axis=0) + np.diag(PRIOR_PRECISION) - curvatures
    return np.linalg.solve(others, (slopes - slopes.mean(axis=0))[..., None])[..., 0].T


def reliability(
    votes: np.ndarray, true: np.ndarray, classes: np.ndarray, replicas: int
) -> dict[str, Any]:
    """Return the points of two reliability diagrams: the share's and the probability's.

    Each half of the twins gets its probabilities from the other half.
    """
    held_out = np.zeros(votes.shape)
    for half, other in ((0, 1), (1, 0)):
        learnt_from = votes[other::2], true[other::2]
        held_out[half::2] = chances(votes[half::2], *learnt_from, classes, replicas)[0]
    links = classes.any(axis=0)
    claims = {"adjacency": votes / replicas, "probability": held_out}
    return {key: by_tenth(claim[:, links], true[:, links]) for key, claim in claims.items()}


def by_tenth(claimed: np.ndarray, true: np.ndarray) -> dict[str, list[Any]]:
    """Return the number of links, their mean claim and the share true, in each tenth with links."""
    tenth = np.minimum((claimed.ravel() * BINS + 1e-9).astype(int), BINS - 1)
    count = np.bincount(tenth)
    means = {
        key: (np.bincount(tenth, values.ravel())[count > 0] / count[count > 0]).round(4).tolist()
        for key, values in (("claimed", claimed), ("true", true))
    }
    return {"links": count[count > 0].tolist(), **means}
