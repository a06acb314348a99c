"""`compare`: its numbers against least squares, saved results, its command and its refusals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import t
from statsmodels.stats.multitest import multipletests

import bagsim
from bagsim import InputError
from bagsim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def series(coefficient, seed):
    links = [(0, 1, 1, coefficient), (0, 0, 1, 0.5), (1, 2, 1, 0.4)]
    values = bagsim.Model(links, [1.0] * 3, [False] * 3, [0, 1, 2]).simulate(400, seed)
    return pd.DataFrame(values, columns=["sea", "rain", "flow"])


def found(data, **options):
    return bagsim.discover(data, **{"tau_max": 1, "method": "boss", "effects": 0} | options)


@pytest.fixture(scope="module")
def both():
    return found(series(0.5, 0)), found(series(0, 1))


def test_a_link_that_vanishes_differs_by_what_least_squares_gives(both):
    table = bagsim.compare(*both)
    first, second = (
        sm.OLS(one.rain.values[2:], sm.add_constant(one.sea.values[1:-1])).fit()
        for one in (series(0.5, 0), series(0, 1))
    )
    top, error = table.iloc[0], np.hypot(first.bse[1], second.bse[1])
    assert (top.cause, top.effect, top.lag) == ("sea", "rain", 1)
    assert top.difference == pytest.approx(second.params[1] - first.params[1], abs=0.03)
    half = (top.difference_high - top.difference_low) / 2
    assert half == pytest.approx(1.645 * error, rel=0.25)
    assert top.p_value == pytest.approx(2 * t.cdf(top.difference / half * t.ppf(0.95, 99), 99))
    np.testing.assert_allclose(table.p_corrected, multipletests(table.p_value, method="holm")[1])
    assert (table.p_corrected < 0.05).sum() == 1
    assert (bagsim.compare(both[0], both[0]).p_value == 1).all()


def test_saved_and_reordered_results_give_the_same_table(both, tmp_path, capsys):
    paths = [tmp_path / "first.nc", tmp_path / "second.nc"]
    both[0].to_netcdf(paths[0])
    both[1].isel(cause=[2, 0, 1], effect=[2, 0, 1]).to_netcdf(paths[1])
    pd.testing.assert_frame_equal(bagsim.compare(*paths), bagsim.compare(*both))
    assert main(["compare", *map(str, paths), "--figure", str(tmp_path / "changes.svg")]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["sea", "rain", "1"]
    assert (tmp_path / "changes.svg").stat().st_size


def test_the_figure_draws_each_difference(both):
    table = bagsim.compare(*both)
    [ax] = bagsim.plot(table, labels={"sea": "SST"}).axes
    assert ax.get_yticklabels()[0].get_text() == "SST → rain, lag 1"
    drawn = [abs(line.get_xdata()[0]) for line in ax.lines[1:]]
    np.testing.assert_allclose(drawn, t.isf(table.p_value / 2, 99), rtol=0.02)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"effects": None}, "second result has no effects"),
        ({"replicas": 5}, "fewer than 19 replicas"),
        ({"alpha": [0.01, 0.05]}, "several values of alpha"),
        ({"tau_max": [1, 2]}, "several values of tau_max"),
        ({"columns": ["sea", "rain"]}, "'flow'"),
    ],
)
def test_what_cannot_be_compared_is_refused(both, options, named):
    with pytest.raises(InputError, match=named):
        bagsim.compare(both[0], found(series(0, 1), **options))


def test_unlike_analyses_are_warned_of(both):
    longer = found(series(0, 1), tau_max=2)
    with pytest.warns(bagsim.BagsimWarning, match=r"tau_max \(1 and 2\)"):
        bagsim.compare(both[0], longer)
