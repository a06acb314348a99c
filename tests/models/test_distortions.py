import numpy as np
import pytest
from scipy import stats

from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Seeds

SEEDS = Seeds(1, 2, 3)
LENGTH = 24_000


def observed(length=LENGTH, model=(), **distortions):
    family = family_of({"variables": 3, "autocorrelation": 0.5, "length": length} | dict(model))
    return Distortions.checked(distortions).series(family, SEEDS, 0)


@pytest.fixture(scope="module")
def plain():
    return observed()


def test_measurement_noise_is_independent_and_of_that_size(plain):
    noise = (observed(measurement_noise=0.5) - plain) / plain.std(axis=0)
    columns = np.hstack([noise[1:], noise[:-1]])
    assert np.cov(columns.T) == pytest.approx(0.25 * np.eye(6), abs=0.01)
    assert np.abs(np.corrcoef(noise.T, plain.T)[:3, 3:]).max() < 0.03


def test_a_trend_and_a_season_are_shared_and_of_that_size(plain):
    trend = (observed(trend=2.0) - plain) / plain.std(axis=0)
    assert trend == pytest.approx(2 * stats.zscore(np.arange(LENGTH))[:, None] * np.ones(3))
    season = (observed(season=0.5, period=8) - plain) / plain.std(axis=0)
    assert season[4:] == pytest.approx(-season[:-4]) and season[:, 0] == pytest.approx(season[:, 2])
    assert season.std(axis=0) == pytest.approx(0.5)


def test_stride_and_averaging_observe_the_same_series(plain):
    np.testing.assert_array_equal(observed(50, stride=3), plain[:150:3])
    means = (plain[0:100:2] + plain[1:100:2]) / 2
    np.testing.assert_allclose(observed(50, averaging=2), means)
    np.testing.assert_allclose(observed(10, averaging=2, stride=5), means[::5])


@pytest.mark.parametrize(("options", "shortest"), [({"missing": 0.2}, 1), ({"gaps": 0.2}, 10)])
def test_values_go_missing_at_that_share_and_in_such_runs(plain, options, shortest):
    series = observed(**options)
    lost = np.isnan(series)
    assert lost.mean() == pytest.approx(0.2, abs=0.015)
    assert abs(np.corrcoef(lost.T)[0, 1]) < 0.06
    np.testing.assert_array_equal(series[~lost], plain[~lost])
    turns = np.flatnonzero(np.diff(lost[:, 0], prepend=False, append=False))
    assert np.diff(turns)[::2][1:-1].min() == shortest


def test_heavy_tails_are_students_t_of_the_same_variance(plain):
    white = {"autocorrelation": 0.0, "cross_links": 0}
    deviation = observed(model=white).std(axis=0)
    driving = observed(model=white, heavy_tails=0.25) / deviation
    both = observed(model=white, heavy_tails=0.25, measurement_noise=1.0) / deviation
    for noise in (driving, (both - driving) / driving.std(axis=0)):
        assert stats.kstest(noise.ravel(), stats.t(4, scale=0.5**0.5).cdf).statistic < 0.01
