from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bagsim.edges import EDGES
from bagsim.errors import BagsimWarning
from bagsim.graph import MIRRORED
from bagsim.report.curves import Ring
from bagsim.report.network import draw_graph, figure_size, wrap_name
from bagsim.report.style import GREEN, RED, save, style


def coded(variables, links, tau_max=5):
    graph = np.zeros((variables, variables, tau_max + 1), np.uint8)
    for (cause, effect, lag), edge in links.items():
        graph[cause, effect, lag] = EDGES.index(edge)
        if lag == 0:
            graph[effect, cause, 0] = MIRRORED[EDGES.index(edge)]
    return graph


def drawn(graph, names=None, **options):
    ax = Figure(figure_size(len(graph))).subplots()
    draw_graph(ax, graph, names or [f"X{i}" for i in range(len(graph))], **options)
    return ax


def links(ax):
    return [line for line in ax.lines if line.get_gid() == "link"]


def lag_labels(ax):
    return sorted(text.get_text() for text in ax.texts if text.get_bbox_patch())


@pytest.mark.parametrize("edge", EDGES[1:])
def test_each_mark_is_drawn_at_its_own_end(edge):
    ax = drawn(coded(2, {(0, 1, 0): edge}))
    found = {}
    for artist in (*ax.patches, *ax.lines):
        if artist.get_gid() in ("head", "circle", "cross"):
            is_left = artist.get_window_extent().x0 < ax.transData.transform((0, 0))[0]
            found[0 if is_left else -1] = artist.get_gid()
    shapes = {"<": "head", ">": "head", "o": "circle", "x": "cross"}
    assert found == {end: shapes[edge[end]] for end in (0, -1) if edge[end] != "-"}
    assert len(links(ax)) == 1


def test_a_lagged_link_runs_from_cause_to_effect():
    (line,) = links(drawn(coded(2, {(1, 0, 3): "-->"})))
    assert line.get_xdata()[0] > 0 > line.get_xdata()[-1]


def test_each_link_and_own_lag_is_labelled_with_its_lag():
    graph = coded(3, {(0, 1, 0): "-->", (0, 1, 2): "-->", (2, 2, 1): "-->", (2, 2, 4): "-->"})
    assert lag_labels(drawn(graph)) == ["0", "1", "2", "4"]


def test_a_lagged_link_with_two_heads_shows_which_way_time_runs():
    assert lag_labels(drawn(coded(2, {(0, 1, 1): "<->", (1, 0, 2): "<->"}))) == ["1→", "2←"]


def test_many_lags_of_one_pair_share_a_curve():
    assert lag_labels(drawn(coded(3, {(0, 1, lag): "-->" for lag in (1, 2, 3, 5)}))) == ["1–3,5"]


def test_width_grows_with_confidence():
    graph = coded(3, {(0, 1, lag): "-->" for lag in (1, 2, 3)})
    confidence = np.broadcast_to([0, 0.5, 0.75, 1, 0, 0], graph.shape)
    thin, medium, thick = (line.get_lw() for line in links(drawn(graph, confidence=confidence)))
    assert thin < medium < thick


def test_true_and_false_links_differ_in_colour_and_line_style():
    graph = coded(2, {(0, 1, 1): "-->", (0, 1, 4): "-->", (1, 0, 1): "-->"})
    ax = drawn(graph, truth=coded(2, {(0, 1, 1): "-->"}, tau_max=2))
    looks = [(line.get_color(), line.get_ls()) for line in links(ax)]
    assert looks == [(GREEN, "-"), (RED, "--"), (RED, "--")]


def test_an_empty_graph_shows_only_its_names():
    ax = drawn(coded(3, {}))
    assert [text.get_text() for text in ax.texts] == ["X0", "X1", "X2"]
    assert not ax.lines


def test_a_name_is_not_parsed_as_mathtext_under_any_style():
    ax = drawn(coded(2, {}), ["$a_b$", r"$\nonsense{$"])
    FigureCanvasAgg(ax.figure).draw()
    assert [text.get_parse_math() for text in ax.texts] == [False, False]


@pytest.mark.parametrize("variables", [3, 10])
def test_long_names_do_not_overlap(variables):
    names = [f"sea surface temperature anomaly of region {i}" for i in range(variables)]
    ax = drawn(coded(variables, {}), names)
    FigureCanvasAgg(ax.figure).draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_a_very_long_name_keeps_its_end():
    assert wrap_name("long " * 30 + "north")[-1].endswith("north")


@pytest.mark.parametrize("variables", [4, 8, 20])
def test_no_curve_runs_through_another_variable(variables):
    ring = Ring(variables)
    for end in range(1, variables):
        for lane in range(3):
            distances = abs(ring.arc(0, end, lane, 3)[:, None] - ring.centres)
            assert distances.min() > ring.radius


def test_the_style_leaves_the_callers_settings_as_they_were():
    before = dict(matplotlib.rcParams)
    with style():
        assert not matplotlib.rcParams["text.parse_math"]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.slow
def test_a_character_that_no_font_holds_gives_one_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("bagsim.report.style._regular_fonts", list)
    with pytest.warns(BagsimWarning, match="No installed font") as caught, style(["気"]):
        uri = save(drawn(coded(2, {}), ["気", "b"]).figure, tmp_path / "a.b")
    assert len(caught) == 1
    assert uri.startswith("data:image/png;base64,")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.b.pdf", "a.b.png"]
