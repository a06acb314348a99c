"""Draw a coded graph: its variables on a ring or at given places, or unrolled in time."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast
from unicodedata import east_asian_width

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Transform

from bagsim.edges import EDGES, NONE
from bagsim.errors import InputError
from bagsim.graph import link_classes
from bagsim.report.curves import Nodes, Ring, label_positions, name_positions
from bagsim.report.style import BLUE, GREEN, GREY, RED

# A link's kind, as the legend names it: (colour, line style).
_STYLES: dict[str, tuple[str, Any]] = {
    "positive": (BLUE, "-"),
    "negative": (RED, (0, (2, 0.8))),
    "lag 0": ("#222222", "-"),
    "lagged": (BLUE, "-"),
    "true link": (GREEN, "-"),
    "false link": (RED, "--"),
    "assumed": ("#808080", (0, (1, 1.3))),
}
_CROWDED = 10  # past this many variables, names point outwards and a pair's lags share a curve
_MOST_CURVES = 3  # from one variable to another, before its lags share a curve anyway
_DEFAULT_CONFIDENCE = 0.65  # sets the width of a link that has no confidence
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
_FAINT = 0.25  # the opacity of a link's earlier copies in an unrolled graph


class _Link(NamedTuple):
    """A link as it is drawn. If it stands for several lags, it has their highest confidence."""

    cause: int
    effect: int
    edge: str
    kind: str
    lags: tuple[int, ...]
    confidence: float


class _Scale(NamedTuple):
    """The axes, and the line widths and font size that suit the nodes drawn on them."""

    ax: Axes
    radius: float  # of a node, in the units of `Nodes`
    points: float  # in one such unit
    transform: Transform  # from those units to the page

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
    positions: np.ndarray | None = None,
    **shown: np.ndarray | None,
) -> list[Line2D]:
    """Draw a graph with one node for each variable, and return the handles of a legend for it.

    Args:
        ax: Where to draw. `figure_size` gives a size at which the graph is legible.
        graph_codes: Edge codes with dims (cause, effect, lag).
        names: One for each variable.
        positions: Each variable's x and y in the axes' data coordinates. By default, a ring.
        shown: Any of the following, with the graph's dims.
            `confidence`, from 0 to 1, sets the width of each link.
            `probability` takes its place, and stands beside each lag where there is room.
            `strength` makes a link red and dashed where it is negative.
            `truth`, a coded graph with any number of lags, makes the links that it holds green
            and solid, whatever their marks; the others are red and dashed.
            `assumed` makes a link grey and dotted, with no width or number of its own.
    """
    with_percent = shown.get("probability") is not None and len(names) <= _CROWDED
    links = _merge_lags(list(_links(graph_codes, shown)), len(names))
    if positions is None:
        nodes, scale = _draw_ring(ax, names)
    else:
        nodes, scale = _draw_places(ax, names, positions, links)
    curves = _curves(links, nodes)
    places = label_positions(curves, room=(1 + with_percent) * scale.font_size / scale.points)
    for link, curve, place in zip(links, curves, places, strict=True):
        _draw_link(scale, link, curve)
        _draw_lags(scale, link, place, curve[-1] - curve[0], with_percent)
    return _legend(scale, links, shown)


def draw_unrolled(
    ax: Axes,
    graph_codes: np.ndarray,
    names: Sequence[str],
    add_legend: Callable[[list[Line2D]], None],
    **shown: np.ndarray | None,
) -> None:
    """As `draw_graph`, with a row of nodes for each variable and a column for each time step.

    The links into the last step are drawn in full, and their earlier copies are faint. The legend
    and the names take their room first, so that the nodes stay round.
    """
    links = list(_links(graph_codes, shown))
    rows, steps = len(names), time_steps(graph_codes)
    wide, tall = _room(ax) / (steps + 1, rows + 1)
    radius = min(7, wide / 6, tall / 5)
    right, beside = 6 * radius / wide, 4 * radius / tall  # room for curves that pass nodes
    ax.set(xlim=(1 - steps - right / 3, right), ylim=(rows - 1 + beside, -beside), frame_on=False)
    ax.tick_params(length=0)
    times = range(0, -steps, -math.ceil(28 / wide))
    ax.set_xticks(times, [f"t−{-time}" if time else "t" for time in times])
    lines = ["\n".join(wrap_name(name, 14, 2 + (tall > 40))) for name in names]
    ax.set_yticks(range(rows), lines, parse_math=False, size=float(np.clip(tall / 2.6, 6, 9)))
    add_legend(_legend(_Scale(ax, max(radius, 7), 1, ax.transData), links, shown))
    if engine := ax.figure.figure.get_layout_engine():
        engine.execute(ax.figure.figure)
    grid = np.array([(-back, row) for back in range(steps) for row in range(rows)])
    centres, transform = _in_points(ax, grid)
    nodes, scale = (
        Nodes(centres, radius, np.ones_like(centres)),
        _Scale(ax, max(radius, 7), 1, transform),
    )
    _draw_nodes(scale, nodes)
    for back in reversed(range(steps)):
        copies = [
            link._replace(cause=link.cause + rows * start, effect=link.effect + rows * back)
            for link in links
            if (start := back + link.lags[0]) < steps
        ]
        for link, curve in zip(copies, _curves(copies, nodes), strict=True):
            _draw_link(scale, link, curve, _FAINT if back else 1)


def time_steps(graph_codes: np.ndarray) -> int:
    """Return the number of columns in an unrolled graph: enough for its longest link."""
    return 1 + int(np.flatnonzero((graph_codes != NONE).any(axis=(0, 1))).max(initial=1))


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


def _measure(shown: Mapping[str, np.ndarray | None]) -> str:
    """Return the name of the array that sets the links' widths."""
    return "confidence" if shown.get("probability") is None else "probability"


