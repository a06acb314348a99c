"""The geometry of a drawn graph: where its nodes lie, and the curves between them.

Points are complex numbers, and a curve is an array of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_STEPS = np.linspace(0, 1, 200)
# Half a sine leaves a node more steeply than a parabola, which keeps the curves' ends apart.
_BOW = np.sin(np.pi * _STEPS).clip(0) ** 0.7
SIDES = 1j * np.exp(-2j * np.pi * np.arange(8) / 8)  # of a node, clockwise from the top


@dataclass(frozen=True)
class Nodes:
    """Nodes at any places, and curves between them that avoid the other nodes."""

    centres: np.ndarray
    radius: float  # every other length is a multiple of it
    outward: np.ndarray  # of length 1: the side of each node that has its loops and its name

    @classmethod
    def at(cls, centres: np.ndarray, radius: float, pairs: Iterable[tuple[int, int]]) -> "Nodes":
        """Return nodes that each face away from the curves between `pairs`, and from each other."""
        nodes = cls(centres, radius, np.ones_like(centres))
        arcs = [nodes.arc(one, other, 0, 1)[::4] for one, other in pairs if one != other]
        taken = np.concatenate([centres.repeat(5), *arcs])
        distances = abs((centres[:, None] + 2.5 * radius * SIDES)[..., None] - taken)
        crowding = np.exp(-distances / (2 * radius)).sum(axis=-1).round(6)
        return cls(centres, radius, SIDES[crowding.argmin(axis=1)])

    @property
    def loop_extent(self) -> float:
        """How far a node's loops extend from its centre."""
        return 3.3 * self.radius

    def arc(self, start: int, end: int, lane: int, lanes: int) -> np.ndarray:
        """Return curve `lane` of `lanes` between two nodes."""
        low, high = sorted((start, end))
        first, last = self.centres[[low, high]]
        gap = 1.3 * self.radius
        side, bow = self._detour(low, high, (lanes - 1) / 2 * gap)
        bow += (lane - (lanes - 1) / 2) * gap
        curve = first + (last - first) * _STEPS + side * bow * _BOW
        return self._between_nodes(curve if start < end else curve[::-1], first, last)

    def _detour(self, low: int, high: int, half_width: float) -> tuple[complex, float]:
        """Return to which side a pair's curves bend, and the least bend that clears other nodes."""
        first, last = self.centres[[low, high]]
        side = 1j * (last - first) / abs(last - first)
        bows = self.radius * np.outer(np.arange(0, 5, 0.5), [1, -1]).ravel()[1:]
        curves = first + (last - first) * _STEPS[::4] + side * bows[:, None] * _BOW[::4]
        others = np.delete(self.centres, [low, high])
        # A longer curve keeps further off, so that those along one line of nodes do not merge.
        enough = 1.4 * self.radius + half_width + min(0.03 * abs(last - first), self.radius)
        return side, bows[abs(curves[..., None] - others).min((1, 2), initial=enough).argmax()]

    def loop(self, node: int, lane: int, lanes: int) -> np.ndarray:
        """Return loop number `lane` of `lanes` on the outer side of a node."""
        centre = self.centres[node]
        spread = min(1.35, 3.9 / lanes)  # radians from one petal to the next
        turn = spread * (0.75 if lanes == 1 else 0.5) * (1 - 2 * _STEPS)
        turn -= (lane - (lanes - 1) / 2) * spread
        petal = self.outward[node] * 0.88 * self.loop_extent * _BOW * np.exp(1j * turn)
        return self._between_nodes(centre + petal, centre, centre)

    def spread_ends(
        self, curves: list[np.ndarray], ends: list[tuple[int, int]]
    ) -> list[np.ndarray]:
        """Move the curves' ends around each node until their marks do not overlap."""
        at = np.array(ends, int).reshape(-1, 2)
        inward = -self.outward[at]
        tips = np.array([curve[[0, -1]] for curve in curves]).reshape(-1, 2) - self.centres[at]
        angles = np.angle(tips / inward)
        for node in range(len(self.centres)):
            here = (at == node) & (at[:, :1] != at[:, 1:])
            angles[here] = _spread_angles(angles[here])
        shifts = inward * abs(tips) * np.exp(1j * angles) - tips
        return [
            curve + np.linspace(first, last, len(curve))
            for curve, (first, last) in zip(curves, shifts, strict=True)
        ]

    def _between_nodes(self, curve: np.ndarray, first: complex, last: complex) -> np.ndarray:
        return curve[np.minimum(abs(curve - first), abs(curve - last)) > 1.15 * self.radius]


