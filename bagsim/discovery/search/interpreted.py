"""Lets the search, run as plain Python, use a test that answers one question at a time."""

from collections.abc import Sequence

import numpy as np

from bagsim.discovery.serial import Answer, ask


class OneAtATime:
    """The search's `IndependenceTest`, from a test that answers single questions."""

    def __init__(self, answer: Answer, alphas: Sequence[float]) -> None:
        self._answer, self._alphas, self._alpha = answer, alphas, alphas[0]

    def use_level(self, level: int) -> None:
        self._alpha = self._alphas[level]

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        nodes = candidates.tolist()
        for c, x in enumerate(nodes):
            others = [node for node in nodes[: p + 1] if node != x][:p]
            statistic, p_value = ask(self._answer, x, y, others)
            strength[c], dependent[c] = abs(statistic), p_value <= self._alpha

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        self._pair, self._pool = (int(x), int(y)), pool
        self._given = of_y.tolist() + (of_x + shift).tolist()

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        _, p_value = ask(self._answer, *self._pair, self._given + self._pool[subset].tolist())
        return p_value > self._alpha
