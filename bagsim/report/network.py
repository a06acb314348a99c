"""Draw a coded graph: variables on the unit circle, and one labelled curve for each link.

Points are complex numbers, and a curve is an array of them.
"""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon

from bagsim.edges import EDGES, NONE
from bagsim.graph import link_classes
from bagsim.report.style import BLUE, GREEN, GREY, RED

_STEPS = np.linspace(0, 1, 200)


@dataclass(frozen=True)
class Ring:
    """The positions of nodes on the unit circle, and the curves between them."""

    variables: int

    @property
    def nodes(self) -> np.ndarray:
        """The nodes' centres, clockwise from the top. Two variables lie side by side."""
        first = -1 if self.variables == 2 else 1j
        return first * np.exp(-2j * np.pi * np.arange(self.variables) / self.variables)

    @property
    def radius(self) -> float:
        """The radius of a node. Every other length is a multiple of it."""
        return min(0.14, 1.2 / self.variables)

    @property
    def loop_extent(self) -> float:
        """How far a node's loops extend from its centre."""
        return 3.3 * self.radius

    def arc(self, start: int, end: int, lane: int, lanes: int) -> np.ndarray:
        """Return curve `lane` of `lanes` between two nodes, avoiding the nodes in between."""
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
        """Return loop number `lane` of `lanes` on the outer side of a node."""
        node = self.nodes[variable]
        spread = min(1.35, 3.9 / lanes)  # radians from one petal to the next
        turn = spread * (0.75 if lanes == 1 else 0.5) * (1 - 2 * _STEPS)
        turn -= (lane - (lanes - 1) / 2) * spread
        distance = 0.88 * self.loop_extent * np.sin(np.pi * _STEPS).clip(0) ** 0.7
        return self._between_nodes(node * (1 + distance * np.exp(1j * turn)), node, node)

    def spread_ends(
        self, curves: list[np.ndarray], ends: list[tuple[int, int]]
    ) -> list[np.ndarray]:
        """Move the curves' ends around each node until their marks do not overlap."""
        at = np.array(ends, int).reshape(-1, 2)
        centres = self.nodes[at]
        tips = np.array([curve[[0, -1]] for curve in curves]).reshape(-1, 2) - centres
        angles = np.angle(tips / -centres)  # 0 faces the middle of the ring
        for variable in range(self.variables):
            here = (at == variable) & (at[:, :1] != at[:, 1:])
            angles[here] = _spread_angles(angles[here])
        shifts = -centres * abs(tips) * np.exp(1j * angles) - tips
        return [
            curve + np.linspace(first, last, len(curve))
            for curve, (first, last) in zip(curves, shifts, strict=True)
        ]

    def _between_nodes(self, curve: np.ndarray, first: complex, last: complex) -> np.ndarray:
        return curve[np.minimum(abs(curve - first), abs(curve - last)) > 1.15 * self.radius]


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


# A link's kind, as the legend names it: (colour, line style).
_STYLES: dict[str, tuple[str, Any]] = {
    "positive": (BLUE, "-"),
    "negative": (RED, (0, (2, 0.8))),
    "lag 0": ("#222222", "-"),
    "lagged": (BLUE, "-"),
    "true link": (GREEN, "-"),
    "false link": (RED, "--"),
}
_CROWDED = 10  # past this many variables, names point outwards and a pair's lags share a curve
_MOST_CURVES = 3  # from one variable to another, before its lags share a curve anyway
_DEFAULT_CONFIDENCE = 0.65  # sets the width of a link that has no confidence


class _Link(NamedTuple):
    """A link as it is drawn. If it stands for several lags, it has their highest confidence."""

    cause: int
    effect: int
    edge: str
    kind: str
    lags: tuple[int, ...]
    confidence: float


class _Scale(NamedTuple):
    """The axes, and the line widths and font size that suit the ring drawn on them."""

    ax: Axes
    radius: float  # of a node, in data units
    points: float  # in one data unit

    def width(self, confidence: float) -> float:
        return max(0.4, min(0.26 * self.radius * self.points, 5) * confidence**2)

    @property
    def font_size(self) -> float:
        return float(np.clip(0.65 * self.radius * self.points, 5.5, 9))


