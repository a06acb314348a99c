"""The paths, tables and curves that show effects."""

import numpy as np
import pytest

import bagsim
from bagsim.analysis.dataset import from_dataset
from bagsim.report.discovery.effects import effect_table, main_paths, readable_effects


@pytest.fixture(scope="module")
def result():
    links = [(0, 1, 1, 0.8), (1, 2, 2, -0.7), (0, 0, 1, 0.4)]
    series = bagsim.Model(links, [1.0] * 3, [False] * 3, [0, 1, 2]).simulate(500)
    return bagsim.discover(series, tau_max=2, method="boss", effects=5, replicas=30)


def test_paths_are_ranked_by_their_products_within_the_horizon():
    direct = np.zeros((3, 3, 3))
    direct[0, 1, 0], direct[1, 2, 2], direct[0, 2, 1] = 2, -0.5, 0.25
    direct[0, 0, 1] = direct[1, 0, 1] = 0.9
    assert main_paths(direct, 0, 2, 5) == [((0, 1, 2), 2, -1), ((0, 2), 1, 0.25)]
    assert main_paths(direct, 0, 2, 1) == [((0, 2), 1, 0.25)]


def test_the_table_names_the_largest_effect_and_its_path(result):
    row = readable_effects(from_dataset(result)).set_index(["cause", "effect"]).loc["X0", "X2"]
    assert row["step"] == "3" and row["main paths"].startswith("X0 → X1 → X2 (-0.")
    assert row["largest effect"] == f"{result.total_effect[0, 2, 3]:+.3g}"


@pytest.mark.parametrize(
    "select",
    [
        lambda r: r.sel(step=3),
        lambda r: r.sel(step=[3, 1], lag=1),
        lambda r: r.where(r.confidence > 0.5),
    ],
)
def test_a_selection_keeps_each_effect_at_its_step(result, select):
    table = effect_table(from_dataset(select(result))).set_index(["cause", "effect", "step"])
    assert table.total_effect["X0", "X2", 3] == result.total_effect[0, 2, 3]


def test_the_figure_draws_the_pair_that_is_selected(result):
    [ax] = bagsim.plot(result, "effects", cause="X0", effect="X2").axes
    assert ax.get_title() == "X0 → X2"
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.total_effect[0, 2])
