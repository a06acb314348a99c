"""Effects: against tigramite and statsmodels for a given graph, and what is said of the doubt."""

import itertools

import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

import bagsim
from bagsim import InputError
from bagsim.analysis.coefficients import fit_graphs
from bagsim.analysis.effects import _points
from bagsim.data.windows import Windows
from bagsim.discovery.knowledge import Assumptions, assumptions
from bagsim.graph import from_strings, on_cycle

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

UNITS = np.array([1, 100, 0.01])
OWN = [(i, i, 1, 0.5) for i in range(3)]


def model_of(*links):
    return bagsim.Model([*links], [1.0] * 3, [False] * 3, [0, 1, 2])


MODEL = model_of((2, 1, 0, 0.6), (0, 2, 1, 0.5), (1, 0, 2, -0.3), *OWN)
SERIES = MODEL.simulate(300) * UNITS + 7


def given(graph, series=SERIES, **options):
    options = {"tau_max": graph.shape[2] - 1, "effects": 6, "replicas": 0} | options
    return bagsim.discover(series, method=lambda windows, alpha: graph, **options)


@pytest.mark.parametrize("replicas", [0, 20])
def test_a_given_graph_has_the_effects_of_linear_mediation(replicas):
    from tigramite.data_processing import DataFrame
    from tigramite.models import LinearMediation

    parents = {j: [(i, -lag) for i, k, lag, *_ in MODEL.links.tolist() if k == j] for j in range(3)}
    # It begins at step 6, and the windows at step 4.
    theirs = LinearMediation(DataFrame(np.r_[SERIES[:2], SERIES]), data_transform=None)
    theirs.fit_model(parents, tau_max=6)
    found = given(MODEL.graph(2), replicas=replicas)
    np.testing.assert_allclose(found.total_effect, theirs.psi.T, rtol=1e-8, atol=1e-12)
    direct = theirs.phi[:3].T - np.diag(theirs.phi[0].diagonal())[..., None] * [1, 0, 0]
    np.testing.assert_allclose(found.direct_effect, direct, rtol=1e-8)
    assert not found.open_direction.any()
    assert found.total_effect_low.isnull().all() == (replicas == 0)


def test_a_full_graph_has_the_impulse_responses_of_statsmodels():
    graph = np.full((3, 3, 3), "-->")
    graph[..., 0] = ""
    theirs = VAR(SERIES[2:]).fit(2).irf(6).irfs
    np.testing.assert_allclose(given(graph).total_effect, theirs.T, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"resampling": "subsample", "subsample": 0.8}])
def test_an_interval_is_as_wide_as_that_of_least_squares(options):
    graph = np.full((3, 3, 3), "-->")
    graph[..., 0] = graph[1, 1, 2] = ""
    found, theirs = given(graph, replicas=400, **options), VAR(SERIES[2:]).fit(2)
    width = (found.direct_effect_high - found.direct_effect_low)[0, 2, 1]
    assert width == pytest.approx(2 * 1.645 * theirs.stderr[1, 2], rel=0.2)
    # A link that the graph lacks has the coefficient that it would get.
    assert found.coefficient[1, 1, 2] == pytest.approx(theirs.params[5, 1], abs=0.015)
    assert found.coefficient_se[1, 1, 2] == pytest.approx(theirs.stderr[5, 1], rel=0.2)


@pytest.mark.parametrize("method", ["boss", "bayes"])
def test_the_effects_are_in_the_datas_units_whatever_the_workers(method):
    one, three = (
        bagsim.discover(SERIES, tau_max=2, method=method, effects=3, replicas=400, workers=workers)
        for workers in (1, 3)
    )
    xr.testing.assert_identical(one, three)
    effect = one.sel(cause="X0", effect="X1", step=1)
    assert effect.total_effect == pytest.approx(0.5 * 0.6 * 100, rel=0.25)
    assert 0 < effect.total_effect_low < effect.total_effect < effect.total_effect_high < 45
    assert "intervals" not in one.warnings