def draw_graph(
    ax: Axes,
    graph_codes: np.ndarray,
    names: Sequence[str],
    *,
    confidence: np.ndarray | None = None,
    strength: np.ndarray | None = None,
    truth: np.ndarray | None = None,
    probability: np.ndarray | None = None,
) -> list[Line2D]:
    """Draw a graph, and return the handles of a legend for it.

    Args:
        ax: Where to draw. `figure_size` gives a size at which the graph is legible.
        graph_codes: Edge codes with dims (cause, effect, lag).
        names: One for each variable.
        confidence: From 0 to 1, with the graph's dims. It sets the width of each link.
        strength: With the same dims. Links where it is negative are red and dashed.
        truth: The true coded graph, with any number of lags. Links that it holds, whatever
            their marks, are green and solid; the others are red and dashed.
        probability: With the graph's dims. It takes the place of the confidence, and stands
            beside each lag where there is room.
    """
    measure = "confidence" if probability is None else "probability"
    confidence = confidence if probability is None else probability
    with_percent = probability is not None and len(names) <= _CROWDED
    ring = Ring(len(names))
    scale = _draw_variables(ax, ring, names)
    links = _merge_lags(list(_links(graph_codes, confidence, strength, truth)), ring)
    curves = _curves(links, ring)
    positions = label_positions(curves, room=(1 + with_percent) * scale.font_size / scale.points)
    for link, curve, position in zip(links, curves, positions, strict=True):
        _draw_link(scale, link, curve)
        _draw_lags(scale, link, position, curve[-1] - curve[0], with_percent)
    has_widths = confidence is not None and bool(np.isfinite(confidence).any())
    return _legend(scale, {link.kind for link in links}, measure if has_widths else "")


def figure_size(variables: int) -> tuple[float, float]:
    """Return the width and height in inches of a figure that holds one graph."""
    side = float(np.clip(4 + 0.3 * variables, 5, 18))
    if variables > _CROWDED:
        return side, side
    return side + 1.5, side if variables > 2 else 2.5


def wrap_name(name: str, width: int = 18, most: int = 3) -> list[str]:
    """Wrap a name into at most `most` lines. A longer one loses its middle, not its end."""
    if any(east_asian_width(char) in "WF" for char in name):
        width = width * 6 // 10
    lines = textwrap.wrap(name, width) or [""]
    return lines if len(lines) <= most else [*lines[: most - 1], "…" + name[1 - width :]]


def _links(
    graph: np.ndarray,
    confidence: np.ndarray | None,
    strength: np.ndarray | None,
    truth: np.ndarray | None,
) -> Iterator[_Link]:
    each_link_once = link_classes(len(graph), graph.shape[2] - 1)[0]
    for cause, effect, lag in np.argwhere(each_link_once & (graph != NONE)).tolist():
        if strength is not None and np.isfinite(strength[cause, effect, lag]):
            kind = "negative" if strength[cause, effect, lag] < 0 else "positive"
        elif truth is None:
            kind = "lagged" if lag else "lag 0"
        else:
            is_true = lag < truth.shape[2] and truth[cause, effect, lag] != NONE
            kind = "true link" if is_true else "false link"
        share = np.nan if confidence is None else confidence[cause, effect, lag]
        share = np.nan_to_num(share, nan=_DEFAULT_CONFIDENCE)
        yield _Link(cause, effect, EDGES[graph[cause, effect, lag]], kind, (lag,), float(share))


def _merge_lags(links: list[_Link], ring: Ring) -> list[_Link]:
    """Merge lagged links that differ only in their lag, where there are too many to draw."""
    alike = defaultdict(list)
    for link in links:
        alike[link.cause, link.effect, link.edge, link.kind, 0 in link.lags].append(link)
    merged = []
    for group in alike.values():
        if ring.variables > _CROWDED or len(group) > _MOST_CURVES:
            lags = tuple(link.lags[0] for link in group)
            group = [max(group, key=lambda link: link.confidence)._replace(lags=lags)]
        merged += group
    return merged


def _curves(links: list[_Link], ring: Ring) -> list[np.ndarray]:
    """Return each link's curve. A pair's lie side by side, with lag 0 in the middle."""
    pairs = defaultdict(list)
    for link in sorted(links, key=lambda s: s.lags[0] * (1 if s.cause <= s.effect else -1)):
        pairs[frozenset(link[:2])].append(link)
    curves = []
    for link in links:
        beside = pairs[frozenset(link[:2])]
        lane = beside.index(link), len(beside)
        is_own = link.cause == link.effect
        curves.append(ring.loop(link.cause, *lane) if is_own else ring.arc(*link[:2], *lane))
    return ring.spread_ends(curves, [link[:2] for link in links])