def _links(graph: np.ndarray, shown: Mapping[str, np.ndarray | None]) -> Iterator[_Link]:
    confidence, strength = shown.get(_measure(shown)), shown.get("strength")
    truth, assumed = shown.get("truth"), shown.get("assumed")
    each_link_once = link_classes(len(graph), graph.shape[2] - 1)[0]
    for cause, effect, lag in np.argwhere(each_link_once & (graph != NONE)).tolist():
        share = np.nan if confidence is None else confidence[cause, effect, lag]
        if assumed is not None and assumed[cause, effect, lag]:
            kind, share = "assumed", np.nan
        elif strength is not None and np.isfinite(strength[cause, effect, lag]):
            kind = "negative" if strength[cause, effect, lag] < 0 else "positive"
        elif truth is None:
            kind = "lagged" if lag else "lag 0"
        else:
            is_true = lag < truth.shape[2] and truth[cause, effect, lag] != NONE
            kind = "true link" if is_true else "false link"
        share = np.nan_to_num(share, nan=_DEFAULT_CONFIDENCE)
        yield _Link(cause, effect, EDGES[graph[cause, effect, lag]], kind, (lag,), float(share))


def _merge_lags(links: list[_Link], variables: int) -> list[_Link]:
    """Merge lagged links that differ only in their lag, where there are too many to draw."""
    alike = defaultdict(list)
    for link in links:
        alike[link.cause, link.effect, link.edge, link.kind, 0 in link.lags].append(link)
    merged = []
    for group in alike.values():
        if variables > _CROWDED or len(group) > _MOST_CURVES:
            lags = tuple(link.lags[0] for link in group)
            group = [max(group, key=lambda link: link.confidence)._replace(lags=lags)]
        merged += group
    return merged


def _curves(links: list[_Link], nodes: Nodes) -> list[np.ndarray]:
    """Return each link's curve. A pair's lie side by side, with lag 0 in the middle."""
    pairs = defaultdict(list)
    for link in sorted(links, key=lambda s: s.lags[0] * (1 if s.cause <= s.effect else -1)):
        pairs[frozenset(link[:2])].append(link)
    curves = []
    for link in links:
        beside = pairs[frozenset(link[:2])]
        lane = beside.index(link), len(beside)
        is_own = link.cause == link.effect
        curves.append(nodes.loop(link.cause, *lane) if is_own else nodes.arc(*link[:2], *lane))
    return nodes.spread_ends(curves, [link[:2] for link in links])


