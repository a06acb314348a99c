import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim.analysis.filling import Filler
from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.methods import METHODS
from bagsim.graph import to_strings
from bagsim.study.tiling.tiles import Cut

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


@pytest.fixture(scope="module")
def gappy():
    """a drives b at lag 1, c is apart, and 15% of the values are missing."""
    rng = np.random.default_rng(0)
    series = rng.normal(size=(300, 3))
    series[1:, 1] += 0.8 * series[:-1, 0]
    return pd.DataFrame(np.where(rng.random((300, 3)) < 0.15, np.nan, series), columns=[*"abc"])


def test_draws_follow_the_missing_values_distribution_given_its_neighbours():
    rng, memory, series = np.random.default_rng(1), 0.8, np.zeros((3000, 2))
    for t in range(1, 3000):
        series[t] = memory * series[t - 1] + rng.normal(size=2)
    gaps = np.arange(10, 2990, 30)
    series[gaps, 0] = np.nan
    filler = Filler(Windows.of(series, 1), Method(), np.random.SeedSequence(0), np.zeros(1, bool))
    draws = np.array([filler.for_replica(replica).series for replica in range(25)])
    assert (np.delete(draws, gaps, axis=1) == np.delete(series, gaps, axis=0)).all()
    mean = memory * (series[gaps - 1, 0] + series[gaps + 1, 0]) / (1 + memory**2)
    errors = draws[:, gaps, 0] - mean
    assert errors.mean() == pytest.approx(0, abs=0.06)
    assert errors.var() == pytest.approx(1 / (1 + memory**2), rel=0.12)
    assert errors.var(axis=0, ddof=1).mean() == pytest.approx(errors.var(), rel=0.1)  # each anew


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_link(gappy, method):
    result = bagsim.discover(gappy, tau_max=2, method=method, gaps="fill", replicas=10)
    assert result.attrs["windows"] == 296 and result.attrs["gaps"] == "fill"
    assert f"Filled {gappy.isna().sum().sum()} missing values" in result.attrs["notes"]
    link = result.sel(cause="a", effect="b", lag=1)
    assert link.adjacency == 1 and link.strength == pytest.approx(0.8 / np.hypot(1, 0.8), abs=0.1)


def test_the_result_does_not_depend_on_the_workers(gappy):
    options = {"tau_max": 1, "gaps": "fill", "replicas": 60, "alpha": 0.3}
    xr.testing.assert_identical(*(bagsim.discover(gappy, workers=n, **options) for n in (1, 3)))


def test_without_gaps_it_changes_nothing(gappy):
    results = (
        bagsim.discover(gappy.dropna(), tau_max=1, time="none", gaps=how)
        for how in ("drop", "fill")
    )
    xr.testing.assert_equal(*results)


def test_twins_have_the_gaps_too(gappy):
    result = bagsim.discover(gappy, tau_max=1, gaps="fill", replicas=5, probability=True)
    assert (
        result.probability.sel(cause="a", effect="b", lag=1)
        > 0.9
        > 0.5
        > result.probability.median()
    )


def test_an_experiment_fills_alike_under_any_tiling(small, new_store):
    experiment = small("distortions.missing=0.2", "discovery.gaps=fill")
    [setting] = experiment.settings
    [cut], [whole] = (new_store(experiment, c).blocks(setting) for c in (Cut(1), Cut(*[9] * 5)))
    assert cut.done.all() and np.array_equal(cut.votes, whole.votes)
    assert (to_strings(cut.base)[..., 0, 0, 1] == "-->").any()


def test_losing_most_windows_names_the_option_and_losing_few_does_not(gappy):
    with pytest.raises(bagsim.InputError, match="--gaps fill"):
        bagsim.discover(gappy, tau_max=6)
    assert "--gaps fill" in bagsim.discover(gappy, tau_max=1).attrs["warnings"]
    few = gappy.assign(a=gappy.a.fillna(0), b=gappy.b.fillna(0))
    warnings = bagsim.discover(few, tau_max=1).attrs["warnings"]
    assert "touch a gap" in warnings and "--gaps" not in warnings


@pytest.mark.parametrize("options", [{"test": "gsquared"}, {"method": "bayes", "test": "spline"}])
def test_what_cannot_be_filled_is_refused(gappy, options):
    with pytest.raises(bagsim.InputError, match=f"--gaps fill.*{options['test']}"):
        bagsim.discover(gappy.round(), tau_max=1, gaps="fill", **options)


def test_a_method_that_takes_a_series_gets_it_whole(gappy):
    @bagsim.base_method(takes="series", gives="scores")
    def lag_1(series, tau_max):
        assert np.isfinite(series).all()
        return abs(np.corrcoef(series[:-1].T, series[1:].T)[:3, 3:])

    result = bagsim.discover(gappy, tau_max=1, method=lag_1, alpha=0.2, gaps="fill", replicas=3)
    assert result.pair_share.sel(cause="a", effect="b") == 1


@pytest.mark.parametrize("seed", range(5))
def test_a_very_smooth_series_is_filled_near_its_true_values(seed):
    """Flood waves, whose sums of squares are 1e9 times those of their innovations."""
    rng, steps = np.random.default_rng(seed), np.arange(1500)[:, None]
    waves = 1e6 * np.exp(-(((steps - [700, 705, 900]) / 200) ** 2))
    series = np.round(waves + 0.3 * rng.standard_t(2, size=(1500, 3)).cumsum(axis=0))
    true, series[500:505, 0] = series[500:505, 0].copy(), np.nan
    windows, stop = Windows.of(series, 2), np.zeros(1, bool)
    filled = Filler(windows, Method("boss"), np.random.SeedSequence(0), stop).for_sample()
    np.testing.assert_allclose(filled.series[500:505, 0], true, rtol=0.002)


def test_a_sampler_that_loses_its_precision_is_an_error(gappy, monkeypatch):
    def broken(chain, *_):
        chain.state.variances[0] = np.nan

    monkeypatch.setattr("bagsim.discovery.methods.bayes.chain._run_sweeps", broken)
    with pytest.raises(bagsim.BagsimError, match="precision"):
        bagsim.discover(gappy, tau_max=1, gaps="fill", replicas=2)
