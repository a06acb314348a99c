import numpy as np
import pytest
from scipy import stats

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery import lags
from bagsim.discovery.lags import links_beyond


def driven(seed, *links, variables=3, length=300):
    """Own lags of 0.6, and links (cause, effect, lag, coefficient)."""
    series = np.random.default_rng(seed).normal(size=(length + 50, variables))
    for t in range(20, len(series)):
        series[t] += 0.6 * series[t - 1]
        for cause, effect, lag, coefficient in links:
            series[t, effect] += coefficient * series[t - lag, cause]
    return series[50:]


@pytest.mark.parametrize("tau_max", [0, 1, 3, 6])
def test_it_names_the_longest_lag_that_is_needed(tau_max):
    series = driven(0, (0, 1, 4, 0.9), (2, 0, 7, 0.5))
    assert links_beyond(Windows.of(series, tau_max))[-1] == (2, 0, 7)
    assert links_beyond(Windows.of(series, 7)) == []


def test_it_is_the_t_test_of_least_squares_with_bonferronis_correction(monkeypatch):
    monkeypatch.setattr(lags, "_explained_by_rank", lambda effect, cause: 1)
    series, times = driven(1, (0, 1, 5, 0.25)), np.arange(12, 300)
    given = [series[times - 1], series[times - 2], np.ones(len(times)), series[times - 5, 0]]
    design = np.column_stack(given)
    fit, [squares], *_ = np.linalg.lstsq(design, series[times, 1])
    freedom = len(times) - design.shape[1]
    t = fit[-1] / np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1])
    p = 2 * stats.t.sf(abs(t), freedom) * 3 * 3 * 10
    for factor, found in ((1.001, [(0, 1, 5)]), (0.999, [])):
        monkeypatch.setattr(lags, "LEVEL", p * factor)
        assert links_beyond(Windows(series, times, 2)) == found


@pytest.mark.parametrize(("variables", "length"), [(3, 150), (20, 100)])
def test_it_seldom_fires_where_tau_max_is_enough(variables, length):
    samples = (driven(s, (0, 1, 3, 0.5), variables=variables, length=length) for s in range(100))
    assert sum(bool(links_beyond(Windows.of(series, 3))) for series in samples) <= 5


def test_it_works_with_more_columns_than_windows():
    series = driven(2, (0, 1, 6, 0.9), variables=40, length=120)
    assert links_beyond(Windows.of(series, 4)) == [(0, 1, 6)]


def test_discover_warns_across_gaps_and_its_advice_ends_the_warning():
    series = driven(3, (0, 1, 6, 0.6), length=500)
    series[40::40] = np.nan
    with pytest.warns(bagsim.BagsimWarning, match=r"'X1' still depends on 'X0' at lag 6.*max=6"):
        bagsim.discover(series, tau_max=2, replicas=0)
    assert "too short" not in bagsim.discover(series, tau_max=6, replicas=0).attrs["warnings"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.lognormal(size=shape),
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: rng.gamma(0.7, size=shape) * (rng.random(shape) < 0.3),
    ],
)
def test_it_keeps_its_level_and_its_power_under_skewed_and_heavy_tails(draw):
    samples = draw(np.random.default_rng(0), (100, 500, 5))
    assert sum(bool(links_beyond(Windows.of(series, 2))) for series in samples) <= 4
    samples[:, 8:, 1] += 0.4 * samples[:, :-8, 0]
    assert sum((0, 1, 8) in links_beyond(Windows.of(series, 2)) for series in samples) >= 85
