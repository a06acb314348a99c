"""test="regression" through `discover`. test_single.py holds its numbers to tigramite's."""

import numpy as np
import pandas as pd
import pytest
from tigramite.data_processing import DataFrame

import bagsim
from bagsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


@pytest.fixture
def table():
    """The middle one of three regimes raises the flow, so their codes do not correlate with it."""
    rng = np.random.default_rng(0)
    regime, flow = rng.integers(3, size=150), rng.standard_normal(150)
    flow[1:] += 2 * (regime[:-1] == 1)
    return pd.DataFrame({"flow": flow, "regime": regime})


@pytest.fixture(params=["tigramite", pytest.param("auto", marks=pytest.mark.slow)])
def discover(request):
    usual = {"test": "regression", "engine": request.param, "tau_max": 1, "replicas": 0}
    return lambda data, **options: bagsim.discover(data, alpha=1e-3, **usual | options)


def found(result):
    return np.argwhere(result.graph.values != "").tolist()


def test_a_link_shows_only_if_its_cause_is_named_as_discrete(discover, table):
    named, unnamed = discover(table, discrete="regime"), discover(table)
    assert (found(named), found(unnamed)) == ([[1, 0, 1]], [])
    assert "regime" in named.attrs["discrete"]
    assert "'regime' can take only a few" in unnamed.attrs["warnings"]


def test_a_tigramite_frame_says_which_variables_are_discrete(discover, table):
    frame = DataFrame(table.values, data_type=np.tile([0, 1], (150, 1)), var_names=list(table))
    result = discover(frame, columns=["regime", "flow"], test="RegressionCI")
    assert found(result) == [[0, 1, 1]]
    assert "data_type" not in result.attrs["warnings"]
    assert frame.data_type is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discrete": ["regine"]}, "Did you mean 'regime'"),
        ({"discrete": ["flow"]}, "'flow', which has fractions"),
        ({"detrend": True}, "'regime', which has fractions"),
        ({"gaps": "fill"}, "is for categories"),
        ({"probability": True}, "is for categories"),
        ({"effects": 2}, "is for categories"),
        ({"method": "boss"}, "cannot use the test 'regression'"),
    ],
)
def test_what_does_not_suit_categories_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        bagsim.discover(table, tau_max=1, test="regression", **{"discrete": "regime"} | options)


def test_another_test_says_that_it_ignores_discrete(table):
    result = bagsim.discover(table, tau_max=1, discrete="regime", replicas=0)
    assert "only the test 'regression'" in result.attrs["warnings"]
