"""Bagged methods against tigramite, called here with the options that the paper gives.

The oracle is a plug-in, so it sees each replica's windows and shares nothing else with bagsim:
no option, no count of windows and no test.
"""

from functools import cache, partial

import numpy as np
import pytest
from scipy.stats import rankdata
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.lpcmci import LPCMCI
from tigramite.pcmci import PCMCI

import bagsim

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

PUBLISHED = {
    "pcmciplus": partial(
        PCMCI.run_pcmciplus, contemp_collider_rule="majority", conflict_resolution=True
    ),
    "pc": partial(
        PCMCI.run_pcalg, mode="standard", contemp_collider_rule="majority", conflict_resolution=True
    ),
    "lpcmci": partial(LPCMCI.run_lpcmci, n_preliminary_iterations=4, max_p_non_ancestral=3),
}
DRAWS = {"bootstrap": {}, "blocks": {"block_length": 4}, "subsample": {"subsample": 0.4}}


def oracle(name, **changes):
    def published(windows, alpha):
        """The windows stand end to end, and only the last step of each is a target."""
        count, steps, variables = windows.shape
        series = windows[:, ::-1].reshape(-1, variables)
        mask = np.ones((count, steps, variables), bool)
        mask[:, -1] = False
        frame = DataFrame(series.copy(), mask=mask.reshape(series.shape))
        search = (LPCMCI if name == "lpcmci" else PCMCI)(frame, ParCorr(mask_type="y"))
        return PUBLISHED[name](search, tau_max=steps // 2, pc_alpha=alpha, **changes)["graph"]

    return published


def series_of(seed, variables=3):
    return bagsim.random_model(variables=variables, max_lag=1, seed=seed).simulate(82, seed)


def bagged(method, draw, **options):
    options |= {"tau_max": 1, "alpha": 0.1, "replicas": 3, "workers": 1, "resampling": draw}
    return bagsim.discover(series_of(1), method=method, **options, **DRAWS[draw])


@cache
def expected(name, draw):
    return bagged(oracle(name), draw)


@pytest.mark.parametrize("engine", ["native", "tigramite"])
@pytest.mark.parametrize(
    ("name", "draw"),
    [("pcmciplus", "blocks"), *((name, "subsample") for name in PUBLISHED), ("pc", "bootstrap")],
)
def test_replicas_vote_as_tigramite_does_on_their_windows(name, draw, engine):
    ours, theirs = bagged(name, draw, engine=engine), expected(name, draw)
    np.testing.assert_array_equal(ours.base_graph, theirs.base_graph)
    np.testing.assert_array_equal(ours.frequency, theirs.frequency.sel(edge=ours.edge))


@pytest.mark.parametrize(
    ("name", "seed", "other"),
    [
        ("lpcmci", 0, {"n_preliminary_iterations": 0}),
        pytest.param("lpcmci", 6, {"n_preliminary_iterations": 1}, marks=pytest.mark.slow),
        ("pcmciplus", 10, {"contemp_collider_rule": "conservative"}),
        ("pcmciplus", 3, {"conflict_resolution": False}),
    ],
)
def test_the_options_are_the_papers_on_data_where_they_matter(name, seed, other):
    def graph(method, **options):
        options |= {"tau_max": 1, "alpha": 0.2, "replicas": 0, "workers": 1}
        return bagsim.discover(series_of(seed, 4), method=method, **options).graph.values

    published = graph(oracle(name))
    assert (graph(oracle(name, **other)) != published).any()
    for engine in ("native", "tigramite"):
        np.testing.assert_array_equal(graph(name, engine=engine), published)


def distance_correlation(x, y):
    """Székely's, of the ranks along the last axis."""

    def centred(values):
        ranks = rankdata(values, "max", axis=-1)
        gaps = abs(ranks[..., None] - ranks[..., None, :]).astype(float)
        gaps -= gaps.mean(axis=-1, keepdims=True)
        return gaps - gaps.mean(axis=-2, keepdims=True)

    a, b = centred(x), centred(y)
    both, first, second = ((u * v).mean(axis=(-2, -1)) for u, v in ((a, b), (a, a), (b, b)))
    return np.sqrt(both / np.sqrt(first * second))


@cache
def null(size):
    return distance_correlation(*np.random.default_rng(0).random((2, 600, size)))


def unconditional_gpdc(windows, alpha):
    p_value = np.mean(null(len(windows)) >= distance_correlation(*windows[:, 0].T))
    return np.where(np.eye(2, dtype=bool) | (p_value > alpha), "", "o-o")[..., None]


@pytest.mark.parametrize("draw", ["bootstrap", "subsample"])
def test_gpdcs_null_is_that_of_all_of_a_replicas_windows_repeats_included(draw):
    series = np.random.default_rng(1).standard_normal((80, 2))
    options = {"tau_max": 0, "alpha": [0.05, 0.2, 0.5], "replicas": 40, "workers": 1}
    ours, theirs = (
        bagsim.discover(series, resampling=draw, **options, **DRAWS[draw], **how).adjacency[:, 0, 1]
        for how in ({"test": "gpdc"}, {"method": unconditional_gpdc})
    )
    assert 0.1 < theirs.mean() < 0.9
    assert ours.mean().item() == pytest.approx(theirs.mean().item(), abs=0.05)