def test_quantiles_are_those_of_numpy():
    values = np.random.default_rng(0).normal(size=(4, 37))
    expected = np.quantile(values, [0.5, 0.05, 0.95], axis=1, method="weibull")
    np.testing.assert_allclose(_points(values), expected)


def directed(edges, known=None):
    """The sets of arrows that 200 draws give to lag-0 edges among four variables."""
    graph = np.full((4, 4, 1), "", object)
    for (i, j), edge in edges.items():
        graph[i, j], graph[j, i] = edge, "<--" if edge == "-->" else edge
    windows = Windows.of(np.random.default_rng(0).normal(size=(50, 4)), 0)
    fits = fit_graphs(
        from_strings(graph)[None].repeat(200, axis=0),
        np.ones((1, 50), np.int32),
        np.arange(200, dtype=np.uint64),
        windows,
        known or Assumptions.none(graph.shape),
        {},
    )
    assert not on_cycle(fits.linked[..., 0]).any()
    return {frozenset(map(tuple, np.argwhere(one[..., 0]).tolist())) for one in fits.linked}


def test_open_edges_are_directed_in_every_way_that_makes_no_collider():
    chain = list(itertools.pairwise(range(4)))
    members = {frozenset((i, j) if i >= root else (j, i) for i, j in chain) for root in range(4)}
    assert directed(dict.fromkeys(chain, "o-o")) == members
    assert directed({(0, 1): "x-x", (2, 3): "-->"}) == {
        frozenset({(2, 3), way}) for way in [(0, 1), (1, 0)]
    }


def test_a_cycle_loses_an_arrow_that_is_on_it_and_not_required():
    cycle = dict.fromkeys([(3, 0), (0, 1), (1, 2), (2, 0)], "-->")
    found = directed(cycle, assumptions("abcd", 0, (), ["a->b@0"]))
    assert len(found) == 2 and all({(3, 0), (0, 1)} < arrows for arrows in found)


def test_an_effect_that_rests_on_an_open_direction_is_marked():
    series = model_of((0, 1, 0, 0.8), (1, 2, 1, 0.5)).simulate(400)
    found = bagsim.discover(series, tau_max=1, method="boss", effects=1)
    marked = np.argwhere(found.open_direction.values).tolist()
    assert [0, 1, 0] in marked and [0, 2, 1] in marked and [1, 2, 1] not in marked
    assert found.total_effect_low[0, 1, 0] == 0 and found.total_effect_high[0, 1, 0] > 0.7
    assert "direction of 'X0' - 'X1'" in found.warnings
    known = bagsim.discover(series, tau_max=1, method="boss", effects=1, require=["X0->X1@0"])
    assert not known.open_direction[0, 1, 0] and known.total_effect_low[0, 1, 0] > 0.6


def test_growing_responses_are_warned_of():
    growing = SERIES + UNITS * 1.02 ** np.arange(300)[:, None]
    assert "unstable" in given(MODEL.graph(2), growing).warnings
    assert "unstable" not in given(MODEL.graph(2)).warnings


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, "'pcmciplus' the effects' 90% intervals held only .*method='boss'"),
        ({"replicas": 10}, "needs 19 replicas"),
        ({"replicas": 0, "test": "spline", "method": "boss"}, "straight lines"),
    ],
)
def test_weak_intervals_are_warned_of(options, named):
    with pytest.warns(bagsim.BagsimWarning, match=named):
        bagsim.discover(SERIES, tau_max=2, effects=2, **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "lpcmci"}, "PAG"),
        ({"method": lambda windows, alpha: np.tile(["", "<->", ""], (3, 3, 1))}, "PAG"),
        ({"method": bagsim.base_method(gives="scores")(lambda w: np.eye(3)[::-1])}, "lags"),
        ({"test": "gsquared"}, "categories"),
        ({"replicas": 10**9}, "GB of memory"),
        ({"effects": -1}, "effects"),
        ({"effects": True}, "effects"),
    ],
)
def test_what_has_no_effects_is_refused(options, named):
    series = np.random.default_rng(0).integers(3, size=(200, 3))
    with pytest.raises(InputError, match=named):
        bagsim.discover(series, **{"tau_max": 2, "effects": 2, "replicas": 2} | options)
