"""A result's pictures for a paper: on a map, unrolled in time, and in one column."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bagsim
from bagsim.errors import InputError
from tests.report.extents import assert_legible, legend_labels

PLACES = {"Ulm": (10, 48.4), "Kempten am Fluss": (11, 47.2), "$Passau": (13.4, 48.6)}


@pytest.fixture(scope="module")
def result():
    """Ulm drives Kempten at lag 2, and Passau is only said to drive Ulm at lag 1."""
    a, b, c = np.random.default_rng(0).normal(size=(3, 300))
    frame = pd.DataFrame(dict(zip(PLACES, (a, b + np.roll(a, 2), c), strict=True)))
    return bagsim.discover(frame, tau_max=3, alpha=1e-5, replicas=5, require=("$Passau", "Ulm", 1))


def in_data(ax, artist, points):
    return ax.transData.inverted().transform(artist.transform(points))


def nodes(ax):
    circles = [patch for patch in ax.patches if patch.get_gid() == "node"]
    return np.array([in_data(ax, circle.get_transform(), (0, 0)) for circle in circles])


def links(ax):
    """Each curve, by the nodes that are nearest to its two ends."""
    found, centres = {}, nodes(ax)
    for line in (line for line in ax.lines if line.get_gid() == "link"):
        ends = line.get_transform().transform(line.get_xydata()[[0, -1]])
        distances = np.linalg.norm(ends[:, None] - ax.transData.transform(centres), axis=-1)
        found[tuple(centres[distances.argmin(axis=1)].round(6).ravel())] = line
    return found


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_nodes_lie_at_their_data_coordinates_on_a_map_that_stays_as_it_was(result, scale):
    ax = Figure((5, 4)).subplots()
    ax.plot([9, 14], [47, 49])
    ax.set(xscale=scale, xlim=(9, 14), ylim=(49, 47))
    bagsim.plot(result, ax=ax, positions=PLACES | {"unused": (0, 0)})
    ax.figure.set_size_inches(7, 5)
    assert_allclose(nodes(ax), list(PLACES.values()))
    assert (ax.get_xlim(), ax.get_ylim(), ax.axison, ax.get_aspect()) == (
        (9, 14),
        (49, 47),
        True,
        "auto",
    )
    assert set(links(ax)) == {(10, 48.4, 11, 47.2), (13.4, 48.6, 10, 48.4)}


def test_a_link_bends_around_a_node_in_its_way(result):
    [ax] = bagsim.plot(
        result, positions=dict(zip(PLACES, [(0, 0), (5e5, 0), (1e6, 0)], strict=True))
    ).axes
    line, middle = links(ax)[1e6, 0, 0, 0], ax.patches[1].get_window_extent()
    assert not any(middle.contains(*at) for at in line.get_transform().transform(line.get_xydata()))


def test_the_unrolled_graph_repeats_each_link_at_every_time_that_it_fits(result):
    [ax] = bagsim.plot(result, "unrolled", labels={"Ulm": "Neu-Ulm"}).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["t", "t−1", "t−2"]
    assert ax.get_yticklabels()[0].get_text() == "Neu-Ulm"
    found = links(ax)  # by time and row of the cause, and then of the effect
    assert set(found) == {(-2, 0, 0, 1), (-1, 2, 0, 0), (-2, 2, -1, 0)}
    assert found[-2, 2, -1, 0].get_color() != found[-1, 2, 0, 0].get_color()


@pytest.mark.parametrize("name", ["graph", "unrolled"])
def test_a_required_link_looks_unlike_a_found_one_also_in_grey(result, name):
    figure = bagsim.plot(result, name)
    assert "assumed" in legend_labels(figure)
    assumed, found = sorted(list(links(figure.axes[0]).values())[-2:], key=lambda one: one.get_lw())
    assert (found.is_dashed(), assumed.is_dashed()) == (False, True)
    assert assumed.get_color() == "#808080"


def test_a_required_link_is_hatched_and_has_no_frequency(result):
    figure = bagsim.plot(result, "frequencies")
    ax = figure.axes[1]
    assert [patch.get_xy() for patch in ax.patches if patch.get_hatch()] == [(-0.5, 1.5)]
    assert "1.00" not in [text.get_text() for text in ax.texts]
    assert legend_labels(figure) == ["assumed"]


@pytest.mark.parametrize("options", [{}, {"figure": "unrolled"}, {"positions": PLACES}])
@pytest.mark.parametrize("place", ["default", "column", "axes"])
def test_no_name_or_legend_is_cropped_or_covered(result, options, place):
    ax = Figure((3.3, 3.3)).subplots()
    where = {"default": {}, "column": {"size": 3.3}, "axes": {"ax": ax}}[place]
    assert_legible(bagsim.plot(result, **options, **where), smallest=5.5)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"positions": {"Ulm": (0, 0)}}, "Kempten"),
        ({"positions": PLACES | {"Ulm": (0, np.nan)}}, "Ulm"),
        ({"positions": PLACES | {"Ulm": "10"}}, "Ulm"),
        ({"positions": PLACES | {"Ulm": PLACES["$Passau"]}}, "too close"),
        ({"positions": list(PLACES.values())}, "dict"),
        ({"positions": PLACES, "ax": Figure().add_subplot(xlim=(0, 1), ylim=(0, 1))}, "outside"),
        ({"positions": PLACES, "figure": "unrolled"}, "'graph'"),
        ({"figure": "frequencies", "ax": Figure().subplots()}, "several panels"),
        ({"x": "alpha"}, "experiment"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(result, options, named):
    with pytest.raises(InputError, match=named):
        bagsim.plot(result, **options)
