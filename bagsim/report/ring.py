"""The geometry of a drawn graph: variables on the unit circle, and curves between them.

Points are complex numbers, and a curve is an array of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

_STEPS = np.linspace(0, 1, 200)


@dataclass(frozen=True)
class Ring:
    variables: int

    @property
    def nodes(self) -> np.ndarray:
        """Clockwise from the top; two variables lie side by side."""
        first = -1 if self.variables == 2 else 1j
        return first * np.exp(-2j * np.pi * np.arange(self.variables) / self.variables)

    @property
    def radius(self) -> float:
        """Of a node. Every other length is a multiple of it."""
        return min(0.14, 1.2 / self.variables)

    @property
    def reach(self) -> float:
        """How far a node's loops extend from its centre."""
        return 3.3 * self.radius

    def arc(self, start: int, end: int, lane: int, lanes: int) -> np.ndarray:
        """One of several curves between two nodes, clear of the nodes that lie between them."""
        first, last = self.nodes[[min(start, end), max(start, end)]]
        middle, normal = (first + last) / 2, 1j * (last - first) / abs(last - first)
        inward = -normal if (normal * middle.conjugate()).real > 0 else normal
        gap = 1.3 * self.radius
        bow = (lane - (lanes - 1) / 2) * gap
        if 1 < abs(start - end) < self.variables - 1:
            bow += max(0, 2.8 * self.radius + (lanes - 1) / 2 * gap - (1 - abs(middle)))
        # Half a sine leaves a node more steeply than a parabola, which keeps the ends apart.
        curve = first + (last - first) * _STEPS + inward * bow * np.sin(np.pi * _STEPS) ** 0.7
        return self._between_nodes(curve if start < end else curve[::-1], first, last)

    def loop(self, variable: int, lane: int, lanes: int) -> np.ndarray:
        """One of several petals on the outer side of a node."""
        node = self.nodes[variable]
        spread = min(1.35, 3.9 / lanes)  # radians from one petal to the next
        turn = spread * (0.75 if lanes == 1 else 0.5) * (1 - 2 * _STEPS)
        turn -= (lane - (lanes - 1) / 2) * spread
        distance = 0.88 * self.reach * np.sin(np.pi * _STEPS).clip(0) ** 0.7
        return self._between_nodes(node * (1 + distance * np.exp(1j * turn)), node, node)

    def fanned(self, curves: list[np.ndarray], ends: list[tuple[int, int]]) -> list[np.ndarray]:
        """The curves with their ends moved around each node until their marks do not overlap."""
        at = np.array(ends, int).reshape(-1, 2)
        centres = self.nodes[at]
        tips = np.array([curve[[0, -1]] for curve in curves]).reshape(-1, 2) - centres
        angles = np.angle(tips / -centres)  # 0 faces the middle of the ring
        for variable in range(self.variables):
            here = (at == variable) & (at[:, :1] != at[:, 1:])
            angles[here] = _parted(angles[here])
        shifts = -centres * abs(tips) * np.exp(1j * angles) - tips
        return [
            curve + np.linspace(first, last, len(curve))
            for curve, (first, last) in zip(curves, shifts, strict=True)
        ]

    def _between_nodes(self, curve: np.ndarray, first: complex, last: complex) -> np.ndarray:
        return curve[np.minimum(abs(curve - first), abs(curve - last)) > 1.15 * self.radius]


def _parted(angles: np.ndarray) -> np.ndarray:
    """The nearest angles, in the same order, that keep a gap between them."""
    if len(angles) < 2:
        return angles
    order = np.argsort(angles)
    gaps = min(0.6, 3 / len(angles)) * np.arange(len(angles))
    return (isotonic_regression(angles[order] - gaps).x + gaps)[np.argsort(order)]


def label_spots(curves: list[np.ndarray], room: float) -> list[complex]:
    """A point on each curve, near its middle, with `room` to other labels and curves if it can."""
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82])  # best first
    coarse = np.array([c[np.linspace(0, len(c) - 1, 40).astype(int)] for c in curves])
    spots: list[complex] = []
    for index, curve in enumerate(curves):
        choices = curve[(shares * len(curve)).astype(int)]
        others = np.delete(coarse, index, axis=0).ravel()
        to_labels = abs(choices[:, None] - np.array(spots)).min(axis=1, initial=2 * room)
        to_curves = abs(choices[:, None] - others).min(axis=1, initial=room)
        spots.append(choices[(2 * to_labels + to_curves).argmax()])
    return spots
