import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bagsim.edges import FORWARD
from bagsim.errors import InputError
from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Seeds
from bagsim.study.store import Store
from bagsim.study.summary.stored import summary_of

SEEDS = Seeds(1, 2, 3)


def slope(time, x, forcing):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing


def lorenz(**keys):
    return family_of({"family": "lorenz96", "variables": 7, "length": 12} | keys)


def assert_follows_the_equations(series, forcings, interval):
    for before, after, forcing in zip(series[:-1], series[1:], forcings[1:], strict=True):
        exact = solve_ivp(slope, (0, interval), before, "DOP853", args=(forcing,), rtol=1e-10)
        assert after == pytest.approx(exact.y[:, -1], abs=1e-4 * series.std())


@pytest.mark.parametrize(("forcing", "interval"), [(10, 0.1), (40, 0.05), (8, 0.003)])
def test_each_step_is_scipys(forcing, interval):
    series = lorenz(forcing=forcing, interval=interval).sample(SEEDS, 0, 12, None)
    assert series.shape == (12, 7) and series.std() > 1
    assert_follows_the_equations(series, [forcing] * 12, interval)


def test_drivers_change_the_forcing():
    effects = np.random.default_rng(0).standard_normal((10_000, 7))
    series = lorenz().driven_sample(SEEDS, 0, 12, None, lambda steps, _: effects[-steps:])
    assert_follows_the_equations(series, 10 * (1 + effects[-12:]), 0.1)


def test_the_climate_is_the_published_one():
    """Lorenz and Emanuel (1998) give a mean of 2.3 and a deviation of 3.6 at N = 40 and F = 8."""
    series = lorenz(variables=40, forcing=8).sample(SEEDS, 0, 2000, None)
    assert (series.mean(), series.std()) == pytest.approx((2.3, 3.6), abs=0.1)


def test_the_strongest_drivers_leave_it_finite():
    distortions = Distortions.checked({"drivers": 3, "driver_strength": 10})
    assert np.isfinite(distortions.series(lorenz(forcing=100), SEEDS, 0)).all()


@pytest.mark.parametrize("variables", [4, 5, 9])
def test_the_truth_is_where_the_jacobian_is_not_zero(variables):
    x = np.random.default_rng(0).standard_normal(variables)
    moves = np.array([slope(0, x + nudge, 10) != slope(0, x, 10) for nudge in np.eye(variables)])
    graph = lorenz(variables=variables).truth(SEEDS, 12, 3)["graph"]
    np.testing.assert_array_equal(graph[..., 1], FORWARD * moves)
    assert not graph[..., 0].any()


def test_it_is_swept_with_the_papers_family_and_scored_without_lags(small, new_store):
    store = new_store(small("model={family=['paper', 'lorenz96'], variables=6, length=150}"))
    assert Store.open(store.path).attributes["bagsim_format"] == 3
    recall = summary_of(store).recall.sel(alpha=0.3, replicas=0).squeeze()
    assert recall.sel(family="lorenz96", links="directed") > 0.7
    assert recall.sel(links="auto").isnull().values.tolist() == [False, True]


def test_naming_the_default_family_changes_nothing(small):
    assert small("model.family=paper").tables() == small().tables()


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"family": "lorenz", "variables": 5}, "lorenz96"),
        ({"family": "lorenz96", "variables": 3}, "model.variables"),
        ({"family": "lorenz96", "variables": 5, "max_lag": 2}, 'max_lag.*family = "paper"'),
        ({"variables": 5, "forcing": 8}, 'forcing.*family = "lorenz96"'),
        ({"family": "paper", "generator": "a:b"}, "generator"),
    ],
)
def test_a_wrong_key_is_named(table, named):
    with pytest.raises(InputError, match=named):
        family_of(table)