def _room(ax: Axes) -> np.ndarray:
    """Return the axes' width and height in points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def _name_sizes(ax: Axes, names: Sequence[str]) -> tuple[list[str], float, np.ndarray]:
    """Return the wrapped names, their font size, and the largest width and height in points."""
    font_size = float(np.clip(_room(ax).max() / 30, 7, 10))
    labels = [wrap_name(str(name), int(np.clip(_room(ax)[0] / 20, 11, 18))) for name in names]
    wide = 0.6 * font_size * max(len(line) for lines in labels for line in lines)
    tall = 1.3 * font_size * max(map(len, labels))
    return ["\n".join(lines) for lines in labels], font_size, np.array([wide, tall])


def _draw_ring(ax: Axes, names: Sequence[str]) -> tuple[Nodes, _Scale]:
    """Draw nodes and names on a ring, and set limits that leave the names room."""
    ring, room, is_radial = Ring(len(names)), _room(ax), len(names) > _CROWDED
    labels, font_size, extent = _name_sizes(ax, names)
    gap = 1.2 * ring.loop_extent  # from a node's centre to its name
    corners = np.column_stack([ring.centres.real, ring.centres.imag])
    low, high = corners.min(axis=0) - gap, corners.max(axis=0) + gap
    margin = np.minimum(extent[0] if is_radial else extent, room / 5)
    points = float(((room - 2 * margin) / (high - low)).min())
    low, high = low - margin / points, high + margin / points
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    scale = _Scale(ax, ring.radius, points, ax.transData)
    _draw_nodes(scale, ring)
    for side, label in zip(ring.outward, labels, strict=True):
        _write(scale, side * (1 + gap), label, size=font_size, **_text_alignment(side, is_radial))
    return ring, scale


def _draw_places(
    ax: Axes, names: Sequence[str], positions: np.ndarray, links: list[_Link]
) -> tuple[Nodes, _Scale]:
    """Draw nodes and names at these data coordinates. Axes that hold a map keep their limits."""
    labels, font_size, extent = _name_sizes(ax, names)
    if ax.get_autoscale_on() and not ax.has_data():
        _frame(ax, positions, margin=np.minimum(extent / (2, 1) + (15, 35), _room(ax) / (7, 3)))
    elif ax.get_autoscale_on():
        ax.update_datalim(positions)
        ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.apply_aspect()
    for name, place in zip(names, ax.transData.transform(positions), strict=True):
        if not ax.bbox.padded(1).contains(*place):
            raise InputError(f"The position of {name!r} lies outside the limits of ax.")
    centres, transform = _in_points(ax, positions)
    distances = abs(centres - centres[:, None]) + np.diag(np.full(len(names), np.inf))
    if (nearest := distances.min()) < 3:
        one, other = (names[at] for at in np.argwhere(distances == nearest)[0])
        raise InputError(
            f"{one!r} and {other!r} are too close to draw apart. Move one, or draw a larger figure."
        )
    radius = min(max(nearest / 5, 3), nearest / 3, _room(ax).max() / 36, 9)
    nodes = Nodes.at(centres, radius, [link[:2] for link in links])
    scale = _Scale(ax, max(radius, 5), 1, transform)
    _draw_nodes(scale, nodes)
    looped = [link.cause for link in links if link.cause == link.effect]
    gaps = np.full(len(names), radius + 3)
    gaps[looped] = nodes.loop_extent + 0.7 * scale.font_size
    texts = [_write(scale, 0, label, size=font_size, **_CENTRED) for label in labels]
    sizes = np.array([text.get_window_extent().size for text in texts]) * 72 / ax.figure.dpi
    taken = np.concatenate([centres, *(curve[::8] for curve in _curves(links, nodes))])
    frame = ax.bbox.get_points() * 72 / ax.figure.dpi @ [1, 1j]
    places = name_positions(nodes, sizes @ [1, 1j], gaps, taken, frame)
    for text, place in zip(texts, places, strict=True):
        text.set_position((place.real, place.imag))
    return nodes, scale


def _frame(ax: Axes, positions: np.ndarray, margin: np.ndarray) -> None:
    """Set limits with a margin in points. x and y get one scale, unless they are far from alike."""
    low, high, room = positions.min(axis=0), positions.max(axis=0), _room(ax)
    units = (high - low) / (room - 2 * margin)  # in a point
    if not 0 < units.min() < units.max() / 10:
        units[:] = units.max() or 1
    low, high = (low + high - units * room) / 2, (low + high + units * room) / 2
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=units[0] / units[1])


def _in_points(ax: Axes, places: np.ndarray) -> tuple[np.ndarray, Transform]:
    """Return where data coordinates now lie on the page, in points, and a transform for those.

    It goes through the data coordinates, so what is drawn stays in place if the axes move.
    """
    to_pixels = cast(Transform, ax.transData.frozen())
    to_points = to_pixels + Affine2D().scale(72 / ax.figure.dpi)
    return to_points.transform(places) @ [1, 1j], to_points.inverted() + ax.transData


def _draw_nodes(scale: _Scale, nodes: Nodes) -> None:
    for centre in nodes.centres:
        look: dict[str, Any] = {"fc": "#E8E8E8", "ec": GREY, "zorder": 3, "gid": "node"}
        _add(scale, Circle((centre.real, centre.imag), nodes.radius, **look))


def _add(scale: _Scale, artist: Artist) -> None:
    """Add a line or a patch, which may reach past the axes and leaves their limits alone."""
    artist.set(transform=scale.transform, clip_on=False, in_layout=False)
    scale.ax.add_artist(artist)


def _write(scale: _Scale, place: complex, text: str, **look: Any) -> Text:
    look |= {"transform": scale.transform, "parse_math": False}
    return scale.ax.text(place.real, place.imag, text, **look)


def _text_alignment(outward: complex, radial: bool) -> dict[str, Any]:
    """Return the alignment that makes a variable's name point away from the ring."""
    if radial:
        is_left = outward.real < -1e-9
        angle = np.angle(-outward if is_left else outward, deg=True)
        side = "right" if is_left else "left"
        return {"ha": side, "va": "center", "rotation": angle, "rotation_mode": "anchor"}
    across, up = np.digitize([outward.real, outward.imag], [-0.2, 0.2])
    return {"ha": ("right", "center", "left")[across], "va": ("top", "center", "bottom")[up]}


