import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bagsim.errors import InputError
from bagsim.ingest import prepare


@pytest.fixture
def noise():
    """Seeded white noise of a given shape."""
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape)


def only_warning(data, **options):
    (warning,) = prepare(data, tau_max=1, **options).warnings
    return warning


def test_white_noise_gets_no_warning(noise):
    assert not any(prepare(noise(200, 10), tau_max=5).warnings for _ in range(200))


def test_strong_autocorrelation_seldom_gets_a_warning(noise):
    samples = (lfilter([1], [1, -0.95], noise(400, 10), axis=0)[200:] for _ in range(200))
    assert np.mean([bool(prepare(sample, tau_max=5).warnings) for sample in samples]) < 0.08


@pytest.mark.parametrize("change", [lambda x: x * 1e150, lambda x: x * 1e-150, lambda x: x + 1e9])
def test_units_change_nothing(noise, change):
    assert prepare(change(noise(200, 3)), tau_max=1).warnings == ()


@pytest.mark.parametrize("length", [200, 70_000])
def test_a_trend_is_named_and_can_be_removed(noise, length):
    data = noise(length, 2)
    data[:, 1] += np.linspace(0, 6, length)
    assert only_warning(data).startswith("There is a trend in 'X1'.")
    result = prepare(data, tau_max=1, detrend=True)
    line = np.polyval(np.polyfit(np.arange(length), data[:, 1], 1), np.arange(length))
    assert np.allclose(result.values[:, 1], data[:, 1] - line)
    assert result.warnings == ()


def test_a_random_walk_is_named(noise):
    steps = noise(1000, 2)
    steps[:, 0] = np.cumsum(steps[:, 0] - steps[:, 0].mean())
    assert "'X0' looks like a random walk" in only_warning(steps)


@pytest.mark.parametrize(
    ("freq", "period", "kind"),
    [("MS", 12, "seasonal"), ("D", 365.25, "seasonal"), ("h", 24, "daily")],
)
def test_a_cycle_is_named_and_can_be_removed(noise, freq, period, kind):
    length = int(20 * period)
    anomalies = pd.DataFrame(noise(length, 2), pd.date_range("2000", periods=length, freq=freq))
    data = anomalies.copy()
    data[1] += 3 * np.sin(2 * np.pi * np.arange(length) / period)
    assert only_warning(data).startswith(f"There is a {kind} cycle in '1'.")
    result = prepare(data, tau_max=1, deseason=True)
    assert np.std(result.values - anomalies.to_numpy()) < 0.3
    assert result.warnings == ()


def test_trend_and_cycle_are_fitted_together_across_gaps(noise):
    steps = np.arange(100)
    data = noise(100, 1)
    data[[13, 50]] = np.nan
    added = (0.5 * steps + (steps % 7) ** 2)[:, None]
    plain, loaded = (
        prepare(values, tau_max=1, detrend=True, deseason=True, period=7).values
        for values in (data, data + added)
    )
    assert np.allclose(plain, loaded, equal_nan=True)


def test_a_cycle_without_dates_suggests_its_period(noise):
    data = noise(200, 2) + 3 * np.sin(2 * np.pi * np.arange(200) / 12)[:, None]
    assert "--period 12" in only_warning(data)


def test_a_season_needs_two_years(noise):
    frame = pd.DataFrame(noise(80, 3), pd.date_range("2020-01-01", periods=80))
    with pytest.raises(InputError, match="two whole cycles"):
        prepare(frame, tau_max=1, deseason=True)


def test_a_column_that_is_only_a_trend_is_refused(noise):
    with pytest.raises(InputError, match=r"'X1' .* nothing but a linear trend"):
        prepare(np.column_stack([noise(60), np.arange(60)]), tau_max=1, detrend=True)


def test_six_smooth_almost_identical_curves_are_named(noise):
    curves = np.sin(np.linspace(0, 6, 200))[:, None] + 1e-4 * noise(200, 6)
    warning = prepare(curves, tau_max=1).warnings[0]
    assert warning.startswith("Columns 'X0', 'X1', 'X2', 'X3', 'X4', 'X5' are nearly collinear")


def test_a_sum_is_named_with_its_terms_alone(noise):
    data = noise(200, 6)
    data[:, 5] = data[:, 0] - data[:, 3]
    assert only_warning(data).startswith("Columns 'X0', 'X3', 'X5' are nearly collinear")


@pytest.mark.parametrize(
    ("code", "rows"), [(-9999, [5, 9]), (-999, [5]), (1e20, [5]), (-77, [5, 9])]
)
def test_an_undeclared_code_is_named(noise, code, rows):
    data = noise(200, 2)
    data[rows, 1] = code
    assert f"--missing {code} " in only_warning(data)


@pytest.mark.parametrize(
    ("make", "codes"),
    [
        (lambda x: 2 + 0.4 * x, [-1.2345]),
        (lambda x: (2 + 0.4 * x).astype(np.float32), [-0.1]),
        (lambda x: -np.exp(x), [1]),
        (lambda x: (20 * np.exp(x)).round(), [-1]),
        (lambda x: (3 + x).clip(1, 5).round(), [-9, -8]),
        (lambda x: 50 + 5 * x, [0]),
    ],
)
def test_a_small_code_against_the_sign_of_a_series_is_named(noise, make, codes):
    data = make(noise(400))
    data[5::20] = np.resize(codes, 20)
    warnings = prepare(data, tau_max=1).warnings
    assert [w.split("--missing ")[1].split()[0] for w in warnings] == list(map(str, codes))


@pytest.mark.parametrize(
    "make",
    [
        lambda x: 2.3 + x,
        lambda x: (2 + x).round(),
        lambda x: (8 + 4 * x).round(),
        lambda x: (2.5 + x).round(1),
        lambda x: np.sign(x.round()),
        lambda x: np.where(x > 1, 5 * x, 0),
    ],
)
def test_a_series_that_dips_below_zero_by_itself_has_no_code(noise, make):
    assert not any(prepare(make(noise(400, 5)), tau_max=1).warnings for _ in range(10))


def test_dry_days_and_switches_are_no_codes(noise):
    data = np.column_stack([noise(200).clip(0), noise(200) > 0])
    assert prepare(data, tau_max=1).warnings == ()


def test_recordings_at_different_levels_are_flagged(noise):
    assert "different levels of 'X1'" in only_warning(
        [noise(60, 2), noise(60, 2) + np.array([0, 9])]
    )
