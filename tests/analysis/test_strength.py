import numpy as np
import pytest
from scipy import stats
from scipy.fft import dct
from scipy.signal import lfilter

from bagsim.analysis import strength
from bagsim.data.windows import Windows
from bagsim.edges import EDGES
from bagsim.graph import MIRRORED


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=(600, 3))
    values[1:, 1] += 0.5 * values[:-1, 0] - 0.7 * values[1:, 2]
    values[1:, 0] += 0.6 * values[:-1, 0]
    return values + 50


def strengths(series, links, function=strength.strengths):
    graph = np.zeros((series.shape[1], series.shape[1], 2), np.uint8)
    for (i, j, lag), edge in links.items():
        graph[i, j, lag] = EDGES.index(edge)
        if lag == 0:
            graph[j, i, 0] = MIRRORED[EDGES.index(edge)]
    return function(Windows.of(series, 1), graph[None])[..., 0, :, :, :]


def residuals(series, x, y, given):
    """By least squares, standardised. Nodes are (lag, variable)."""
    values = Windows.of(series, 1).values(1)
    design = np.column_stack([np.ones(len(values)), *(values[:, *node] for node in given)])
    ends = np.column_stack([values[:, *x], values[:, *y]])
    return stats.zscore(ends - design @ np.linalg.lstsq(design, ends)[0]).T


def partial_correlation(*arguments):
    return np.corrcoef(residuals(*arguments))[0, 1]


LINKS = {(0, 1, 1): "-->", (2, 1, 0): "-->", (0, 0, 1): "-->", (1, 0, 0): "-->"}


def test_it_is_the_partial_correlation_given_the_effects_other_parents(series):
    found = strengths(series, LINKS)[0]
    assert found[0, 1, 1] == pytest.approx(partial_correlation(series, (1, 0), (0, 1), [(0, 2)]))
    assert found[2, 1, 0] == pytest.approx(partial_correlation(series, (0, 2), (0, 1), [(1, 0)]))
    assert found[1, 2, 0] == found[2, 1, 0] < -0.4
    assert np.isfinite(found).sum() == 6


@pytest.mark.parametrize(("memory", "cosines"), [(0, 24), (0.7, 14), (0.97, 4)])
def test_the_interval_is_students_on_the_slowest_cosines_of_the_influence(series, memory, cosines):
    series = series[:200] - 50
    series[:, 0] = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=200))
    u, v = residuals(series, (1, 0), (0, 1), [(0, 2)])
    r, persistence = np.mean(u * v), u[1:] @ u[:-1] / len(u)
    assert max(4, len(u) * (1 - persistence**2) / (1 + persistence**2) // 8) == cosines
    slowest = dct(u * v - r * (u**2 + v**2) / 2, norm="ortho")[1 : cosines + 1]
    interval = stats.t.interval(0.9, cosines, r, np.sqrt(np.mean(slowest**2) / len(u)))
    assert strengths(series, LINKS)[1:, 0, 1, 1] == pytest.approx(interval)


def test_a_long_series_has_32_cosines_of_its_influence_summed_in_256_stretches(series):
    series = series[:514]
    series[:, 0] = np.random.default_rng(1).normal(size=514)
    u, v = residuals(series, (1, 0), (0, 1), [(0, 2)])
    r = np.mean(u * v)
    pairs = (u * v - r * (u**2 + v**2) / 2).reshape(256, 2).sum(axis=1) / np.sqrt(2)
    slowest = dct(pairs, norm="ortho")[1:33]
    interval = stats.t.interval(0.9, 32, r, np.sqrt(np.mean(slowest**2) / 512))
    assert strengths(series, LINKS)[1:, 0, 1, 1] == pytest.approx(interval)


def coverage(samples, link, true):
    low, high = np.array([strengths(one, {link: "-->"})[1:, *link] for one in samples]).T
    return np.mean((low <= true) & (true <= high))


@pytest.mark.parametrize(("own", "least"), [(0.3, 0.85), (0.8, 0.82), (0.9, 0.8), (0.95, 0.77)])
def test_it_covers_an_own_lag_however_persistent(own, least):
    noise = np.random.default_rng(2).normal(size=(400, 800, 2))
    samples = lfilter([1], [1, -own], noise, axis=1)[:, 300:]
    assert least < coverage(samples, (0, 0, 1), own) < 0.95


def test_it_covers_a_cross_link_whose_noise_has_heavy_tails():
    samples = np.random.default_rng(3).standard_t(6, size=(400, 1000, 2))
    samples[:, 1:, 1] += samples[:, :-1, 0]
    assert 0.84 < coverage(samples, (0, 1, 1), 0.5**0.5) < 0.95


@pytest.mark.parametrize("edge", ["o-o", "x-x", "<->"])
def test_a_link_without_direction_gets_the_weaker_of_its_two_sides(series, edge):
    found = strengths(series, {(0, 1, 1): "-->", (1, 2, 0): edge})[0]
    sides = [partial_correlation(series, (0, 1), (0, 2), given) for given in ([], [(1, 0)])]
    assert found[1, 2, 0] == found[2, 1, 0] == pytest.approx(min(sides, key=abs))


def test_a_parent_that_repeats_another_leaves_the_numbers_finite(series):
    series[1:, 2] = series[:-1, 0]
    found = strengths(series, LINKS)
    assert (np.abs(found[:, [0, 2], 1, [1, 0]]) <= 1).all()
    first = partial_correlation(series, (0, 2), (0, 1), [])
    np.testing.assert_allclose(found[0, [2, 0], 1, [0, 1]], [first, 0], atol=1e-9)


def test_an_empty_graph_has_no_strengths(series):
    assert np.isnan(strengths(series, {})).all()


ONE_WAY, BACKWARDS = ("-->", "o->", "x->"), ("<--", "<-o", "<-x")


@pytest.mark.parametrize("edge", EDGES)
def test_each_edge_makes_a_parent_unless_its_only_arrowhead_is_at_the_cause(series, edge):
    links = {(0, 1, 1): "-->", (2, 2, 1): "-->", (2, 1, 0): edge}
    parents = {0: [], 1: [(1, 0)], 2: [(1, 2)]}
    parents[1] += [(0, 2)] * (edge not in ("", *BACKWARDS))
    parents[2] += [(0, 1)] * (edge not in ("", *ONE_WAY))

    def along(i, j, lag):
        others = [node for node in parents[j] if node != (lag, i)]
        return partial_correlation(series, (lag, i), (0, j), others)

    expected = np.zeros((3, 3, 2))
    for i, j, lag in np.ndindex(expected.shape):
        if lag:
            expected[i, j, lag] = along(i, j, lag)
        elif i != j:
            sides = [(a, b) for a, b in ((i, j), (j, i)) if (0, a) in parents[b]]
            both = [along(a, b, 0) for a, b in sides or ((i, j), (j, i))]
            expected[i, j, 0] = min(both, key=abs)
    every = strengths(series, links, strength.link_strengths)
    np.testing.assert_allclose(every, abs(expected), atol=1e-10)
    signed = strengths(series, links)[0]
    linked = np.isfinite(signed)
    assert linked.sum() == (4 if edge else 2)
    np.testing.assert_allclose(signed[linked], expected[linked], atol=1e-10)


def test_a_node_that_the_parents_explain_has_no_strength(series):
    series[1:, 2] = series[:-1, 0]
    every = strengths(series, {(0, 1, 1): "-->", (0, 2, 1): "-->"}, strength.link_strengths)
    np.testing.assert_allclose(every[:, 2], [[0, 1], [0, 0], [0, 0]], atol=1e-7)