def _draw_link(scale: _Scale, link: _Link, curve: np.ndarray, opacity: float = 1) -> None:
    colour, dashes = _STYLES[link.kind]
    if opacity < 1:  # as over white, so that a head and its line do not add up
        colour = to_hex(tuple(1 - opacity * (1 - np.array(to_rgb(colour)))))
    width = scale.width(link.confidence)
    size = 0.45 * scale.radius + 1.1 * width / scale.points
    curve = _draw_mark(scale, link.edge[0], curve[::-1], size, colour)[::-1]
    curve = _draw_mark(scale, link.edge[-1], curve, size, colour)
    line = Line2D(curve.real, curve.imag, color=colour, ls=dashes, lw=width, solid_capstyle="butt")
    line.set_gid("link")
    _add(scale, line)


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
        _add(scale, circle)
    elif mark == "x":
        ends = centre + 0.38 * back * np.array([1 + 1j, -1 - 1j, np.nan, 1 - 1j, -1 + 1j])
        _add(scale, Line2D(ends.real, ends.imag, gid="cross", **look))
    else:
        ends = tip + back * np.array([0, 1 + 0.45j, 1 - 0.45j])
        head = Polygon(np.column_stack([ends.real, ends.imag]), gid="head", **look)
        head.set(edgecolor="white", linewidth=0.3)
        _add(scale, head)
    return rest


def _draw_lags(
    scale: _Scale, link: _Link, position: complex, heading: complex, with_percent: bool
) -> None:
    label = _lag_ranges(link.lags)
    if link.edge == "<->" and 0 not in link.lags and link.cause != link.effect:
        # Two heads do not show which end is the earlier.
        label += "→↗↑↖←↙↓↘"[round(np.angle(heading, deg=True) / 45) % 8]
    if with_percent and link.cause != link.effect and link.kind != "assumed":
        label += ": >99%" if 0.995 <= link.confidence < 1 else f": {link.confidence:.0%}"
    _write(
        scale,
        position,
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


def _legend(
    scale: _Scale, links: list[_Link], shown: Mapping[str, np.ndarray | None]
) -> list[Line2D]:
    kinds, widths = {link.kind for link in links}, shown.get(measure := _measure(shown))
    has_widths = widths is not None and np.isfinite(widths).any() and kinds - {"assumed"}
    handles = [
        Line2D([], [], color=colour, ls=dashes, lw=2, label=kind)
        for kind, (colour, dashes) in _STYLES.items()
        if kind in kinds
    ]
    for share in (0.5, 0.75, 1.0) if has_widths else ():
        label = f"{measure} {share:g}"
        handles.append(Line2D([], [], color=GREY, lw=scale.width(share), label=label))
    return handles