def _draw_variables(ax: Axes, ring: Ring, names: Sequence[str]) -> _Scale:
    """Draw nodes and names, and set limits that leave the names room."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # in points
    font_size = float(np.clip(room.max() / 30, 7, 10))
    labels = [wrap_name(str(name)) for name in names]
    gap = 1.2 * ring.loop_extent  # from a node's centre to its name
    anchors = ring.nodes * (1 + gap)
    for node, anchor, lines in zip(ring.nodes, anchors, labels, strict=True):
        ax.add_patch(Circle((node.real, node.imag), ring.radius, fc="#E8E8E8", ec=GREY, zorder=3))
        alignment = _text_alignment(node, radial=ring.variables > _CROWDED)
        text = "\n".join(lines)
        ax.text(anchor.real, anchor.imag, text, size=font_size, parse_math=False, **alignment)

    wide = 0.6 * font_size * max(len(line) for lines in labels for line in lines)
    tall = wide if ring.variables > _CROWDED else 1.3 * font_size * max(map(len, labels))
    corners = np.column_stack([ring.nodes.real, ring.nodes.imag])
    low, high = corners.min(axis=0) - gap, corners.max(axis=0) + gap
    margin = np.minimum([wide, tall], room / 5)
    points = float(((room - 2 * margin) / (high - low)).min())
    low, high = low - margin / points, high + margin / points
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return _Scale(ax, ring.radius, points)


def _text_alignment(outward: complex, radial: bool) -> dict[str, Any]:
    """Return the alignment that makes a variable's name point away from the ring."""
    if radial:
        is_left = outward.real < -1e-9
        angle = np.angle(-outward if is_left else outward, deg=True)
        side = "right" if is_left else "left"
        return {"ha": side, "va": "center", "rotation": angle, "rotation_mode": "anchor"}
    across, up = np.digitize([outward.real, outward.imag], [-0.2, 0.2])
    return {"ha": ("right", "center", "left")[across], "va": ("top", "center", "bottom")[up]}


def _draw_link(scale: _Scale, link: _Link, curve: np.ndarray) -> None:
    colour, dashes = _STYLES[link.kind]
    width = scale.width(link.confidence)
    size = 0.45 * scale.radius + 1.1 * width / scale.points
    curve = _draw_mark(scale, link.edge[0], curve[::-1], size, colour)[::-1]
    curve = _draw_mark(scale, link.edge[-1], curve, size, colour)
    line = Line2D(curve.real, curve.imag, color=colour, ls=dashes, lw=width, solid_capstyle="butt")
    line.set_gid("link")
    scale.ax.add_line(line)


def _draw_mark(scale: _Scale, mark: str, curve: np.ndarray, size: float, colour: str) -> np.ndarray:
    """Draw the mark at a curve's last point, and return the part of the curve that it leaves."""
    if mark == "-":
        return curve
    tip = curve[-1]
    rest = curve[: np.flatnonzero(abs(curve - tip) >= 0.8 * size).max(initial=1) + 1]
    back = size * (rest[-1] - tip) / abs(rest[-1] - tip)
    centre, thin = tip + 0.45 * back, min(1.5, 0.16 * size * scale.points)
    look: dict[str, Any] = {"zorder": 4, "color": colour, "lw": thin}
    if mark == "o":
        circle = Circle((centre.real, centre.imag), 0.4 * size, gid="circle", **look)
        circle.set_facecolor("white")
        scale.ax.add_patch(circle)
    elif mark == "x":
        ends = centre + 0.38 * back * np.array([1 + 1j, -1 - 1j, np.nan, 1 - 1j, -1 + 1j])
        scale.ax.add_line(Line2D(ends.real, ends.imag, gid="cross", **look))
    else:
        ends = tip + back * np.array([0, 1 + 0.45j, 1 - 0.45j])
        head = Polygon(np.column_stack([ends.real, ends.imag]), gid="head", **look)
        head.set(edgecolor="white", linewidth=0.3)
        scale.ax.add_patch(head)
    return rest


def _draw_lags(
    scale: _Scale, link: _Link, position: complex, heading: complex, with_percent: bool
) -> None:
    label = _lag_ranges(link.lags)
    if link.edge == "<->" and 0 not in link.lags and link.cause != link.effect:
        # Two heads do not show which end is the earlier.
        label += "→↗↑↖←↙↓↘"[round(np.angle(heading, deg=True) / 45) % 8]
    if with_percent and link.cause != link.effect:
        label += ": >99%" if 0.995 <= link.confidence < 1 else f": {link.confidence:.0%}"
    scale.ax.text(
        position.real,
        position.imag,
        label,
        size=scale.font_size,
        ha="center",
        va="center_baseline",
        bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": _STYLES[link.kind][0], "lw": 0.5},
        zorder=5,
    )


def _lag_ranges(lags: tuple[int, ...]) -> str:
    """Format (1, 2, 3, 5) as "1–3,5"."""
    runs = np.split(lags, np.flatnonzero(np.diff(lags) > 1) + 1)
    return ",".join(f"{r[0]}–{r[-1]}" if len(r) > 2 else ",".join(map(str, r)) for r in runs)


def _legend(scale: _Scale, kinds: set[str], measure: str) -> list[Line2D]:
    handles = [
        Line2D([], [], color=colour, ls=dashes, lw=2, label=kind)
        for kind, (colour, dashes) in _STYLES.items()
        if kind in kinds
    ]
    for share in (0.5, 0.75, 1.0) if measure and kinds else ():
        label = f"{measure} {share:g}"
        handles.append(Line2D([], [], color=GREY, lw=scale.width(share), label=label))
    return handles
