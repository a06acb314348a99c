"""From the scores that a plug-in gives each link to a graph at each α."""

from typing import Any

import numpy as np

from bagsim.edges import BACKWARD, FORWARD, UNORIENTED

LAG_OF_PAIRS = 1  # where the links of a method without lags stand, as do a truth's


def checked_scores(answer: Any, shape: tuple[int, int, int]) -> tuple[np.ndarray, bool]:
    """Return scores of that shape, with NaN where no link can be, and whether they lacked lags.

    Raises ValueError with a description of an answer that is no scores.
    """
    try:
        given = np.ma.filled(np.ma.asarray(answer).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"a {type(answer).__name__} that is no array of real numbers") from None
    if given.shape not in (shape, shape[:2]):
        raise ValueError(
            f"scores of shape {given.shape}. It must return an array (cause, effect, lag) of shape "
            f"{shape}, with the lags from 0, or (cause, effect) if it knows no lags"
        )
    lagless, own = given.ndim == 2, np.arange(shape[0])
    if lagless and shape[2] <= LAG_OF_PAIRS:
        raise ValueError("scores without lags, whose links stand at lag 1. Raise tau_max to 1")
    scores = np.full(shape, np.nan)
    scores[..., LAG_OF_PAIRS if lagless else slice(None)] = given
    scores[own, own, LAG_OF_PAIRS if lagless else 0] = np.nan
    return scores, lagless


def possible_links(shape: tuple[int, ...], lagless: bool) -> int:
    """Count them. A pair at lag 0 is one link; without lags, each direction of a pair is one."""
    variables, _, lags = shape
    ordered_pairs = variables * (variables - 1)
    return ordered_pairs if lagless else ordered_pairs // 2 + variables**2 * (lags - 1)


def top_share(scores: np.ndarray, alpha: float, lagless: bool) -> np.ndarray:
    """Return the coded graph of the links with the highest scores: a share α of all possible.

    Links that tie across the cut are all left out, so the order of the variables does not matter.
    A lag-0 pair has the higher of its two scores, and points that way.
    """
    filled = np.where(np.isnan(scores), -np.inf, scores)
    forward, backward = filled[..., 0].copy(), filled[..., 0].T.copy()
    filled[..., 0] = np.maximum(forward, backward)
    pairs = filled[..., 0][np.triu_indices(len(scores), 1)]
    falling = np.sort(np.concatenate([pairs, filled[..., 1:].ravel(), [-np.inf]]))[::-1]
    first_left_out = falling[int(alpha * possible_links(scores.shape, lagless) + 0.5)]
    edges = np.full(scores.shape, FORWARD, np.uint8)
    edges[..., 0][forward < backward] = BACKWARD
    edges[..., 0][forward == backward] = UNORIENTED
    return edges * (filled > first_left_out)