class Ring(Nodes):
    """Nodes on the unit circle, clockwise from the top. Two lie side by side."""

    def __init__(self, count: int) -> None:
        centres = (-1 if count == 2 else 1j) * np.exp(-2j * np.pi * np.arange(count) / count)
        super().__init__(centres, min(0.14, 1.2 / count), centres)

    def _detour(self, low: int, high: int, half_width: float) -> tuple[complex, float]:
        first, last = self.centres[[low, high]]
        middle, normal = (first + last) / 2, 1j * (last - first) / abs(last - first)
        inward = -normal if (normal * middle.conjugate()).real > 0 else normal
        passes_a_node = 1 < high - low < len(self.centres) - 1
        return inward, passes_a_node * max(0, 2.8 * self.radius + half_width - (1 - abs(middle)))


def _spread_angles(angles: np.ndarray) -> np.ndarray:
    """Return the nearest angles, in the same order, that keep a gap between them."""
    from scipy.optimize import isotonic_regression  # slow to import, and most reports need none

    if len(angles) < 2:
        return angles
    order = np.argsort(angles)
    gaps = min(0.6, 3 / len(angles)) * np.arange(len(angles))
    return (isotonic_regression(angles[order] - gaps).x + gaps)[np.argsort(order)]


def label_positions(curves: list[np.ndarray], room: float) -> list[complex]:
    """Return a point near each curve's middle, `room` from other labels and curves if possible."""
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82])  # best first
    coarse = np.array([c[np.linspace(0, len(c) - 1, 40).astype(int)] for c in curves])
    positions: list[complex] = []
    for index, curve in enumerate(curves):
        choices = curve[(shares * len(curve)).astype(int)]
        others = np.delete(coarse, index, axis=0).ravel()
        to_labels = abs(choices[:, None] - np.array(positions)).min(axis=1, initial=2 * room)
        to_curves = abs(choices[:, None] - others).min(axis=1, initial=room)
        positions.append(choices[(2 * to_labels + to_curves).argmax()])
    return positions


def name_positions(
    nodes: Nodes, sizes: np.ndarray, gaps: np.ndarray, taken: np.ndarray, frame: np.ndarray
) -> list[complex]:
    """Return the centre of each node's name, on the side where it covers least.

    `sizes` are the names' width + height·i, and `gaps` their distances from the node when they
    stand on its outer side. `taken` are points to avoid, and `frame` two corners to stay within.
    """
    taken = np.concatenate([taken, (nodes.centres[:, None] + nodes.radius * SIDES).repeat(5)])
    cover = np.add.outer(np.linspace(-0.5, 0.5, 15), 1j * np.linspace(-0.5, 0.5, 5)).ravel()
    positions = []
    for centre, outward, size, gap in zip(nodes.centres, nodes.outward, sizes, gaps, strict=True):
        sides = np.concatenate([[outward], SIDES, SIDES])
        distances = np.repeat([gap, 1.4 * nodes.radius, gap], [1, len(SIDES), len(SIDES)])
        choices = centre + sides * distances + _times(sides.round() / 2, size)
        covered = _within(taken, choices[:, None], 1.1 * size).sum(axis=1)
        points = choices[:, None] + _times(cover, size)
        outside = (~_within(points, frame.mean(), frame[1] - frame[0])).sum(axis=1)
        positions.append(choices[best := (covered + outside / 5).argmin()])
        taken = np.concatenate([taken, points[best].repeat(20)])
    return positions


def _times(points: np.ndarray, size: complex) -> np.ndarray:
    return points.real * size.real + 1j * points.imag * size.imag


def _within(points: np.ndarray, centre: np.ndarray, size: complex) -> np.ndarray:
    offsets = points - centre
    return (abs(offsets.real) < size.real / 2) & (abs(offsets.imag) < size.imag / 2)
