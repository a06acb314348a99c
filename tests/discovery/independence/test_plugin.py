"""The user's own independence test."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import bagsim
from bagsim.cli import main
from bagsim.discovery.methods import METHODS
from bagsim.errors import BagsimError, InputError

DOCS = (Path(__file__).parents[3] / "docs" / "plugins.md").read_text()
EXAMPLE = re.findall(r"```python\n(.*?)```", DOCS, re.DOTALL)[2]
MINE = """
import numpy as np
from scipy import stats

def partial(x, y, conditions):
    design = np.column_stack([conditions, np.ones(len(x))])
    r = np.corrcoef([v - design @ np.linalg.lstsq(design, v)[0] for v in (x, y)])[0, 1]
    freedom = len(x) - 1 - design.shape[1]
    return r, 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r * r)), freedom)

def two_arguments(x, y): ...

def only_p(x, y, conditions):
    return 0.5
"""
SEARCHES = [name for name, m in METHODS.items() if any(e.needs == "in_python" for e in m.engines)]
SERIES = bagsim.random_model(variables=3, max_lag=1, seed=4).simulate(90)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "ranks.py").write_text(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for module in ("mine", "ranks"):
        sys.modules.pop(module, None)


def discover(test, series=SERIES, **options):
    return bagsim.discover(
        series, test=test, **{"tau_max": 1, "replicas": 3, "workers": 1} | options
    )


@pytest.mark.parametrize("method", SEARCHES)
def test_a_users_partial_correlation_gives_the_votes_of_parcorr(method):
    options = {"method": method, "alpha": [0.01, 0.3], "require": "X0->X1@1"}
    ours, theirs = discover("parcorr", **options), discover("mine:partial", **options)
    np.testing.assert_array_equal(theirs.frequency, ours.frequency)
    assert theirs.attrs["test"] == "mine:partial"


def test_the_docs_example_finds_a_monotone_link_from_the_command_line(capsys):
    series = np.random.default_rng(0).standard_normal((80, 2))
    series[1:, 1] = np.exp(4 * series[:-1, 0] + series[1:, 1])
    np.savetxt("series.csv", series, delimiter=",", header="a,b", comments="")
    options = ["--tau-max", "1", "--replicas", "5", "--alpha", "0.001", "--format", "csv"]
    assert main(["discover", "series.csv", "--test", "ranks:spearman", *options]) == 0
    assert [row[:9] for row in capsys.readouterr().out.splitlines()[1:]] == ["a,b,1,-->"]


def test_it_gets_the_replicas_values_its_options_and_a_seed():
    series, calls = np.arange(60.0).reshape(30, 2) ** [1, 2], []

    def spy(x, y, conditions, seed, level):
        calls.append((x.copy(), y.copy(), conditions.shape, seed, level))
        x[:] = y[:] = 0
        return 1.0, 0.0

    discover(spy, series, replicas=1, test_options={"level": 7})
    x, y, shape, *_ = calls[0]  # X0 at lag 1 against X0, on the sample itself
    np.testing.assert_array_equal([x, y], [series[1:-1, 0], series[2:, 0]])
    assert shape == (28, 0)
    assert all(call[0].any() and call[1].any() for call in calls)
    assert len(np.unique(calls[-1][0])) < len(calls[-1][0]) == 28
    assert len({call[3] for call in calls}) == 2
    assert {call[4] for call in calls} == {7}


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ("absent:f", {}, "test 'absent:f' cannot be imported"),
        ("mine:np", {}, "is not a function"),
        ("mine:two_arguments", {}, "must take three arguments"),
        ("mine:partial", {"test_options": {"knn": 3}}, "unexpected keyword argument 'knn'"),
        ("mine:partial", {"engine": "tigramite"}, "tigramite engine has no test 'mine:partial'"),
        ("mine:only_p", {}, "returned 0.5. It must return two numbers"),
        (lambda x, y, z: (0.1, True), {}, "It must return two numbers"),
        (lambda x, y, z: (0.01, 3.2), {}, "p-value 3.2. The p-value comes second"),
        (lambda x, y, z: (0.01, np.nan), {}, "neither may be NaN"),
    ],
)
def test_a_broken_contract_is_named(test, options, message):
    with pytest.raises(InputError, match=message):
        discover(test, **options)


def test_an_exit_in_it_is_an_error():
    with pytest.raises(BagsimError, match=r"called exit\(0\)"):
        discover(lambda x, y, z: sys.exit(0))


def experiment(test):
    return {
        "models": 3,
        "model": {"variables": 3, "length": 60, "max_lag": 1},
        "discovery": {"test": test, "tau_max": 1, "alpha": [0.01, 0.1]},
        "bagging": {"replicas": 3},
    }


@pytest.mark.parametrize("test", ["absent:f", "mine:two_arguments", "mine:only_p"])
def test_in_an_experiment_it_is_named_before_there_is_a_store(folder, test):
    with pytest.raises(InputError, match=test):
        bagsim.run(experiment(test), folder / "store")
    assert not (folder / "store").exists()


@pytest.mark.slow
def test_workers_run_it_beside_a_built_in_test(folder):
    summary = bagsim.run(experiment(["parcorr", "mine:partial"]), folder / "store", workers=1)
    assert not summary.failed.any()
    np.testing.assert_array_equal(*summary.f1.transpose("test", ...).values)
