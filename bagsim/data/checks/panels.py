"""Checks on several recordings: do their levels differ, and do they share a course in time?"""

from collections.abc import Iterator

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.recording import Recording
from bagsim.data.treatment import FEWEST_RECORDINGS, course_starts
from bagsim.options import spelled

# What is worth a warning, as a share of the variance within recordings.
LEVELS, COURSE = 0.25, 0.05
BEYOND_CHANCE = 5  # standard deviations


def warn_of_panels(series: np.ndarray, recordings: list[Recording]) -> Iterator[str]:
    """`series` has the recordings end to end, with dims (variable, step)."""
    if len(recordings) < 2:
        return
    lengths = np.array([len(each.values) for each in recordings])
    owner = np.repeat(np.arange(len(recordings)), lengths)
    starts = course_starts(recordings)[0] - (np.cumsum(lengths) - lengths)
    step = np.arange(len(owner)) + starts[owner]
    apart, shared = [], []
    for name, values in zip(recordings[0].names, series, strict=True):
        seen = ~np.isnan(values)
        own, counts = owner[seen], np.bincount(owner[seen])
        values = values[seen] / np.abs(values[seen]).max()
        values -= values.mean()
        means = np.bincount(own, values) / np.maximum(counts, 1)
        within = values - means[own]
        follows = (np.diff(own) == 0) & (np.diff(step[seen]) == 1)
        earlier, later = within[:-1][follows], within[1:][follows]
        memory = earlier @ later / (earlier @ earlier)
        noise = later - memory * earlier
        if _levels_differ(means[counts > 0], counts[counts > 0], within, noise, memory):
            apart.append(name)
        if len(recordings) >= FEWEST_RECORDINGS and _is_shared(noise, step[seen][1:][follows]):
            shared.append(name)
    if apart:
        yield Concern(
            f"The recordings lie at different levels of {listed(apart)}, which makes false links "
            f"and hides true ones. Remove each recording's own mean with "
            f"{spelled('centre', True)}.",
            Kind.LEVELS,
            apart,
        )
    if shared:
        yield Concern(
            f"The recordings share a time course in {listed(shared)}, such as the response to a "
            "stimulus. That makes false links: subtract the mean over recordings at each step, "
            f"with {spelled('remove_course', True)}.",
            Kind.COURSE,
            shared,
        )


def _levels_differ(
    means: np.ndarray, counts: np.ndarray, within: np.ndarray, noise: np.ndarray, memory: float
) -> bool:
    """Whether the means vary more than those of stretches of one autoregressive series would."""
    if len(means) < 2 or not len(noise):
        return False
    between = counts @ means**2 / (len(means) - 1)
    # Taking out a short recording's mean lowers its autocorrelation, by up to about 4 / length.
    memory = max(memory, 0) + 4 / counts.mean()
    ratio = between * max(1 - memory, 0) ** 2 / np.mean(noise**2)
    is_large = between / counts.mean() > LEVELS * np.mean(within**2)
    is_clear = ratio > 3 * (1 + BEYOND_CHANCE * (2 / (len(means) - 1)) ** 0.5)
    return bool(is_large and is_clear)


def _is_shared(noise: np.ndarray, step: np.ndarray) -> bool:
    """Whether the noise of different recordings is correlated at the same step."""
    squares, others = np.bincount(step, noise**2), np.bincount(step) - 1
    products = np.bincount(step, noise) ** 2 - squares
    variance = 2 * (squares**2 - np.bincount(step, noise**4)).sum()
    is_large = products.sum() > COURSE * (others @ squares)
    # A sum over few steps is skewed, as chi-squared is.
    skew = 1 + 2 / np.sqrt(np.count_nonzero(others > 0))
    return bool(is_large and products.sum() > BEYOND_CHANCE * skew * np.sqrt(variance))
