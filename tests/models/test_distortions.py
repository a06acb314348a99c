from pathlib import Path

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


def test_outliers_are_that_share_and_that_size(plain):
    moved = (observed(outliers=0.05, outlier_size=4) - plain) / plain.std(axis=0)
    sizes, counts = np.unique(moved.round(9), return_counts=True)
    assert sizes.tolist() == [-4, 0, 4]
    assert counts / moved.size == pytest.approx([0.025, 0.95, 0.025], abs=0.003)
    assert abs(np.corrcoef(moved.T != 0)[0, 1]) < 0.03


def test_a_level_shift_is_one_shared_break_in_the_middle_half(plain):
    moved = (observed(level_shift=1.5) - plain) / plain.std(axis=0)
    start = np.argmax(moved[:, 0] > 0)
    assert LENGTH / 4 <= start <= 3 * LENGTH / 4
    assert not moved[:start].any()
    np.testing.assert_allclose(moved[start:], 1.5)


def test_a_driver_is_an_ar1_process_in_the_models_equations():
    table = {"variables": 10, "cross_links": 10, "autocorrelation": 0.7, "length": LENGTH}
    added = observed(model=table, drivers=1) - observed(model=table)
    terms = added.copy()  # what the model's own links do not explain
    for cause, effect, lag, coefficient, _ in family_of(table).drawn(SEEDS).links.tolist():
        terms[:, effect] -= coefficient * np.roll(added[:, cause], lag)
    links = Distortions(drivers=1).driver_links(SEEDS, 0, 10)
    assert len(links) == 7 and set(links["lag"]) == {0, 1, 2}
    assert (abs(abs(links["coefficient"]) - 0.65) <= 0.25).all()
    assert np.abs(np.delete(terms, links["effect"], axis=1)[5:]).max() < 1e-9
    seen = [np.roll(terms[:, j], -lag)[5:-5] / size for _, j, lag, size, _ in links.tolist()]
    np.testing.assert_allclose(seen, [seen[0]] * 7, atol=1e-9)
    innovations = seen[0][1:] - 0.7 * seen[0][:-1]
    assert np.cov(innovations[1:], innovations[:-1]) == pytest.approx(np.eye(2), abs=0.03)


def test_a_second_driver_is_independent_and_leaves_the_first():
    white = {"autocorrelation": 0.0, "cross_links": 0}
    none, one, two = (observed(model=white, drivers=n, driver_reach=1) for n in range(3))
    correlations = np.corrcoef((one - none).T, (two - one).T)
    assert np.abs(correlations[:3, 3:]).max() < 0.04 < 0.4 < np.abs(correlations[3:, 3:]).min()


def test_drivers_are_added_to_a_generators_series(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "study")
    family = family_of({"generator": "generators:chain", "length": 5000})
    plain, driver = Distortions().series(family, SEEDS, 0), Distortions(drivers=1, driver_reach=1)
    added = (driver.series(family, SEEDS, 0) - plain) / plain.std(axis=0)
    links = driver.driver_links(SEEDS, 0, plain.shape[1])
    sizes = np.abs(links["coefficient"]) / np.sqrt(1 - 0.7**2)
    assert added.std(axis=0)[links["effect"]] == pytest.approx(sizes, rel=0.06)


@pytest.mark.parametrize(
    ("override", "number"),
    [
        ("distortions.trend=1", 2),
        ("distortions.drivers=1", 3),
        ("distortions.level_shift=0,1", 3),
        ("cases.wild={distortions.outliers=0.1}", 3),
    ],
)
def test_only_new_keys_need_store_format_3(small, new_store, override, number):
    assert new_store(small(override), filled=False).attributes["bagsim_format"] == number
